"""A node is one function, class, array or other object: its own inputs, and its edges to others."""

from __future__ import annotations

import functools
import os
from types import ModuleType
from typing import Any, Callable

from . import extensions
from .trust import is_trusted_module
from .values import Describer, Unkeyable, digest, name_of, shown

MISSING: Any = object()


class Body:
    """A function as the compiler reads it, whatever overloads it has."""

    def __init__(self, function: Any) -> None:
        self.function = function
        self.__name__ = name_of(function)


class Attributes:
    """Makes an object's attributes look like a module's globals."""

    def __init__(self, owner: Any) -> None:
        self.owner = owner

    def get(self, name: str, default: Any) -> Any:
        try:
            return getattr(self.owner, name, default)
        except ValueError:
            return default

    def __setitem__(self, name: str, value: Any) -> None:
        setattr(self.owner, name, value)


class Node(Describer):
    def __init__(self, label: str, is_compiled: bool) -> None:
        super().__init__(is_compiled)
        self.label = label
        #: For the report, what each input is called and how it is shown.
        self.inputs: dict[str, str] = {}
        #: The namespace, name and value of each variable that was read.
        self.bindings: list[tuple[Any, str, Any]] = []
        #: Gives the state of what is no variable, given the object.
        self.probe: Callable[[Any], object] | None = None
        self.state: object = None
        self.refusal: str | None = None
        self.lines: list[object] = []
        #: The globals and attributes that its code names.
        self.names: set[str] = set()
        #: Whether it is a function that may run text as code, as many overloads do.
        self.runs_text = False
        #: Whether it may look up any of its module's globals, by a name that it computes.
        self.reads_any_global = False
        self.generation = extensions.generation
        self.parts: list[str] = []

    def add(self, what: str, value: Any, is_compiled: bool | None = None) -> None:
        """A refusal does not end the reading, since later changes must still be noticed."""
        mode, self.is_compiled = (
            self.is_compiled,
            self.is_compiled if is_compiled is None else is_compiled,
        )
        self.current_input = what
        try:
            text = "undefined" if value is MISSING else self.text(value)
        except (Unkeyable, RecursionError) as error:
            why = error if isinstance(error, Unkeyable) else "contains itself"
            self.refuse(f"{what} {why}")
            text = "unknown"
        self.is_compiled = mode
        self.parts.append(text)
        self.inputs[what] = text if value is MISSING else shown(value, text)

    def refuse(self, why: str) -> None:
        self.refusal = self.refusal or why

    def watch(self, space: Any, name: str) -> Any:
        value = space.get(name, MISSING)
        self.bindings.append((space, name, value))
        return value

    def watch_state(self, subject: Any, probe: Callable[[Any], object]) -> None:
        self.probe, self.state = probe, probe(subject)

    def is_current(self, subject: Any) -> bool:
        for space, name, value in self.bindings:
            if space.get(name, MISSING) is not value:
                return False
        if self.is_volatile or self.generation != extensions.generation:
            return False
        return self.probe is None or self.probe(subject) == self.state

    @functools.cached_property
    def digest(self) -> str:
        return digest("\0".join(self.parts))

    def follow(self, what: str, value: Any, attributes: tuple[str, ...]) -> None:
        """Of a module, only the attribute that the code names counts."""
        for name in attributes:
            if not isinstance(value, ModuleType):
                break
            what, module = f"{value.__name__}.{name}", value
            self.parts.append(stable_name(module.__name__))
            value = self.watch(vars(module), name)
            if value is MISSING or type(module) is not ModuleType:
                self.is_volatile = True
                # Python in the compiler may never get here, and asking could import a module.
                if self.is_compiled or is_trusted_module(module.__name__):
                    value = getattr(module, name, MISSING)
                elif computes_attributes(module):
                    self.refuse(f"`{what}` is computed by its module")
        self.add(f"`{what}`", value)


def computes_attributes(module: ModuleType) -> bool:
    return type(module) is not ModuleType or "__getattr__" in vars(module)


def stable_name(module: str) -> str:
    """A spawned worker has the script under another name."""
    return "__main__" if module == "__mp_main__" else module


def module_label(function: Any) -> str:
    """A script goes by its file's name."""
    module = getattr(function, "__module__", None)
    if module not in (None, "__main__", "__mp_main__"):
        return str(module)
    file = getattr(function, "__globals__", {}).get("__file__")
    return os.path.splitext(os.path.basename(file))[0] if isinstance(file, str) else "__main__"


def label_of(function: Any) -> str:
    return f"`{module_label(function)}.{name_of(function)}`"
