"""Remembers with which options each overload was compiled, or would have been but for a hit.

A helper inherits `fastmath` and the like from the caller that compiles it first, and keeps them for
all later callers. A hit compiles no helper, so it *pins* what each would have inherited.
"""

from __future__ import annotations

import weakref
from typing import Any, NamedTuple

from numba.core import compiler

from .values import Describer

_INHERITED = ("error_model", "fastmath", "forceinline", "nrt", "target_backend")


class Inherited(NamedTuple):
    text: str
    values: dict[str, Any]

    @staticmethod
    def of(flags: Any) -> Inherited:
        values = {name: getattr(flags, name) for name in _INHERITED if name in flags.options}
        fastmath = sorted(getattr(values["fastmath"], "flags", None) or ())
        return Inherited(
            Describer(True).all({**values, "fastmath": tuple(fastmath)}.items()), values
        )

    def as_flags(self) -> Any:
        flags = compiler.Flags()
        for name, value in self.values.items():
            if value is not None:
                setattr(flags, name, value)
        return flags


class Use(NamedTuple):
    """A compilation's use of one overload of a helper."""

    inherited: Inherited
    #: Whether the helper would have inherited the same from this caller.
    is_natural: bool
    #: The key of its inputs, and the key under which it is stored.
    keys: tuple[str, str] | None


class Pin:
    def __init__(self, inherited: Inherited, keys: tuple[str, str] | None, hit: Any = None) -> None:
        self.inherited, self.keys = inherited, keys
        #: The hit that stands for its compilation; `None` if it was really compiled.
        self.hit = hit
        #: Making up for the hit takes its function, which the program may have dropped.
        self.caller = hit and hit.owner()
        #: Whether the function has the overload. Until then, `uses` is not known.
        self.is_there = False
        self.uses: dict[tuple[weakref.ref[Any], str], Use] = {}


def pins_of(owner: Any) -> dict[str, Pin]:
    """By argument types. They live and die with their owner, though they refer to its callers."""
    held = vars(owner).get("_cachectl_pins")
    # `functools.wraps` copies attributes from one function to another.
    if held is None or held[0]() is not owner:
        held = vars(owner)["_cachectl_pins"] = (weakref.ref(owner), {})
    return held[1]  # type: ignore[no-any-return]


def keys_of_overloads(owner: Any) -> tuple[str, ...] | None:
    """`None` unless each overload has a key."""
    keys = tuple(pin.keys[1] for pin in pins_of(owner).values() if pin.is_there and pin.keys)
    return keys if len(keys) >= len(owner.overloads) else None


def declared_types(dispatcher: Any) -> dict[Any, Any]:
    """By argument types, the return types that the program gave to `compile`."""
    return vars(dispatcher).setdefault("_cachectl_declared", {})  # type: ignore[no-any-return]
