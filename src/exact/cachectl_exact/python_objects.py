"""Reads functions, classes, arrays, modules and plain instances into nodes."""

from __future__ import annotations

import builtins
import copyreg
import enum
import functools
import importlib.util
import sys
import weakref
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from . import extensions
from .bytecode import Reads
from .node import (
    MISSING,
    Attributes,
    Body,
    Node,
    computes_attributes,
    label_of,
    module_label,
    stable_name,
)
from .trust import is_foreign_code, is_importable, is_trusted_module
from .values import digest, name_of

#: Numba refers to a larger array by its address, so no change of its contents reaches the code.
_FROZEN_ARRAY_BYTES = 10**6
_MAX_ARRAY_BYTES = 1 << 30

#: What Python, pickle or Numba's compiler put in a class, and that decides nothing.
_DERIVED_IN_CLASSES = frozenset(
    """__annotations__ __annotate_func__ __annotations_cache__ __dataclass_fields__
    __dataclass_params__ __dict__ __doc__ __firstlineno__ __module__ __orig_bases__
    __parameters__ __repr__ __slotnames__ __static_attributes__ __weakref__ _abc_impl
    _compiled_overloads _impl_cache _inline_overloads _overload_cache""".split()
)

_reads_of = functools.lru_cache(maxsize=1 << 14)(lambda code, _file, _identity: Reads(code))


def read_function(node: Node, function: FunctionType) -> None:
    node.parts.append(f"function {stable_name(function.__module__)} {function.__qualname__}")
    cells = dict(zip(function.__code__.co_freevars, map(Attributes, function.__closure__ or ())))
    if not is_foreign_code(function):
        node.parts.append(str(function.__code__.co_firstlineno))
        # What `register_jitable` wraps is compiled.
        is_compiled = function.__name__ == "ov_wrap"
        for name, cell in cells.items():
            value = node.watch(cell, "cell_contents")
            if is_compiled and isinstance(value, FunctionType):
                node.parts.append(node.edge(Body(value), True))
            else:
                node.add(f"`{name}` in {node.label}", value, False)
    elif not node.is_compiled or id(function) not in extensions.attached:
        # In compiled code, only its overloads count. With none, Python may call it.
        node.is_compiled = False
        _read_body(node, function)


def read_body(function: Any, is_compiled: bool) -> Node:
    node = Node(label_of(function), is_compiled)
    if not isinstance(function, FunctionType):
        node.refuse(f"{node.label} is no plain function")
    elif is_foreign_code(function):
        node.parts.append(f"body {stable_name(function.__module__)} {function.__qualname__}")
        _read_body(node, function)
    else:
        read_function(node, function)
    return node


def _read_body(node: Node, function: FunctionType) -> None:
    own, module = Attributes(weakref.proxy(function)), module_label(function)
    code: CodeType = node.watch(own, "__code__")
    reads = _reads_of(code, code.co_filename, id(code))
    node.add(f"the code of {node.label}", reads.contents)
    node.add(
        f"the defaults of {node.label}", (node.watch(own, "__defaults__"), function.__kwdefaults__)
    )
    node.names |= reads.names
    node.lines = reads.lines
    for name, *attributes in reads.globals:
        value = node.watch(function.__globals__, name)
        value = node.watch(vars(builtins), name) if value is MISSING else value
        if not node.is_compiled and any(value is it for it in (exec, eval, globals)):
            node.runs_text = True
        else:
            node.follow(f"{module}.{name}", value, tuple(attributes))
    node.reads_any_global = node.runs_text and reads.names.isdisjoint(("exec", "eval"))
    cells = dict(zip(code.co_freevars, function.__closure__ or ()))
    for name, *attributes in reads.cells:
        value = node.watch(Attributes(cells[name]), "cell_contents")
        node.follow(f"{module}.{function.__qualname__}.{name}", value, tuple(attributes))
    for name, level, members in reads.imports if not node.is_compiled else ():
        _read_import(node, "." * level + name, members, function.__globals__.get("__package__"))


def _read_import(node: Node, name: str, members: tuple[str, ...], package: str | None) -> None:
    """Imports no foreign module, since the program may never. If it does, the key changes."""
    try:
        name = importlib.util.resolve_name(name, package)
        if is_trusted_module(name):
            builtins.__import__(name, fromlist=members)
    except (ImportError, ValueError):
        node.parts.append("not importable")
        return
    words = name.split(".")
    for path in (".".join(words[: at + 1]) for at in range(len(words))):
        if sys.modules.get(path) is None:
            return _note_absence(node, path)
    module = sys.modules[name]
    for member in members:
        if member not in vars(module) and hasattr(module, "__path__"):
            _note_absence(node, f"{name}.{member}")
        node.follow(name, module, (member,))
    # `import a.b` gives `a`, and `import a.b as c` gives `b`.
    for path in dict.fromkeys((words[0], name)) if not members else ():
        node.follow(path, sys.modules[path], ())


