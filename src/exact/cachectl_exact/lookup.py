"""One compilation: looks for its entry, and else stores what the compiler makes.

All of this runs under Numba's compiler lock. Whatever goes wrong here is a miss.
"""

from __future__ import annotations

import contextlib
import json
import time
import weakref
from typing import Any, Callable, Iterator

import numba
from numba.core import config, entrypoints, targetconfig
from numba.np.ufunc.dufunc import DUFunc

from . import extensions, replay, signals, store, subroutines
from .entry import Entry, Unusable, pack
from .graph import Graph, overtaken_hits
from .labels import attributes_of
from .machine import add_machine
from .node import Node, module_label
from .pins import Inherited, Pin, Use, declared_types, pins_of
from .report import log
from .trust import is_foreign_code
from .values import Describer, Unkeyable, digest, name_of

#: The compilations that are under way, the innermost last.
stack: list[Compilation] = []

#: The functions that the store has, by the symbols of their overloads.
stored_symbols: weakref.WeakValueDictionary[str, Any] = weakref.WeakValueDictionary()


class Compilation:
    """`owner` is a dispatcher, a ufunc's kernel or a callback. `again` really compiles it."""

    def __init__(
        self,
        owner: Any,
        function: Any,
        signature: tuple[Any, Any],
        flags: Any,
        context: Any,
        again: Callable[[Any], object],
    ) -> None:
        self.owner, self.function, self.signature = owner, function, signature
        self.context, self.again = context, again
        self.natural = self.inherited = Inherited.of(flags)
        self.has_debug_info = bool(flags.debuginfo)
        #: Whether it is the loop around a ufunc's kernel, of which `details` says all.
        self.is_wrapper = False
        #: What else the key covers, by name.
        self.details: dict[str, Any] = {}
        try:
            self.argument_text = digest(Describer(True).all(signature[0]))[:32]
        except Unkeyable:
            self.argument_text = str(signature[0])
        #: The helpers that it has used, and the loops that it has added to ufuncs.
        self.uses: dict[tuple[weakref.ref[Any], str], Use] = {}
        self.loops: list[tuple[Any, Any, Inherited]] = []
        self.graph: Graph | None = None
        self.keys: tuple[str, str] | None = None
        self.key_among_pins = ""
        self.loaded: Any = None
        self.why: str | None = None
        self.started = 0.0

    @contextlib.contextmanager
    def under_way(self, is_there: bool) -> Iterator[None]:
        """Around Numba's own method, which asks for `loaded` and then calls `save`."""
        pin = pins_of(self.owner).get(self.argument_text)
        # `recompile` has dropped an overload that was there.
        if pin is not None and (is_there or not pin.is_there):
            self.inherited = pin.inherited
        else:
            pin = None
        if not is_there and not replay.is_running:
            self.look_up(pin)
            if self.loaded is None:
                why = "a global of a helper has changed since it was loaded"
                replay.make_up_for(overtaken_hits, why, stack)
        stack.append(self)
        self.started = time.perf_counter()
        try:
            with contextlib.ExitStack() as scope:
                if self.inherited.text != self.natural.text:
                    scope.enter_context(targetconfig.ConfigStack().enter(self.inherited.as_flags()))
                yield
        finally:
            stack.pop()
            self.tell_callers()

    def tell_callers(self) -> None:
        pin = pins_of(self.owner).get(self.argument_text)
        if not stack:
            return
        uses = stack[-1].uses
        if pin is not None and pin.is_there:
            is_natural = pin.inherited.text == self.natural.text
            own = (weakref.ref(self.owner), self.argument_text)
            uses.setdefault(own, Use(pin.inherited, is_natural, pin.keys))
        for helper, use in (pin.uses if pin is not None and pin.is_there else self.uses).items():
            uses.setdefault(helper, use)

    def walk(self) -> Graph:
        entrypoints.init_all()
        while True:
            extensions.refresh()
            generation, call = extensions.generation, Node("the call", True)
            if not self.is_wrapper:
                call.parts.append(call.edge(self.owner, False))
                call.add("the signature", self.signature)
            call.add("what it inherits from its caller", self.inherited.text)
            for name, value in self.details.items():
                call.add(name, value, False)
            for number, registration in enumerate(extensions.ambient, 1):
                call.add(f"general extension {number} of Numba", registration, False)
            add_machine(call, self.context)
            graph = Graph(call)
            # The walk imports what an overload would, and that may register more.
            extensions.refresh()
            if generation == extensions.generation:
                return graph

    def key_of(self, graph: Graph) -> str:
        # A ufunc takes the first of its loops that fits, so those that it has decide the result.
        ufuncs = [it for it in graph.subjects if isinstance(it, DUFunc)]
        parts = [graph.key, *(str(ufunc.types) for ufunc in ufuncs)]
        helpers = (it for it in graph.subjects if _can_inherit(it) and it is not self.owner)
        parts += [Describer(True).text(declared_types(it)) for it in helpers if it._can_compile]
        options = (getattr(it, "targetoptions", None) for it in graph.subjects if _can_inherit(it))
        has_lines = self.has_debug_info or config.FULL_TRACEBACKS
        if has_lines or any(it and it.get("debug") for it in options):
            parts += [repr(node.lines) for node in graph.nodes]
        return self.named(" ".join(parts))

    def named(self, text: str) -> str:
        name = f"{module_label(self.function)}.{name_of(self.function)}"
        return f"{name[-200:]}-{digest(text)[:40]}"

    def look_up(self, pin: Pin | None) -> None:
        started = time.perf_counter()
        try:
            graph = self.graph = self.walk()
            key = self.key_of(graph)
            if not any(outer.keys for outer in stack):
                for slot in graph.slots:
                    slot.keys.append(key)
            if graph.refusal:
                self.why = f"it cannot be cached, since {graph.refusal}"
                return
            # Code that calls helpers with another caller's options is right only among them.
            helpers = [it for it in graph.subjects if _can_inherit(it) and it is not self.owner]
            pinned = [
                (at, text, pin.inherited.text)
                for at, helper in enumerate([*helpers, subroutines.ALL])
                for text, pin in sorted(pins_of(helper).items())
            ]
            self.key_among_pins = self.named(f"{key}{pinned}") if pinned else key
            self.keys = (key, key)
            own = [pin.keys[1]] if pin is not None and pin.keys and pin.keys[0] == key else []
            for candidate in dict.fromkeys([*own, key, self.key_among_pins]):
                reply, blob = store.ask({"action": "get", "key": candidate})
                if blob and self.load(Entry(blob, graph), graph, candidate):
                    # A caller's time includes that of the helpers that it compiled.
                    saved = reply["seconds"] - (time.perf_counter() - started) if pin is None else 0
                    return log("hit", key=candidate, saved_seconds=max(saved, 0))
        except (Unusable, store.StoreError) as error:
            self.why = str(error)
        except Exception as error:
            signals.pass_on(error)
            self.why = f"looking it up failed with {type(error).__name__}"

    def load(self, entry: Entry, graph: Graph, key: str) -> bool:
        uses, loops = entry.extra
        for helper, text, use in uses:
            pin = pins_of(helper).get(text)
            if pin is not None and pin.inherited.text != use.inherited.text:
                self.why = "a helper has inherited other options from an earlier caller"
                return False
        for ufunc, signature, inherited in loops:
            with targetconfig.ConfigStack().enter(inherited.as_flags()):
                if signature.args not in [known.args for known in ufunc._dispatcher.overloads]:
                    ufunc._compile_for_argtys(signature.args)
        self.loaded = entry.load(self.context, self.function.__globals__)
        self.note_symbol(self.loaded)
        self.why, self.keys = None, self.keys and (self.keys[0], key)
        hit = replay.Hit(self, graph)
        if not self.is_wrapper:
            self.loaded.hit = hit
        for slot in graph.slots:
            slot.hits.append(hit)
        for helper, text, use in uses:
            stand_in = None if helper is subroutines.ALL else hit
            pins_of(helper).setdefault(text, Pin(use.inherited, use.keys, stand_in))
            self.uses[weakref.ref(helper), text] = use
        self.pin(hit)
        return True

    def note_symbol(self, result: Any) -> None:
        if not self.is_wrapper:
            stored_symbols[result.fndesc.mangled_name] = self.function

    def pin(self, hit: replay.Hit | None) -> None:
        pin = pins_of(self.owner)[self.argument_text] = Pin(self.inherited, self.keys, hit)
        pin.is_there, pin.uses, pin.caller = True, self.uses, None

    def save(self, result: Any) -> None:
        seconds, graph = time.perf_counter() - self.started, self.graph
        subroutines.add_linked(getattr(result, "library", result), self.uses)
        if self.keys is not None and not all(use.is_natural for use in self.uses.values()):
            self.keys = (self.keys[0], self.key_among_pins)
        self.pin(None)
        if replay.is_running:
            return
        attributes, inputs, is_stored = attributes_of(self), graph.inputs() if graph else [], False
        try:
            if graph is not None and self.keys is not None:
                request = {"action": "put", "key": self.keys[1], "seconds": seconds}
                blob = self.pack(result, graph)
                store.ask({**request, "attributes": attributes, "inputs": json.dumps(inputs)}, blob)
                is_stored = True
                self.note_symbol(result)
        except Unusable as error:
            self.why = f"it cannot be cached, since {error}"
        except store.StoreError as error:
            log("cannot-store", text=str(error))
        except Exception as error:
            signals.pass_on(error)
            self.why = f"storing it failed with {type(error).__name__}"
        # Numba's own functions are cached where they can be, but are not the user's concern.
        if is_stored or is_foreign_code(self.function):
            key = self.keys and self.keys[1]
            log("miss", key=key, attributes=attributes, inputs=inputs, why=self.why)

    def pack(self, result: Any, graph: Graph) -> bytes:
        if self.walk().key != graph.key:
            self.keys = pins_of(self.owner)[self.argument_text].keys = None
            raise Unusable("what it reads changed while it was compiled")
        known = {id(subject) for subject in [*graph.subjects, subroutines.ALL]}
        uses = [(it(), text, use) for (it, text), use in self.uses.items() if id(it()) in known]
        ufuncs = {id(it._dispatcher): it for it in graph.subjects if isinstance(it, DUFunc)}
        loops = [(ufuncs[id(it[0])], *it[1:]) for it in self.loops if id(it[0]) in ufuncs]
        return pack(result, graph, (uses, loops))


def _can_inherit(subject: Any) -> bool:
    return isinstance(subject, numba.core.dispatcher.Dispatcher)
