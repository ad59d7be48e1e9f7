"""Makes up for a hit: compiles its function after all, with the values that it was loaded for.

A compilation also compiles the function's helpers, and freezes their globals. That a hit does not
shows only if such a global changes later, or if the program inspects a function.
"""

from __future__ import annotations

import builtins
import contextlib
import threading
import weakref
from types import ModuleType
from typing import Any, Iterator

import numpy as np
from numba.core import ir, targetconfig
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock

from . import signals
from .graph import Graph
from .labels import attributes_of
from .node import MISSING, Node
from .report import log

is_running = False

#: While a hit is made up for: by the id of a namespace or cell, the variables that it read there.
_old_variables: dict[int, dict[str, Any]] = {}
#: And by its id, a copy of each array that has changed.
_old_arrays: dict[int, Any] = {}


class Loaded(CompileResult):  # type: ignore[misc]
    """An overload from the store, which lacks the compiler's notes until the program wants them."""

    hit: Hit | None = None

    def note(self, name: str) -> Any:
        owner, compiled = self.hit and self.hit.owner(), None
        if self.hit and owner and not global_compiler_lock.is_locked():
            with global_compiler_lock:
                make_up_for([self.hit], "the program inspects it", [])
                compiled = getattr(owner, "overloads", {}).get(self.signature.args)
        has_notes = compiled is not None and not isinstance(compiled, Loaded)
        return getattr(compiled if has_notes else super(), name)

    metadata = property(lambda self: self.note("metadata"))
    type_annotation = property(lambda self: self.note("type_annotation"))


class Hit:
    """What it takes to compile a function that was loaded."""

    def __init__(self, compilation: Any, graph: Graph) -> None:
        self.owner, self.again = weakref.ref(compilation.owner), compilation.again
        self.inherited, self.attributes = compilation.inherited, attributes_of(compilation)
        self.nodes = graph.nodes[1:]
        slots = zip(graph.subjects, graph.slots)
        self.arrays = [
            (slot.subject, slot.node) for it, slot in slots if isinstance(it, np.ndarray)
        ]
        own = (compilation.owner, compilation.function)
        self.own_slots = [
            slot for it, slot in zip(graph.subjects, graph.slots) if it is own[0] or it is own[1]
        ]
        self.is_made_up_for = False


def make_up_for(hits: list[Hit], why: str, stack: list[Any]) -> None:
    """Empties `hits`. The compilations in `stack` are under way, and are no callers of these."""
    global is_running
    while hits:
        hit = hits.pop(0)
        owner = hit.owner()
        if hit.is_made_up_for or owner is None:
            continue
        hit.is_made_up_for = True
        outer, stack[:], is_running = stack[:], [], True
        try:
            with _values_of(hit.nodes, [(array(), node) for array, node in hit.arrays]):
                with targetconfig.ConfigStack().enter(hit.inherited.as_flags()):
                    hit.again(owner)
        except Exception as error:
            # The code that was loaded is still right.
            signals.pass_on(error)
        finally:
            stack[:], is_running = outer, False
        log("miss", key=None, attributes=hit.attributes, inputs=[], why=why)


def global_value(self: Any, name: str, *, original: Any) -> Any:
    """What the compiler gets for a global, while the program goes on seeing the new value."""
    old = _old_variables.get(id(self.func_id.func.__globals__), {})
    if name not in old:
        return original(self, name)
    return getattr(builtins, name, ir.UNDEFINED) if old[name] is MISSING else _as_it_was(old[name])


def closure_value(self: Any, index: int, *, original: Any) -> Any:
    old = _old_variables.get(id(self.func_id.func.__closure__[index]), {}).get(
        "cell_contents", MISSING
    )
    return original(self, index) if old is MISSING else _as_it_was(old)


def _as_it_was(value: Any, outer_modules: tuple[Any, ...] = ()) -> Any:
    """The same object, unless something in it has changed."""
    if isinstance(value, tuple):
        items = [_as_it_was(it, outer_modules) for it in value]
        is_same = all(old is new for old, new in zip(items, value))
        return value if is_same else tuple.__new__(type(value), items)
    if isinstance(value, ModuleType) and value not in outer_modules:
        read = _old_variables.get(id(vars(value)), {}).items()
        old = {
            it: _as_it_was(was, (*outer_modules, value)) for it, was in read if was is not MISSING
        }
        if any(vars(value).get(name, MISSING) is not old[name] for name in old):
            stand_in = ModuleType(value.__name__)
            vars(stand_in).update(vars(value), **old)
            return stand_in
    return _old_arrays.get(id(value), value)


@contextlib.contextmanager
def _values_of(nodes: list[Node], arrays: list[tuple[Any, Node]]) -> Iterator[None]:
    with contextlib.ExitStack() as undo:
        undo.callback(_old_variables.clear)
        undo.callback(_old_arrays.clear)
        for space, name, old in (binding for node in nodes for binding in node.bindings):
            _old_variables.setdefault(id(getattr(space, "owner", space)), {})[name] = old
        for array, node in arrays:
            _remember(array, node)
        # Python in the compiler reads the real variables, which another thread could see change.
        others = [it for it in threading.enumerate() if it is not threading.current_thread()]
        if all(thread.daemon for thread in others):
            for node in (it for it in nodes if not it.is_compiled):
                _put_back(node, undo)
        yield


def _remember(array: Any, node: Node) -> None:
    state: Any = node.state
    now: Any = array is not None and node.probe and node.probe(array)
    if now and now[0] == state[0] and now[1] != state[1]:
        old = _old_arrays[id(array)] = np.empty_like(array)
        old[...] = np.frombuffer(state[1], array.dtype).reshape(array.shape)


def _put_back(node: Node, undo: contextlib.ExitStack) -> None:
    for space, name, old in node.bindings:
        new = space.get(name, MISSING)
        if (
            old is not MISSING
            and hasattr(space, "__setitem__")
            and new is not (was := _as_it_was(old))
        ):
            undo.callback(
                *((space.pop, name) if new is MISSING else (space.__setitem__, name, new))
            )
            space[name] = was
    for container, old in node.containers:
        if _identities(container) != _identities(old):
            undo.callback(_refill, container, container.copy())
            _refill(container, old)


def _identities(container: Any) -> list[int]:
    return [
        *map(id, container),
        *map(id, container.values() if isinstance(container, dict) else ()),
    ]


def _refill(container: Any, contents: Any) -> None:
    container.clear()
    (getattr(container, "update", None) or container.extend)(contents)
