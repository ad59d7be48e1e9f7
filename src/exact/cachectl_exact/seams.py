"""Puts the exact cache in the place of Numba's own, at each place where Numba compiles."""

from __future__ import annotations

import functools
import itertools
import os
import weakref
from types import FunctionType
from typing import Any, Callable

from numba.core import bytecode, caching, compiler, sigutils
from numba.core.base import BaseContext
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu import CPUContext
from numba.core.dispatcher import Dispatcher
from numba.core.interpreter import Interpreter
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.typing.typeof import typeof_impl
from numba.np.ufunc import parallel, ufuncbuilder, wrappers
from numba.np.ufunc.ufuncbuilder import UFuncDispatcher

from . import entry, extensions, replay, signals, subroutines
from .lookup import Compilation, stack, stored_symbols
from .pins import declared_types, pins_of
from .trust import is_foreign_code

_INSPECTIONS = "inspect_llvm inspect_asm inspect_types inspect_cfg inspect_disasm_cfg".split()
_INSPECTIONS += ["get_annotation_info", "get_metadata", "parallel_diagnostics"]

#: Numba makes these for overloads while it compiles. Their code is stored within their callers.
_transient: weakref.WeakSet[Any] = weakref.WeakSet()

#: For each compilation under way, the cache object that Numba will ask.
_asking: list[tuple[Any, Compilation | None]] = []


def attach() -> None:
    """Changes nothing unless Numba has all seams."""
    patches: list[tuple[Any, str, Callable[..., Any]]] = [
        (Dispatcher, "__init__", _note_transient),
        (Dispatcher, "compile", _compile_function),
        (UFuncDispatcher, "_compile_core", _compile_kernel),
        (CFunc, "compile", _compile_callback),
        (wrappers._GufuncWrapper, "_compile_wrapper", _compile_gufunc_wrapper),
        (ufuncbuilder, "build_ufunc_wrapper", _compile_ufunc_wrapper),
        (parallel, "build_gufunc_kernel", _compile_threads_wrapper),
        (caching.NullCache, "load_overload", _load),
        (caching.NullCache, "save_overload", _save),
        (BaseContext, "compile_subroutine", _compile_subroutine),
        (Interpreter, "get_global_value", replay.global_value),
        (Interpreter, "get_closure_value", replay.closure_value),
        (Dispatcher, "recompile", _recompile),
        (CFunc, "inspect_llvm", _inspect),
        *((Dispatcher, name, _inspect) for name in _INSPECTIONS),
        *(
            (kind, "enable_caching", _enable_caching)
            for kind in (Dispatcher, UFuncDispatcher, CFunc)
        ),
    ]
    new = [(kind, name, _method(getattr(kind, name), patch)) for kind, name, patch in patches]
    new.append((Dispatcher, "overloads", property(_overloads, _set_overloads)))
    _ = (wrappers.GufWrapperCache, wrappers._wrapper_info, bytecode.FunctionIdentity._unique_ids)
    typeof_impl.register(object, _method(typeof_impl.dispatch(object), _type_unknown_class))
    extensions.skip_numbas_own()

    for kind, name, method in new:
        setattr(kind, name, method)
    wrappers.GufWrapperCache = lambda py_func: caching.NullCache()
    _draw_symbols()
    os.register_at_fork(after_in_child=_draw_symbols)


def _method(original: Callable[..., Any], patch: Callable[..., Any]) -> Any:
    """Gives `patch` its `original`. A closure would add a frame to each level of a compilation."""
    method = FunctionType(patch.__code__, patch.__globals__, original.__name__)
    method.__kwdefaults__ = {"original": original}
    return functools.wraps(original)(method)


def _draw_symbols() -> None:
    """A symbol has a count of the process's compilations. From a random start, no two share one."""
    start = int.from_bytes(os.urandom(8), "little") >> 2
    bytecode.FunctionIdentity._unique_ids = itertools.count(start)


def _enable_caching(self: Any, *, original: Any) -> None:
    if isinstance(self, Dispatcher) and type(self) is not CPUDispatcher:
        original(self)


def _note_transient(self: Any, *args: Any, original: Any, **options: Any) -> None:
    original(self, *args, **options)
    if _asking and global_compiler_lock.is_locked():
        _transient.add(self)


