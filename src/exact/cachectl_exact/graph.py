"""Walks all that the compiler reads for one function, and derives the key from it.

A node is read again only if one of its variables has changed. A function that was compiled before
such a change keeps the old value, so from then on the node's past is a part of each key.
"""

from __future__ import annotations

import enum
import re
import weakref
from types import FunctionType, ModuleType
from typing import Any, Callable

import numpy as np
from numba.core.dispatcher import Dispatcher

from .node import Body, Node
from .numba_objects import read
from .python_objects import read_attribute, read_body
from .trust import IMPURE_NAMES, is_trusted_module
from .values import digest

MAX_NODES = 50_000
#: The walk goes on for a while, so that a later change of what it meets is noticed.
NODES_AFTER_A_REFUSAL = 1000
MAX_INPUTS_RECORDED = 500
_COMPUTE_NAMES = ("getattr", "hasattr", "vars", "__dict__", "exec", "eval")
_OF_EACH_DISPATCHER = frozenset(
    "doc func_code locals overloads py_func targetctx targetoptions typingctx".split()
)


class Slot:
    """One object's node, and what became of those before it."""

    def __init__(self, node: Node, subject: Callable[[], Any], past: str) -> None:
        self.node, self.subject, self.past = node, subject, past
        #: The keys of the outermost lookups that have read this node, and all hits that have.
        self.keys: list[str] = []
        self.hits: list[Any] = []


_slots: dict[tuple[int, str, bool], Slot] = {}
_classes_by_name: dict[tuple[str, str], list[int]] = {}

#: Hits that stand for helpers whose inputs have changed since.
overtaken_hits: list[Any] = []


def _slot_of(subject: Any, part: str, is_compiled: bool, label: str) -> Slot:
    """`part` is "" for the object, "()" for a function's body, or a name for `read_attribute`."""
    identity = (id(subject), part, is_compiled)
    slot = _slots.get(identity)
    if slot is not None and slot.node.is_current(subject):
        return slot
    if part == "()":
        node = read_body(subject, is_compiled)
    elif part:
        node = read_attribute(subject, part, is_compiled)
    else:
        node = read(subject, is_compiled, label)
    if slot is None:
        slot = _slots[identity] = Slot(node, _keep(subject, identity), _number_of_class(subject))
    elif node.digest != slot.node.digest or not _have_same_edges(node, slot.node):
        slot.past = digest("".join([slot.past, slot.node.digest, *slot.keys]))
        overtaken_hits.extend(hit for hit in slot.hits if slot not in hit.own_slots)
        slot.keys, slot.hits = [], []
    slot.node = node
    return slot


def _keep(subject: Any, identity: tuple[int, str, bool]) -> Callable[[], Any]:
    """Sees to it that no other object gets this slot by getting the same id."""
    slots = _slots
    try:
        return weakref.ref(subject, lambda _: slots.pop(identity, None))
    except TypeError:
        return lambda: subject


def _unwrapped(subject: Any) -> Any:
    return subject.function if type(subject) is Body else subject


def _have_same_edges(a: Node, b: Node) -> bool:
    return all(_unwrapped(x) is _unwrapped(y) for (x, _), (y, _) in zip(a.edges, b.edges))


def _number_of_class(subject: Any) -> str:
    """Compiled code raises or returns one class, and not another that looks the same."""
    if not isinstance(subject, type) or not issubclass(subject, (BaseException, tuple, enum.Enum)):
        return ""
    namesakes = _classes_by_name.setdefault((subject.__module__, subject.__qualname__), [])
    if id(subject) not in namesakes:
        namesakes.append(id(subject))
    return str(namesakes.index(id(subject)))


def _can_vary(name: str, value: Any) -> bool:
    """Of a trusted module, only plain values and what can read the outside count."""
    is_plain = isinstance(value, (int, float, complex, str, bytes, tuple, np.ndarray, np.generic))
    return (is_plain and not name.startswith("__")) or name in IMPURE_NAMES