def _note_absence(node: Node, module: str) -> None:
    node.is_volatile = True
    try:
        is_installed = importlib.util.find_spec(module) is not None
    except (ImportError, ValueError):
        is_installed = False
    node.add(f"whether `{module}` is installed, but not imported,", is_installed)


def read_class(node: Node, kind: type) -> None:
    node.parts.append(f"class {kind.__module__} {kind.__qualname__} {is_importable(kind)}")
    # Machine code holds a copy of a class that cannot be imported, with its methods.
    if stable_name(kind.__module__) == "__main__" or not is_importable(kind):
        node.is_compiled = False
    node.add(f"the bases of {node.label}", (type(kind), *kind.__bases__))
    if not node.is_compiled:
        node.add(f"the annotations of {node.label}", repr(vars(kind).get("__annotations__") or {}))
    if isinstance(kind, enum.EnumMeta):
        members: Any = kind.__members__
        node.add(f"the members of {node.label}", tuple((it, members[it].value) for it in members))
        if node.is_compiled:
            return
    is_record = issubclass(kind, tuple) and hasattr(kind, "_fields")
    if is_record:
        node.add(f"the defaults of {node.label}", getattr(kind.__new__, "__defaults__", None))
    for name in list(vars(kind)):
        value = vars(kind)[name]
        is_behaviour = hasattr(type(value), "__get__")
        # Compiled code calls no method, but Python in the compiler may. A tuple's are generated.
        is_generated = is_record and name.startswith("_") and name != "_fields"
        is_generated &= not _is_foreign_method(value)
        is_of_enum = isinstance(kind, enum.EnumMeta) and not _is_foreign_method(value)
        if name in _DERIVED_IN_CLASSES or is_generated or is_of_enum:
            continue
        if not (is_behaviour and node.is_compiled):
            node.parts.append(name)
            node.add(f"`{name}` of {node.label}", node.watch(vars(kind), name))


def _is_foreign_method(value: Any) -> bool:
    function = getattr(value, "fget", None) or getattr(value, "__func__", value)
    has_source = isinstance(function, FunctionType) and function.__code__.co_filename != "<string>"
    return has_source and is_foreign_code(function)


def read_array(node: Node, array: Any) -> None:
    if array.dtype.hasobject or array.nbytes > _MAX_ARRAY_BYTES:
        return node.refuse(f"{node.label} is an array of objects, or of over 1 GiB")
    contents = array.tobytes() if array.nbytes <= _FROZEN_ARRAY_BYTES else None
    node.add(f"the layout of {node.label}", (type(array), *_layout_of(array)))
    whole = digest(contents or np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    node.add(node.label, whole)
    node.state = (_layout_of(array), contents)
    node.probe = lambda it: (_layout_of(it), None if contents is None else it.tobytes())


def _layout_of(array: Any) -> tuple[Any, ...]:
    return array.dtype, array.shape, array.strides, array.flags.aligned


def read_module(node: Node, module: ModuleType) -> None:
    """The graph adds the attributes that any of its code names."""
    node.parts.append(f"module {module.__name__}")
    if computes_attributes(module) and not is_trusted_module(module.__name__):
        node.refuse(f"the module {module.__name__} is used as a value, and computes its attributes")


def read_attribute(owner: Any, name: str, is_compiled: bool) -> Node:
    """A function's global, or with a leading dot an attribute of a module or function."""
    label = owner.__name__ if name.startswith(".") else module_label(owner) + "."
    node = Node(f"`{label}{name}`", is_compiled)
    node.parts.append(name)
    space = vars(owner) if name.startswith(".") else owner.__globals__
    node.add(node.label, node.watch(space, name.lstrip(".")))
    return node


def read_instance(node: Node, instance: Any) -> None:
    kinds = type(instance).__mro__[:-1]
    slots = [it for kind in kinds for it in copyreg._slotnames(kind)]  # type: ignore[attr-defined]
    is_native = any(isinstance(vars(it).get("__new__"), BuiltinFunctionType) for it in kinds)
    if id(instance) in extensions.attached and callable(instance):
        # Such as a ufunc of SciPy's, for which compiled code has only the overload.
        node.parts.append(f"{type(instance).__name__} {name_of(instance)}")
    elif is_native or not (slots or hasattr(instance, "__dict__") or not kinds):
        node.refuse(f"{node.label} is a {type(instance).__name__}, whose state cannot be read")
    else:
        node.is_volatile = True
        node.add(f"the class of {node.label}", type(instance), False)
        fields = {name: getattr(instance, name, MISSING) for name in slots}
        for name, value in {**fields, **getattr(instance, "__dict__", {})}.items():
            node.parts.append(name)
            node.add(f"`{name}` of {node.label}", value, False)
        if isinstance(state := getattr(instance, "__dict__", None), dict):
            node.containers.append((state, state.copy()))