def _load(self: Any, *_: Any, original: Any) -> Any:
    cache, compilation = _asking[-1] if _asking else (None, None)
    return compilation.loaded if cache is self and compilation is not None else None


def _save(self: Any, _signature: Any, result: Any, *, original: Any) -> None:
    cache, compilation = _asking[-1] if _asking else (None, None)
    if cache is self and compilation is not None:
        compilation.save(result)


class _Asking:
    """Has `cache` answer for a compilation, or for none."""

    def __init__(self, cache: Any, compilation: Compilation | None, is_there: bool = False) -> None:
        is_ours = compilation is not None and type(cache) is caching.NullCache
        self.pair = (cache, compilation if is_ours else None)
        self.scope = compilation.under_way(is_there) if compilation and is_ours else None

    def __enter__(self) -> None:
        if self.scope is not None:
            self.scope.__enter__()
        _asking.append(self.pair)

    def __exit__(self, *error: Any) -> None:
        _asking.pop()
        if self.scope is not None:
            self.scope.__exit__(None, None, None)


def _flags_of(function_compiler: Any) -> Any:
    # Some releases empty the dictionary of `parallel` as they read it.
    options = function_compiler.targetoptions.items()
    copied = {name: dict(value) if isinstance(value, dict) else value for name, value in options}
    flags = compiler.Flags()
    function_compiler.targetdescr.options.parse_as_flags(flags, copied)
    return flags


def _is_cached_by_itself(dispatcher: Any) -> bool:
    """Of Numba's own functions, only the plain ones that Python calls are."""
    if type(dispatcher) is not CPUDispatcher or not dispatcher._can_compile:
        return False
    if is_foreign_code(dispatcher.py_func):
        return not (_asking and dispatcher in _transient)
    return not _asking and not dispatcher.py_func.__closure__


def _compile_function(self: Any, sig: Any, *, original: Any) -> Any:
    with global_compiler_lock:
        compilation, arguments, returned = None, (), None
        try:
            if _is_cached_by_itself(self):
                arguments, returned = sigutils.normalize_signature(sig)
                again = functools.partial(_compile_function_again, tuple(arguments), returned)
                signature, flags = (tuple(arguments), returned), _flags_of(self._compiler)
                compilation = Compilation(
                    self, self.py_func, signature, flags, self.targetctx, again
                )
        except Exception as error:
            # Numba has its own words for a wrong signature or option.
            signals.pass_on(error)
        is_there = tuple(arguments) in self.overloads
        with _Asking(self._cache, compilation, is_there):
            entry_point = original(self, sig)
        if returned is not None and not is_there:
            declared_types(self)[tuple(arguments)] = returned
        return entry_point


def _compile_function_again(arguments: tuple[Any, ...], returned: Any, dispatcher: Any) -> None:
    if arguments in dispatcher.overloads:
        result = dispatcher._compiler.compile(arguments, returned)
        # Calls from Python still go to the code that was loaded.
        vars(dispatcher).setdefault("_cachectl_loaded", []).append(dispatcher.overloads[arguments])
        dispatcher.overloads[arguments] = result


def _compile_kernel(self: Any, sig: Any, flags: Any, locals: Any, *, original: Any) -> Any:
    def again(kernel: Any) -> None:
        with _Asking(kernel.cache, None):
            original(kernel, sig, flags, locals)

    with global_compiler_lock:
        arguments, returned = sigutils.normalize_signature(sig)
        context, signature = self.targetdescr.target_context, (tuple(arguments), returned)
        compilation = Compilation(self, self.py_func, signature, flags, context, again)
        compilation.details = {"the options": flags.values(), "the locals": locals}
        with _Asking(self.cache, compilation):
            result = original(self, sig, flags, locals)
        for outer in stack:
            outer.loops.append((self, result.signature, compilation.inherited))
        return result


def _compile_callback(self: Any, *, original: Any) -> None:
    def again(callback: Any) -> None:
        vars(callback)["_cachectl_loaded"] = callback._library
        callback._library = callback._compile_uncached().library

    with global_compiler_lock:
        context, flags = self._targetdescr.target_context, _flags_of(self._compiler)
        signature = (self._sig.args, self._sig.return_type)
        compilation = Compilation(self, self._pyfunc, signature, flags, context, again)
        with _Asking(self._cache, compilation):
            original(self)


