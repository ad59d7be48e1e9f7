"""Turns compiled code into the bytes of an entry and back, if another process can run it."""

from __future__ import annotations

import copy
import io
import pickle
import re
from typing import Any

import llvmlite.binding as llvm
from numba.cloudpickle import cloudpickle
from numba.core import compiler, serialize, types
from numba.core.dispatcher import Dispatcher
from numba.core.environment import Environment, lookup_environment
from numba.core.runtime import rtsys
from numba.np.ufunc import parallel

from .graph import Graph
from .replay import Loaded

#: A number that is cast to a pointer, or lies where Linux puts the heap and mappings.
_ADDRESS = re.compile(r"inttoptr \(?i64 \d{6,}|i64 (?:9[34]\d{12}|1(?:39|40)\d{12})\b")
_OF_THREADS = re.compile("parallel_|_num_threads|thread_id|do_scheduling|sched")

_resolved_symbols: set[str] = set()

has_loaded_any = False


class Unusable(Exception):
    """Its text says why the code cannot be stored, or cannot be loaded."""


def pack(result: Any, graph: Graph, extra: Any) -> bytes:
    """`result` is a function's `CompileResult`, or the library of a ufunc's wrapper."""
    is_function = isinstance(result, compiler.CompileResult)
    library = result.library if is_function else result
    if is_function and (result.objectmode or result.lifted):
        raise Unusable("it runs in object mode")
    module = library._final_module
    if library.has_dynamic_globals or _ADDRESS.search(str(module)):
        raise Unusable("its code holds an address, as of a large array, a jitclass or a C function")
    declared = [it.name for it in module.functions if it.is_declaration]
    variables = list(module.global_variables)
    declared += [it.name for it in variables if it.is_declaration]
    if any(name.startswith(".numba.unresolved") for name in declared):
        raise Unusable("it is in a recursion across functions or signatures")
    code = library.serialize_using_object_code()
    entry = {
        "code": code,
        "symbols": [name for name in declared if not name.startswith("llvm.")],
        "classes": _classes_copied_into(code[2][0], graph),
        "extra": extra,
    }
    if is_function:
        names = [it.name for it in variables if it.name.startswith("_ZN08NumbaEnv")]
        environments = [result.environment, *filter(None, map(lookup_environment, names))]
        entry["function"] = (_without_notes(result.fndesc), result.signature)
        if "generator(" in str(result.signature.return_type):
            entry["generator"] = _without_notes(_step_of_generator(result))
        entry["environments"] = [(it.env_name, it.consts) for it in environments]
    file = io.BytesIO()
    _Pickler(file, graph).dump(entry)
    return file.getvalue()


def _without_notes(descriptor: Any) -> Any:
    descriptor = copy.copy(descriptor)
    descriptor.typemap = descriptor.calltypes = descriptor.global_dict = descriptor.doc = None
    return descriptor


def _step_of_generator(result: Any) -> Any:
    kind = result.signature.return_type
    step = isinstance(kind, types.Generator) and result.target_context.get_generator_desc(kind)
    if not step or step.env_name != result.fndesc.env_name:
        raise Unusable("it returns the generator of another function")
    return step


def _classes_copied_into(machine_code: bytes, graph: Graph) -> dict[str, type]:
    """Numba copies a class that it cannot import into the code, with an id by which it finds the
    original. So another process must bind that id to its own class."""
    if b"custom_rebuild" in machine_code and b"CPUDispatcher" in machine_code:
        raise Unusable("its code holds a copy of a compiled function")
    tracked = list(cloudpickle._DYNAMIC_CLASS_TRACKER_BY_ID.items())
    classes = {name: kind for name, kind in tracked if name.encode() in machine_code}
    for kind in classes.values():
        if not any(kind is subject for subject in graph.subjects):
            raise Unusable(f"its code holds a copy of the class {kind.__name__}")
    return classes


class _Pickler(serialize.NumbaPickler):  # type: ignore[misc]
    """What the key covers is stored as its position, and loads as the other process's own."""

    def __init__(self, file: io.BytesIO, graph: Graph) -> None:
        super().__init__(file, protocol=4)
        self.positions = {id(subject): at for at, subject in enumerate(graph.subjects)}

    def persistent_id(self, value: Any) -> int | None:
        position = self.positions.get(id(value))
        if position is None and isinstance(value, Dispatcher):
            raise Unusable("it refers to a compiled function that its key does not cover")
        return position


class _Unpickler(pickle.Unpickler):
    def __init__(self, blob: bytes, graph: Graph) -> None:
        super().__init__(io.BytesIO(blob))
        self.subjects = graph.subjects

    def persistent_load(self, position: int) -> Any:
        return self.subjects[position]


class Entry:
    def __init__(self, blob: bytes, graph: Graph) -> None:
        self.fields = _Unpickler(blob, graph).load()
        self.extra = self.fields["extra"]

    def load(self, context: Any, namespace: dict[str, Any]) -> Any:
        global has_loaded_any
        fields, has_loaded_any = self.fields, True
        _resolve(fields["symbols"], context)
        for name, kind in fields["classes"].items():
            if cloudpickle._DYNAMIC_CLASS_TRACKER_BY_ID.setdefault(name, kind) is not kind:
                raise Unusable(f"it was loaded for another class {kind.__name__}")
        if "function" not in fields:
            return context.codegen().unserialize_library(fields["code"])
        descriptor, signature = fields["function"]
        own, *linked = (_environment(namespace, *it) for it in fields["environments"])
        parts: Any = (fields["code"], descriptor, own, signature, False, (), "", [], tuple(linked))
        result = Loaded._rebuild(context, *parts)
        if "generator" in fields:
            # Numba's own cache omits this, and then cannot compile a loop over the generator.
            context.insert_generator(signature.return_type, fields["generator"], [result.library])
        return result


def _resolve(symbols: list[str], context: Any) -> None:
    """LLVM ends the process if it misses a symbol. Refreshing the context takes 0.3 s, which most
    code can do without."""
    rtsys.initialize(context)
    engine = context.codegen()._engine
    for name in symbols:
        if name in _resolved_symbols:
            continue
        start_threads = parallel._launch_threads if _OF_THREADS.search(name) else lambda: None
        for provide in (lambda: None, start_threads, context.refresh):
            provide()
            if engine.is_symbol_defined(name) or llvm.address_of_symbol(name):
                break
        else:
            raise Unusable(f"it needs the symbol {name}, which this process does not have")
        _resolved_symbols.add(name)


def _environment(namespace: dict[str, Any], name: str, constants: list[Any]) -> Any:
    """Only object mode reads an environment's globals, so no module need be imported for them."""
    environment = lookup_environment(name)
    if environment is None:
        environment = Environment._memo[name] = Environment(namespace)
        environment.consts[:], environment.env_name = constants, name
    return environment
