"""Describes values as text, so that equal text means that the compiler reads the same.

What can be shared or can refer to itself, such as a function, is only named, and becomes an edge to
a node of its own. A value of a kind that is not known here raises `Unkeyable`.
"""

from __future__ import annotations

import collections
import enum
import functools
import hashlib
import logging
import re
import struct
import typing
from types import (
    BuiltinFunctionType,
    FunctionType,
    MappingProxyType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import config, types
from numba.core.typing import Signature

from . import extensions
from .trust import is_impure, trusted_name

_ADDRESS = re.compile(r"0x[0-9a-f]{6,}|#[0-9a-f]{8,}")
_TABLES = (dict, collections.OrderedDict, collections.defaultdict, MappingProxyType)
#: What is registered with them is in the key.
_PARTS_OF_THE_COMPILER = ("CPUTarget", "CPUContext", "Context", "DataModelManager")
_TYPES_WITH_AN_ID = (types.ClassType, types.ClassInstanceType, types.DeferredType)


class Unkeyable(Exception):
    """Its text completes "it cannot be cached, since"."""


def digest(data: Any) -> str:
    encoded = data.encode(errors="backslashreplace") if isinstance(data, str) else data
    return hashlib.sha256(encoded).hexdigest()


def shown(value: Any, text: str) -> str:
    """For the report, which must give away no secret."""
    if isinstance(value, np.generic) and value.dtype.kind in "bif":
        value = value.item()
    is_short_number = type(value) in (bool, int, float) and abs(value) < 1e9
    if value is None or (is_short_number and len(repr(value)) <= 12):
        return repr(value)
    return "#" + digest(text)[:8]


def name_of(value: Any) -> str:
    named = value if callable(value) or isinstance(value, ModuleType) else None
    name = getattr(named, "__qualname__", None) or getattr(named, "__name__", None)
    return name if isinstance(name, str) else type(value).__name__


class Describer:
    """`is_compiled` is false for Python that runs inside the compiler, as an overload's does."""

    def __init__(self, is_compiled: bool) -> None:
        self.is_compiled = is_compiled
        self.edges: list[tuple[Any, bool]] = []
        #: For each edge, the input that it was met in.
        self.edge_labels: list[str] = []
        self.current_input = ""
        #: All text that it met, which could name an attribute, or be run as code.
        self.texts: set[str] = set()
        #: Whether it met something that can change in place.
        self.is_volatile = False
        #: Each list, set and dictionary that it met, with a copy.
        self.containers: list[tuple[Any, Any]] = []

    def edge(self, value: Any, is_compiled: bool | None = None) -> str:
        self.edges.append((value, self.is_compiled if is_compiled is None else is_compiled))
        self.edge_labels.append(self.current_input)
        return f"@{name_of(value)}"

    def all(self, values: Any) -> str:
        return f"({','.join(map(self.text, values))})"

    def text(self, value: Any) -> str:
        kind = type(value)
        if kind is str:
            self.texts.add(value)
            return repr(value)
        if kind in (bool, bytes, range) or value is None or value is ... or value is NotImplemented:
            return repr(value)
        if kind is int:
            return hex(value)
        if kind in (float, complex):
            return kind.__name__ + struct.pack("dd", value.real, value.imag).hex()
        if kind is tuple:
            return self.all(value)
        if isinstance(value, types.Type):
            return self.numba_type(value)
        if isinstance(value, ModuleType):
            return self.edge(value)
        if isinstance(value, enum.Enum):
            return f"{self.text(kind)}.{value.name}={self.text(value.value)}"
        if isinstance(value, tuple):
            return self.text(kind) + self.all(value)
        return self.number_of_numpy(value) or self.container(value) or self.other(value)

    def number_of_numpy(self, value: Any) -> str | None:
        if isinstance(value, np.dtype):
            return f"{value!r}{value.isalignedstruct}"
        if isinstance(value, np.generic) and not value.dtype.hasobject:
            # A record is a view of its array.
            self.is_volatile |= isinstance(value, np.void)
            return self.text(value.dtype) + value.tobytes().hex()
        return self.edge(value, True) if isinstance(value, np.ndarray) else None

    def container(self, value: Any) -> str | None:
        kind = type(value)
        if kind is slice:
            return "slice" + self.all((value.start, value.stop, value.step))
        if kind in (set, frozenset):
            # Their order differs between processes.
            contents = self.all(sorted(value, key=Describer(self.is_compiled).text))
        elif kind in (list, bytearray):
            contents = self.all(value)
        elif kind in _TABLES:
            contents = self.all([*value.items(), getattr(value, "default_factory", None)])
        elif kind is SimpleNamespace:
            contents = self.all(vars(value).items())
        else:
            return None
        self.is_volatile |= kind is not frozenset
        if hasattr(value, "clear"):
            self.containers.append((value, value.copy()))
        return f"{kind.__name__}{contents}"

    def other(self, value: Any) -> str:
        kind = type(value)
        if isinstance(value, Signature):
            return "signature" + self.all((value.return_type, value.args, value.recvr))
        if isinstance(value, (ir.Type, ir.Constant)):
            return f"llvm({value})"
        if isinstance(value, re.Pattern):
            return "pattern" + self.all((value.pattern, value.flags))
        if isinstance(value, logging.Logger):
            self.is_volatile = True
            return f"logger({value.getEffectiveLevel()},{logging.root.manager.disable})"
        if kind.__module__ == "typing" or kind.__name__ in ("GenericAlias", "UnionType"):
            return repr(value) + self.all(typing.get_args(value))
        if kind.__name__ == "_ObjModeContextType":
            raise Unkeyable("is object mode, whose Python could do anything")
        if kind.__name__ in _PARTS_OF_THE_COMPILER and trusted_name(kind):
            return kind.__name__
        name = trusted_name(value) if callable(value) else None
        if name is not None:
            if is_impure(name) or (name.endswith(".get_num_threads") and not self.is_compiled):
                raise Unkeyable(f"is {name}, which can read anything")
            # It is the only function whose code has the number of threads.
            return (
                f"{name}({config.NUMBA_NUM_THREADS})" if name.endswith(".set_num_threads") else name
            )
        if isinstance(value, (staticmethod, classmethod)):
            return kind.__name__ + self.text(value.__func__)
        if kind is MethodType:
            return "method" + self.all((value.__func__, value.__self__))
        if kind is property:
            return "property" + self.all((value.fget, value.fset))
        if kind is functools.partial:
            return "partial" + self.all((value.func, value.args, value.keywords))
        if kind is functools.cached_property:
            return "cached_property" + self.text(value.func)
        if kind.__name__ == "_lru_cache_wrapper":
            return "lru_cache" + self.text(value.__wrapped__)
        if kind.__name__.endswith(("_descriptor", "_tuplegetter")) and trusted_name(kind):
            return kind.__name__ + name_of(value)
        if kind is BuiltinFunctionType and id(value) not in extensions.attached:
            raise Unkeyable(f"is {name_of(value)}, a function whose code cannot be read")
        return self.edge(value, None if isinstance(value, (FunctionType, type)) else False)

    def numba_type(self, kind: Any) -> str:
        """By its structure, since a type's name may hold an address or a count."""
        if isinstance(kind, _TYPES_WITH_AN_ID):
            return self.edge(kind, False)
        if isinstance(kind, types.Dispatcher):
            parts = kind.dispatcher
        elif isinstance(kind, types.Omitted):
            parts = kind.value
        elif isinstance(kind, types.Function) and not isinstance(kind, types.ExternalFunction):
            parts = kind.typing_key
        elif isinstance(kind, types.Generator):
            raise Unkeyable("is a generator")
        elif trusted_name(type(kind)) is None:
            return self.edge(type(kind), False) + self.all(_fields_of_type(kind))
        elif isinstance(parts := kind.key, str) and _ADDRESS.search(parts):
            raise Unkeyable(f"is of a type {type(kind).__name__} that is named for an address")
        return f"{type(kind).__name__}({self.text(parts)})"


def _fields_of_type(kind: Any) -> list[tuple[str, Any]]:
    def is_derived(name: str, value: Any) -> bool:
        is_cached = isinstance(getattr(type(kind), name, None), functools.cached_property)
        has_address = isinstance(value, str) and _ADDRESS.search(value) is not None
        return name == "_code" or is_cached or (has_address and name in ("name", "_typename"))

    return [field for field in vars(kind).items() if not is_derived(*field)]