def _wrapper_of(kernel: Any, owner: Any, layout: Any) -> Compilation | None:
    """A wrapper holds its kernel's code, so the kernel's symbol stands for all of that."""
    symbol, context = kernel.fndesc.mangled_name, kernel.target_context
    function = stored_symbols.get(symbol)
    if function is None:
        return None
    signature = (kernel.signature.args, None)
    compilation = Compilation(owner, function, signature, compiler.Flags(), context, id)
    compilation.details = {"the ufunc's kernel": symbol, "its layout": layout}
    compilation.is_wrapper = True
    return compilation


def _compile_gufunc_wrapper(self: Any, wrapper_name: str, *, original: Any) -> Any:
    layout = (wrapper_name, self.sin, self.sout)
    compilation = None if self.is_parfors else _wrapper_of(self.cres, self, layout)
    with _Asking(self.cache, compilation):
        if compilation is None or compilation.loaded is None:
            self.context.refresh()
        return original(self, wrapper_name)


def _compile_ufunc_wrapper(
    library: Any,
    context: Any,
    fname: str,
    signature: Any,
    objmode: bool,
    cres: Any,
    *,
    original: Any,
) -> Any:
    """Numba's own cache lacks these, so it compiles them on each start."""
    name = f"__ufunc__.{fname}"
    with global_compiler_lock:
        compilation = _wrapper_of(cres, library, signature)
        with _Asking(caching.NullCache(), compilation):
            if compilation is not None and compilation.loaded is not None:
                return wrappers._wrapper_info(compilation.loaded, cres.environment, name)
            context.refresh()
            wrapper = original(library, context, fname, signature, objmode, cres)
            if compilation is not None and wrapper.name == name:
                wrapper.library.enable_object_caching()
                wrapper.library.finalize()
                compilation.save(wrapper.library)
            return wrapper


def _compile_threads_wrapper(library: Any, context: Any, *args: Any, original: Any) -> Any:
    """A hit leaves the context without its lowerings, which take 0.3 s to load."""
    context.refresh()
    return original(library, context, *args)


def _type_unknown_class(value: Any, purpose: Any, *, original: Any) -> Any:
    """Numba learns to type some arguments, such as a cfunc, only as it loads those lowerings."""
    kind = original(value, purpose)
    if kind is not None or not entry.has_loaded_any or global_compiler_lock.is_locked():
        return kind
    with global_compiler_lock:
        cpu_target.target_context.refresh()
        return typeof_impl(value, purpose)


def _compile_subroutine(
    self: Any, builder: Any, impl: Any, sig: Any, *args: Any, original: Any, **options: Any
) -> Any:
    context = self
    if isinstance(self, CPUContext) and options.get("caching", True):
        context = subroutines.context_for(self, impl, sig, stack[-1].uses if stack else {})
    return original(context, builder, impl, sig, *args, **options)


def _recompile(self: Any, *, original: Any) -> None:
    """Its callers get other code from now on, so their keys must change."""
    _ = self.signatures
    self._cachectl_recompiled = getattr(self, "_cachectl_recompiled", 0) + 1
    original(self)


def _inspect(self: Any, *args: Any, original: Any, **options: Any) -> Any:
    """Numba cannot show the insides of code that it has loaded."""
    _make_up_for_pins(self, lambda pin: True, "the program inspects it")
    return original(self, *args, **options)


def _overloads(self: Any) -> Any:
    """`signatures`, `recompile` and `disable_compile` must see those that a hit has skipped."""
    if not global_compiler_lock.is_locked():
        why = "the program asks for the signatures of a helper"
        _make_up_for_pins(self, lambda pin: not pin.is_there, why)
    return vars(self)["overloads"]


def _set_overloads(self: Any, overloads: Any) -> None:
    vars(self)["overloads"] = overloads


def _make_up_for_pins(owner: Any, is_wanted: Callable[[Any], bool], why: str) -> None:
    hits = [pin.hit for pin in list(pins_of(owner).values()) if pin.hit and is_wanted(pin)]
    if hits:
        with global_compiler_lock:
            replay.make_up_for(hits, why, stack)
