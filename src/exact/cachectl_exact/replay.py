"""Makes up for a hit: compiles its function after all, with the values that it was loaded for.

A compilation also compiles the function's helpers, and freezes their globals. That a hit does not
shows only if such a global changes later, or if the program inspects a function.
"""

from __future__ import annotations

import contextlib
import threading
import weakref
from typing import Any, Iterator

import numpy as np
from numba.core import targetconfig
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock

from .graph import Graph
from .labels import attributes_of
from .node import MISSING, Node
from .report import log

is_running = False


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
        except Exception:
            # The code that was loaded is still right.
            pass
        finally:
            stack[:], is_running = outer, False
        log("miss", key=None, attributes=hit.attributes, inputs=[], why=why)


@contextlib.contextmanager
def _values_of(nodes: list[Node], arrays: list[tuple[Any, Node]]) -> Iterator[None]:
    """Puts the old values back for a while, unless another thread of the program could see them."""
    with contextlib.ExitStack() as undo:
        others = [it for it in threading.enumerate() if it is not threading.current_thread()]
        if all(thread.daemon for thread in others):
            for space, name, old in (binding for node in nodes for binding in node.bindings):
                new = space.get(name, MISSING)
                can_be_set = hasattr(space, "__setitem__") and old is not MISSING
                if new is not old and new is not MISSING and can_be_set:
                    undo.callback(space.__setitem__, name, new)
                    space[name] = old
            for array, node in arrays:
                _put_back(array, node, undo)
        yield


def _put_back(array: Any, node: Node, undo: contextlib.ExitStack) -> None:
    state: Any = node.state
    if array is None or node.probe is None or not array.flags.writeable:
        return
    now: Any = node.probe(array)
    if now[0] == state[0] and now[1] != state[1]:
        undo.callback(np.copyto, array, array.copy())
        np.copyto(array, np.frombuffer(state[1], array.dtype).reshape(array.shape))
