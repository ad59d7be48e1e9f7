"""Reads functions, classes, arrays, modules and plain instances into nodes."""

from __future__ import annotations

import builtins
import copyreg
import enum
import functools
import weakref
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from . import extensions
from .bytecode import Reads
from .node import MISSING, Attributes, Body, Node, label_of, module_label
from .trust import is_foreign_code, is_importable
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
    module = "__main__" if function.__module__ == "__mp_main__" else function.__module__
    node.parts.append(f"function {module} {function.__qualname__}")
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
        module = "__main__" if function.__module__ == "__mp_main__" else function.__module__
        node.parts.append(f"body {module} {function.__qualname__}")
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
    cells = dict(zip(code.co_freevars, function.__closure__ or ()))
    for name, *attributes in reads.cells:
        value = node.watch(Attributes(cells[name]), "cell_contents")
        node.follow(f"{module}.{function.__qualname__}.{name}", value, tuple(attributes))
    for name, level, members in reads.imports if not node.is_compiled else ():
        try:
            imported = builtins.__import__(name, function.__globals__, None, members, level)
        except Exception:
            node.parts.append("not importable")
            node.is_volatile = True
            continue
        for member in members or (None,):
            node.follow(imported.__name__, imported, (member,) if member else ())


def read_class(node: Node, kind: type) -> None:
    node.parts.append(f"class {kind.__module__} {kind.__qualname__} {is_importable(kind)}")
    node.add(f"the bases of {node.label}", (type(kind), *kind.__bases__))
    if isinstance(kind, enum.EnumMeta) and node.is_compiled:
        members: Any = kind.__members__
        node.add(f"the members of {node.label}", tuple((it, members[it].value) for it in members))
        return
    is_record = issubclass(kind, tuple) and hasattr(kind, "_fields")
    if is_record:
        node.add(f"the defaults of {node.label}", getattr(kind.__new__, "__defaults__", None))
    for name in list(vars(kind)):
        value = vars(kind)[name]
        is_behaviour = hasattr(type(value), "__get__")
        # Compiled code calls no method, but Python in the compiler may. A tuple's are generated.
        is_generated = is_record and name.startswith("_") and name != "_fields"
        is_of_enum = isinstance(kind, enum.EnumMeta) and name.startswith("_")
        if name in _DERIVED_IN_CLASSES or is_generated or is_of_enum:
            continue
        if not (is_behaviour and node.is_compiled):
            node.parts.append(name)
            node.add(f"`{name}` of {node.label}", node.watch(vars(kind), name))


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
    if type(module) is not ModuleType or "__getattr__" in vars(module):
        node.refuse(f"the module {module.__name__} is used as a value, and computes its attributes")


def read_attribute(owner: Any, name: str, is_compiled: bool) -> Node:
    """A module's attribute, or a function's global."""
    is_module = isinstance(owner, ModuleType)
    node = Node(f"`{owner.__name__ if is_module else module_label(owner)}.{name}`", is_compiled)
    node.parts.append(name)
    node.add(node.label, node.watch(vars(owner) if is_module else owner.__globals__, name))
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
