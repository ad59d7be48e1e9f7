"""Which code a key stands for by its name and version, and which by its contents."""

from __future__ import annotations

import functools
import os
import sys
from types import FunctionType
from typing import Any

#: The key has their versions, and what they return depends on their arguments alone.
_PURE_PACKAGES = frozenset(
    """numba numpy llvmlite abc _abc bisect _bisect builtins cmath collections _collections
    _collections_abc contextlib copy dataclasses enum functools _functools heapq _heapq inspect
    itertools logging math numbers operator _operator random _random re string struct _struct
    textwrap types typing _typing warnings _warnings""".split()
)

#: Their functions that reach beyond their arguments.
IMPURE_NAMES = frozenset(
    """__import__ eval exec globals id input open currentframe stack
    fromfile fromregex genfromtxt load loadtxt memmap address_of_symbol
    get_cython_function_address""".split()
)


def is_trusted_module(name: object) -> bool:
    if type(name) is not str:
        return False
    package = name.partition(".")[0]
    return package in _PURE_PACKAGES and ".tests" not in name and not _is_shadowed(package)


@functools.lru_cache(maxsize=None)
def _is_shadowed(package: str) -> bool:
    """Whether a program has a module of its own, such as `bisect.py`, under a standard name."""
    if package in ("numba", "numpy", "llvmlite"):
        return False
    file = getattr(sys.modules.get(package), "__file__", None)
    return file is not None and not file.startswith(os.path.dirname(getattr(os, "__file__", "")))


def is_foreign_code(function: FunctionType) -> bool:
    """Code that a trusted module has generated is foreign too."""
    file = function.__code__.co_filename
    is_generated = file.startswith("<") and not file.startswith("<frozen")
    return is_generated or not is_trusted_module(function.__globals__.get("__name__"))


def is_importable(value: Any) -> bool:
    """Whether its module has it under its own name."""
    found: Any = sys.modules.get(getattr(value, "__module__", ""))
    for part in str(getattr(value, "__qualname__", None) or value.__name__).split("."):
        found = getattr(found, "__dict__", {}).get(part)
    return found is value


def trusted_name(value: Any) -> str | None:
    """The name of a function or class of a trusted package, unless it may hold others' values."""
    name = getattr(value, "__qualname__", None) or getattr(value, "__name__", None)
    module = getattr(value, "__module__", None)
    if not isinstance(name, str):
        return None
    if type(value).__name__ == "ufunc":
        module = "numpy" if vars(sys.modules["numpy"]).get(name) is value else None
    elif isinstance(value, FunctionType):
        if not is_importable(value) and (value.__closure__ or is_foreign_code(value)):
            return None
    elif isinstance(value, type):
        is_made_by_python = value.__flags__ & 1 << 9
        if is_made_by_python and not is_importable(value):
            return None
        if module == "ctypes" and name.startswith("c_"):
            return f"{module}.{name}"
    elif type(getattr(value, "__self__", None)).__name__ in ("RandomState", "Random"):
        module = type(value.__self__).__module__
    return f"{module}.{name}" if is_trusted_module(module) else None


def is_impure(trusted: str) -> bool:
    module, _, name = trusted.rpartition(".")
    # NumPy's `stack` joins arrays, where that of `inspect` reads the callers.
    return name in IMPURE_NAMES and not (name == "stack" and module.startswith("numpy"))
