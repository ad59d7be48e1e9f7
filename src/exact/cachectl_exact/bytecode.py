"""Finds in a function's bytecode what it reads from outside itself."""

from __future__ import annotations

import opcode
import sys
from types import CodeType
from typing import Any, Iterator

_NAMES = opcode.opname
_CONSTANT_LOADS = frozenset(opcode.hasconst)
_IS_311, _IS_312 = sys.version_info >= (3, 11), sys.version_info >= (3, 12)


class Reads:
    """Of one code object and those nested in it. Paths and line numbers are left out."""

    def __init__(self, code: CodeType) -> None:
        #: A global's or a free variable's name, and the attributes that are then taken of it.
        self.globals: dict[tuple[str, ...], None] = {}
        self.cells: dict[tuple[str, ...], None] = {}
        #: A module's name, its level, and the names that are imported from it.
        self.imports: list[tuple[str, int, tuple[str, ...]]] = []
        #: All that could be the name of an attribute.
        self.names: set[str] = set()
        self.lines: list[object] = []
        self.contents = self.scan(code, frozenset(code.co_freevars))

    def scan(self, code: CodeType, outer_cells: frozenset[str]) -> tuple[Any, ...]:
        chain: list[str] = []
        chains, constants = self.globals, {}
        latest: tuple[Any, Any] = (None, None)
        for operation, argument in instructions(code):
            name = _NAMES[operation]
            if chain and name in ("LOAD_ATTR", "LOAD_METHOD"):
                chain.append(code.co_names[argument >> (_IS_312 and name == "LOAD_ATTR")])
                continue
            if chain:
                chains[tuple(chain)], chain = None, []
            if name in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"):
                shift = _IS_311 and name == "LOAD_GLOBAL"
                chains, chain = self.globals, [code.co_names[argument >> shift]]
            elif name.startswith("LOAD_") and name.endswith("DEREF"):
                cell = cell_name(code, argument)
                chains, chain = self.cells, [cell] if cell in outer_cells else []
            elif name == "IMPORT_NAME":
                self.imports.append((code.co_names[argument], latest[0], latest[1] or ()))
            elif name == "LOAD_SMALL_INT":
                latest = (latest[1], argument)
            elif operation in _CONSTANT_LOADS:
                # A docstring is a constant that is never loaded.
                constants[argument] = code.co_consts[argument]
                latest = (latest[1], constants[argument])
        for at, constant in constants.items():
            if isinstance(constant, CodeType):
                constants[at] = self.scan(constant, outer_cells & set(constant.co_freevars))
        self.names.update(code.co_names)
        self.lines += [code.co_filename, code.co_firstlineno]
        self.lines.append(getattr(code, "co_linetable", None) or code.co_lnotab)
        names = (code.co_name, code.co_names, code.co_varnames, code.co_cellvars, code.co_freevars)
        return (
            (code.co_code, getattr(code, "co_exceptiontable", b""), code.co_flags),
            (code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount),
            ascii(names).encode(),
            tuple(constants.items()),
        )


def instructions(code: CodeType) -> Iterator[tuple[int, int]]:
    """As `dis.get_instructions`, in a twentieth of its time."""
    bytecode, high = code.co_code, 0
    for operation, low in zip(bytecode[::2], bytecode[1::2]):
        if operation == opcode.EXTENDED_ARG:
            high = (high | low) << 8
        elif _NAMES[operation] not in ("CACHE", "NOP"):
            yield operation, high | low
            high = 0


def cell_name(code: CodeType, argument: int) -> str:
    if _IS_311:
        return str(code._varname_from_oparg(argument))  # type: ignore[attr-defined]
    return (code.co_cellvars + code.co_freevars)[argument]
