"""Finds what other code has registered with Numba: overloads, types, lowerings and rewrites.

A registration for a foreign function or class is *attached* to it, and counts where that is used.
Any other could change what any function means, and so is *ambient*: it is in every key.
"""

from __future__ import annotations

from types import FunctionType, MethodType
from typing import Any, Iterator

from numba.core import datamodel, imputils, pythonapi, rewrites, types
from numba.core.registry import cpu_target
from numba.core.typing import asnumbatype, templates, typeof

from .trust import is_foreign_code, is_trusted_module, trusted_name

attached: dict[int, list[Any]] = {}
ambient: list[Any] = []

#: Rises with each registration that counts.
generation = 0

_LAYERS = (FunctionType, type, staticmethod, classmethod, MethodType, tuple, list)

_lengths: dict[int, int] = {}
_copies: dict[str, dict[Any, Any]] = {}
#: Keeps each id in `attached` taken.
_anchors: list[Any] = []


def skip_numbas_own() -> None:
    for _ in _new_registrations():
        pass


def refresh() -> None:
    global generation
    for subjects, registration in _new_registrations():
        anchor = next(filter(None, map(_as_anchor, subjects)), None)
        if anchor is not None:
            _anchors.append(anchor)
            attached.setdefault(id(anchor[0]), []).append(registration)
        elif _has_foreign_code(registration):
            ambient.append(registration)
        else:
            continue
        generation += 1


def _new_registrations() -> Iterator[tuple[Any, Any]]:
    """Each with the functions and types that it is for."""
    for registry in _registries(templates.builtin_registry, cpu_target.typing_context):
        for template in _added(registry.functions) + _added(registry.attributes):
            yield [getattr(template, "key", None)], template
        for value, kind in _added(registry.globals):
            yield [value], (value, getattr(kind, "templates", kind))
    for registry in _registries(imputils.builtin_registry, cpu_target.target_context):
        lists = (registry.functions, registry.getattrs, registry.setattrs)
        for lowering in (
            it for each in (*lists, registry.casts, registry.constants) for it in _added(each)
        ):
            # Numba derives these from templates, at a time that depends on what was compiled.
            if not _is_derived(lowering[0]):
                yield [*lowering[1:-1], *lowering[-1]], lowering
    for rewrite_stage in rewrites.rewrite_registry.rewrites.values():
        yield from (([], rewrite) for rewrite in _added(rewrite_stage))
    yield from (([], function) for function in _added(asnumbatype.as_numba_type.functions))
    tables = {
        "model": datamodel.default_manager._handlers,
        "typeof": typeof.typeof_impl.registry,
        "annotation": asnumbatype.as_numba_type.lookup,
        "box": pythonapi._boxers.functions,
        "unbox": pythonapi._unboxers.functions,
        "reflect": pythonapi._reflectors.functions,
    }
    for name, table in tables.items():
        known = _copies.get(name, {})
        if table != known:
            _copies[name] = dict(table)
            for kind, handler in _copies[name].items():
                if known.get(kind) is not handler:
                    yield [kind], (name, kind, handler)


def _registries(builtin: Any, context: Any) -> list[Any]:
    return [builtin, *(it for it in context._registries if it is not builtin)]


def _added(registrations: list[Any]) -> list[Any]:
    seen, _lengths[id(registrations)] = _lengths.get(id(registrations), 0), len(registrations)
    return registrations[seen:]


def _is_derived(function: Any) -> bool:
    inner = [function, *_enclosed(function)]
    return any("._init_once." in getattr(it, "__qualname__", "") for it in inner if callable(it))


def _as_anchor(subject: Any) -> tuple[Any] | None:
    """In a tuple, since a function or a class may be false."""
    if isinstance(subject, types.TypeRef):
        subject = subject.instance_type
    if isinstance(subject, types.Type):
        subject = type(subject)
    is_nameable = callable(subject) and trusted_name(subject) is None
    is_of_numba = is_trusted_module(getattr(subject, "__module__", None))
    return (subject,) if is_nameable and not (is_of_numba and isinstance(subject, type)) else None


def _enclosed(function: Any) -> list[Any]:
    contents = []
    for cell in getattr(function, "__closure__", None) or ():
        try:
            contents.append(cell.cell_contents)
        except ValueError:
            pass
    return contents


def _has_foreign_code(value: Any, depth: int = 5) -> bool:
    """Numba wraps what it is given in a few layers of its own classes and closures."""
    inner: Any = ()
    if isinstance(value, FunctionType):
        if not is_trusted_module(value.__globals__.get("__name__")):
            return is_foreign_code(value)
        inner = _enclosed(value)
    elif isinstance(value, (staticmethod, classmethod, MethodType)):
        inner = [value.__func__]
    elif isinstance(value, (tuple, list)):
        inner = value
    # For each new class, `issubclass` would search all of Numba's types.
    elif isinstance(value, type) and types.Type not in value.__mro__:
        if not is_trusted_module(value.__module__):
            return True
        if trusted_name(value) is None:
            inner = [*vars(value).values(), *value.__bases__]
    layers = [it for it in inner if isinstance(it, _LAYERS)] if depth > 0 else ()
    return any(_has_foreign_code(it, depth - 1) for it in layers)
