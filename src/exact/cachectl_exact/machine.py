"""The inputs that all functions of a process share: versions, the CPU and Numba's settings."""

from __future__ import annotations

import functools
import importlib.util
import re
import sys
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config, target_extension

from .node import Node
from .values import digest, shown

#: Raise this whenever the same key could stand for another entry.
ENTRY_FORMAT = 1

#: Any setting that is not known to be harmless is in the key.
_HARMLESS = re.compile(
    "^_|CUDA|NUM_THREADS|^THREADING_LAYER|^CACHE_|^DEBUG_CACHE|^COLOR_|^HIGHLIGHT_|^GDB_|^SHOW_HELP"
    "|^DEVELOPER_MODE|^DISABLE_PERFORMANCE_WARNINGS|^FUNCTION_CACHE_SIZE|^CPU_|^ENABLE_SYS_MONITORING"
)

#: With one of these, the user wants to watch the compiler at work.
_SHOWS_COMPILING = re.compile(
    "^DUMP_|^DEBUG$|^DEBUG_(ARRAY|FRONTEND|INLINE|TYPEINFER)|^ANNOTATE|^HTML|^PARALLEL_DIAGNOSTICS"
    "|^LLVM_PASS_TIMINGS|^CHROME_TRACE|^TRACE|^JIT_COVERAGE"
)


def add_machine(call: Node, target_context: Any) -> None:
    # The compiler reads the environment again, just before it starts.
    config.reload_config()
    settings = tuple((name, repr(vars(config)[name])) for name in _setting_names(len(vars(config))))
    target = (*target_context.codegen().magic_tuple(), target_extension.current_target())
    text, inputs, refusal = _describe(settings, target)
    call.parts.append(text)
    call.inputs.update(inputs)
    if refusal:
        call.refuse(refusal)


@functools.lru_cache(maxsize=1)
def _setting_names(_count: int) -> list[str]:
    return sorted(name for name in vars(config) if name.isupper() and not _HARMLESS.search(name))


@functools.lru_cache(maxsize=1)
def _describe(settings: Any, target: tuple[str, ...]) -> tuple[str, dict[str, str], str | None]:
    inputs = {
        "the format of the exact cache": str(ENTRY_FORMAT),
        "Python": ".".join(map(str, sys.version_info[:3])) + sys.abiflags,
        "Numba": numba.__version__,
        "NumPy": np.__version__,
        "llvmlite": llvmlite.__version__,
        # Without it, linear algebra does not compile.
        "SciPy": "installed" if _has_scipy() else "missing",
        "the platform": target[0],
        "the CPU": target[1],
        "the CPU's features": "#" + digest(" ".join(target[2:]))[:8],
    }
    text = digest(repr((inputs, settings, target)))
    for name, value in settings:
        inputs[f"Numba's setting {name}"] = shown(vars(config)[name], value)
    watching = [it for it, _ in settings if _SHOWS_COMPILING.search(it) and vars(config)[it]]
    watching += [it for it, value in settings if it.startswith("DEBUG_PRINT") and value != "'none'"]
    return (
        text,
        inputs,
        f"Numba's setting {watching[0]} shows the compilation" if watching else None,
    )


def _has_scipy() -> bool:
    try:
        return importlib.util.find_spec("scipy") is not None
    except ValueError:
        return False