class Graph:
    def __init__(self, call: Node) -> None:
        #: Their order follows from the key, so an entry can refer to them by position.
        self.subjects: list[Any] = []
        self.slots: list[Slot] = []
        self.nodes: list[Node] = [call]
        self.positions: dict[tuple[int, str, bool], int] = {}
        self.parts: list[str] = [call.digest]
        self.refusal: str | None = None
        self.walk()
        self.key = digest(" ".join(self.parts))

    def walk(self) -> None:
        done, limit = 0, MAX_NODES
        while done < len(self.nodes) <= limit:
            node = self.nodes[done]
            if node.refusal and not self.refusal:
                self.refusal, limit = node.refusal, len(self.nodes) + NODES_AFTER_A_REFUSAL
            for (subject, is_compiled), label in zip(node.edges, node.edge_labels):
                part = "()" if type(subject) is Body else ""
                self.visit(subject.function if part else subject, part, is_compiled, label)
            done += 1
            if done == len(self.nodes):
                self.visit_globals_of_text()
                self.visit_named_attributes()
        if done < len(self.nodes):
            self.refusal = self.refusal or f"it reaches more than {MAX_NODES} objects"

    def visit_globals_of_text(self) -> None:
        """Text that is run as code is put together from texts that the key covers."""
        runners = [it for it in zip(self.subjects, self.nodes[1:]) if it[1].runs_text]
        texts = (text for node in self.nodes for text in node.texts) if runners else ()
        words = set(re.findall(r"\w+", " ".join(texts)))
        for function, node in runners:
            for word in sorted(words & {"import", *IMPURE_NAMES}):
                why = f"{node.label} runs text as code, and some text says `{word}`"
                self.refusal = self.refusal or why
            starts = tuple(it for text in node.texts for it in re.findall(r"\w\w+$", text))
            ends = tuple(it for text in node.texts for it in re.findall(r"^\w\w+", text))
            for name in sorted(function.__globals__):
                is_spelled = name in words or name.startswith(starts) or name.endswith(ends)
                may_be_read = is_spelled or (node.reads_any_global and not name.startswith("__"))
                if may_be_read:
                    self.visit_once(function, name, False)

    def visit(self, subject: Any, part: str, is_compiled: bool, label: str) -> None:
        identity = (id(subject), part, is_compiled)
        position = self.positions.get(identity)
        if position is not None:
            self.parts.append(str(position))
            return
        slot = _slot_of(subject, part, is_compiled, label)
        self.positions[identity] = len(self.slots)
        self.subjects.append(subject)
        self.slots.append(slot)
        self.nodes.append(slot.node)
        self.parts.append(slot.node.digest + slot.past)

    def visit_named_attributes(self) -> None:
        """What is passed around could be asked for any name that some code here has."""
        modules = {id(it): it for it in self.subjects if isinstance(it, ModuleType)}
        python = [node for node in self.nodes if node.names and not node.is_compiled]
        if not modules and not python:
            return
        names = set().union(*(node.names | node.texts for node in self.nodes))
        in_python = set().union(*(node.names | node.texts for node in python))
        computes_names = not in_python.isdisjoint(_COMPUTE_NAMES)
        for module in modules.values():
            is_compiled = (id(module), "", False) not in self.positions
            is_trusted = is_trusted_module(module.__name__)
            for name, value in sorted(vars(module).items()):
                if is_trusted:
                    may_be_read = name in names and _can_vary(name, value)
                else:
                    may_be_read = name in names or (computes_names and not name.startswith("__"))
                if may_be_read:
                    self.visit_once(module, f".{name}", is_compiled)
        for subject in list(self.subjects) if python else ():
            if isinstance(subject, type) and not in_python.isdisjoint(vars(subject)):
                self.visit_once(subject, "", False)
            elif isinstance(subject, (FunctionType, Dispatcher)):
                for name in sorted(in_python.intersection(vars(subject)) - _OF_EACH_DISPATCHER):
                    if not name.startswith("_"):
                        self.visit_once(subject, f".{name}", False)

    def visit_once(self, subject: Any, part: str, is_compiled: bool) -> None:
        if (id(subject), part, is_compiled) not in self.positions:
            self.visit(subject, part, is_compiled, "")

    def inputs(self) -> list[tuple[str, str]]:
        """The nearest ones, by the names that the report gives them."""
        inputs: dict[str, str] = {}
        for node, slot in zip(self.nodes, [None, *self.slots]):
            if len(inputs) > MAX_INPUTS_RECORDED:
                inputs["something that it reaches indirectly"] = "#" + self.key[:8]
                break
            for name, value in node.inputs.items():
                # Two closures have the same names.
                while inputs.setdefault(name, value) != value:
                    name += "'"
            if slot is not None and len(slot.past) > 8:
                inputs[f"the past of {node.label} in this process"] = "#" + slot.past[:8]
        return list(inputs.items())
