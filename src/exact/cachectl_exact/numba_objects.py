"""Reads Numba's own kinds of function into nodes, and chooses the reader for any object."""

from __future__ import annotations

from types import FunctionType, ModuleType
from typing import Any, Callable

import numpy as np
from numba.core import caching, ir, types
from numba.core.ccallback import CFunc
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic
from numba.np.ufunc.dufunc import DUFunc
from numba.np.ufunc.gufunc import GUFunc
from numba.np.ufunc.ufuncbuilder import UFuncDispatcher
from numba.stencils.stencil import StencilFunc

from . import extensions
from .node import Body, Node, label_of
from .pins import keys_of_overloads
from .python_objects import read_array, read_class, read_function, read_instance, read_module
from .trust import is_foreign_code


def read(subject: Any, is_compiled: bool, label: str) -> Node:
    """`label` is for a value that has no name of its own."""
    function = getattr(subject, "py_func", subject) if isinstance(subject, Dispatcher) else subject
    if isinstance(function, (FunctionType, type)):
        label = label_of(function)
    node = Node(label, is_compiled)
    reader = next((it for kinds, it in _READERS if isinstance(subject, kinds)), read_instance)
    reader(node, subject)
    for number, registration in enumerate(extensions.attached.get(id(subject), ()), 1):
        node.add(f"extension {number} for {label}", registration, False)
    return node


def _add_options(node: Node, options: Any, variables: Any) -> None:
    for name in sorted(options):
        node.parts.append(name)
        node.add(f"the option {name} of {node.label}", options[name], False)
    # Numba adds names such as `node.1` while it compiles.
    typed = tuple(
        sorted((it for it in variables.items() if it[0].isidentifier()), key=lambda it: it[0])
    )
    node.add(f"the locals of {node.label}", typed)
    node.is_volatile = False


def _add_fixed_overloads(node: Node, owner: Any) -> None:
    """A function that can compile no more is whatever it was compiled to."""
    keys = keys_of_overloads(owner)
    if keys is None:
        node.refuse(f"{node.label} was compiled from something that has no key")
    node.add(f"the signatures of {node.label}", keys)


def _read_dispatcher(node: Node, dispatcher: Any) -> None:
    compiler = dispatcher._compiler
    if type(dispatcher._cache) is not caching.NullCache:
        node.refuse(f"{node.label} has a cache of its own")
    is_plain = type(compiler).__name__ != "_GeneratedFunctionCompiler"
    node.parts.append(node.edge(Body(dispatcher.py_func), is_plain))
    parameters = compiler.pysig.parameters.values()
    node.add(f"the parameters of {node.label}", tuple((it.name, it.default) for it in parameters))
    node.add(f"the pipeline of {node.label}", (type(dispatcher), compiler.pipeline_class), False)
    _add_options(node, dispatcher.targetoptions, dispatcher.locals)
    if not dispatcher._can_compile and is_foreign_code(dispatcher.py_func):
        _add_fixed_overloads(node, dispatcher)
    node.add(f"how often {node.label} was compiled again", _recompilations(dispatcher))
    node.watch_state(dispatcher, _state_of_dispatcher)


def _recompilations(dispatcher: Any) -> int:
    return getattr(dispatcher, "_cachectl_recompiled", 0)


def _state_of_dispatcher(it: Any) -> object:
    fixed_overloads = None if it._can_compile else len(it.overloads)
    return repr(it.targetoptions), fixed_overloads, id(it._cache), _recompilations(it)


def _read_ufunc(node: Node, ufunc: Any) -> None:
    kernel = ufunc._dispatcher if isinstance(ufunc, DUFunc) else ufunc.gufunc_builder.nb_func
    node.label = label_of(kernel.py_func)
    node.parts.append(node.edge(kernel, True))
    shape = ufunc.identity if isinstance(ufunc, DUFunc) else ufunc.gufunc_builder.signature
    node.add(f"the kind of {node.label}", (type(ufunc), shape, ufunc._frozen))
    if ufunc._frozen:
        _add_fixed_overloads(node, kernel)
    elif isinstance(ufunc, GUFunc):
        node.refuse(f"{node.label} is a gufunc with no signatures")
    node.watch_state(ufunc, lambda it: it._frozen)


def _read_kernel(node: Node, kernel: Any) -> None:
    node.label = label_of(kernel.py_func)
    node.parts.append(node.edge(Body(kernel.py_func), True))
    _add_options(node, kernel.targetoptions, kernel.locals)


def _read_callback(node: Node, callback: Any) -> None:
    compiler = callback._compiler
    node.label = label_of(compiler.py_func)
    node.parts.append(node.edge(Body(compiler.py_func), True))
    node.add(f"the type of {node.label}", (callback._sig, compiler.pipeline_class), False)
    _add_options(node, compiler.targetoptions, compiler.locals)


def _read_stencil(node: Node, stencil: Any) -> None:
    node.parts.append(node.edge(Body(stencil.kernel_ir.func_id.func), True))
    # It has read its globals when it was made.
    blocks = stencil.kernel_ir.blocks.values()
    values = [it.value for block in blocks for it in block.find_insts(ir.Assign)]
    for variable in (it for it in values if isinstance(it, (ir.Global, ir.FreeVar))):
        node.add(f"`{variable.name}` in the stencil {node.label}", variable.value, True)
    _add_options(node, {**stencil.options, "mode": stencil.mode}, {})


def _read_intrinsic(node: Node, intrinsic: Any) -> None:
    node.parts.append(node.edge(Body(intrinsic._defn), False))
    options = (intrinsic._ctor_kwargs, getattr(intrinsic, "_prefer_literal", None))
    node.add(f"the options of {node.label}", options)
    node.is_volatile = False


def _read_type_of_jitclass(node: Node, kind: Any) -> None:
    if isinstance(kind, types.ClassInstanceType):
        node.add(f"the class of {node.label}", kind.class_type)
    elif isinstance(kind, types.DeferredType):
        node.add(f"the deferred type {node.label}", node.watch(vars(kind), "_define"))
    else:
        members = (kind.struct, kind.jit_methods, kind.jit_props, kind.jit_static_methods)
        node.add(f"the jitclass `{kind.class_name}`", (kind.class_name, *members))
        node.is_volatile = False


_READERS: list[tuple[Any, Callable[[Node, Any], None]]] = [
    (FunctionType, read_function),
    (Dispatcher, _read_dispatcher),
    (np.ndarray, read_array),
    (type, read_class),
    ((DUFunc, GUFunc), _read_ufunc),
    (UFuncDispatcher, _read_kernel),
    (CFunc, _read_callback),
    (StencilFunc, _read_stencil),
    (_Intrinsic, _read_intrinsic),
    (types.Type, _read_type_of_jitclass),
    (ModuleType, read_module),
]
