"""The attributes by which a user knows an entry."""

from __future__ import annotations

import re
from typing import Any

import numba

from .node import module_label
from .values import digest, name_of


def attributes_of(compilation: Any) -> dict[str, str]:
    function, (arguments, _) = compilation.function, compilation.signature
    attributes = {
        "module": module_label(function),
        "function": name_of(function),
        "signature": f"({', '.join(map(_type_label, arguments))})",
        "version": numba.__version__,
    }
    if compilation.is_wrapper:
        attributes["kind"] = "wrapper"
    if function.__module__ not in (None, "__main__", "__mp_main__"):
        attributes["package"] = str(function.__module__).partition(".")[0]
    return attributes


def _type_label(kind: Any) -> str:
    """Without addresses, and without text that could be a secret."""
    label = re.sub(r" at 0x[0-9a-f]+|#[0-9a-f]{8,}|<iv=None>", "", str(kind))
    may_hold_secret = re.search(
        r"""['"]|<iv=|Literal(?!\[(int|bool)\])|default=(?![-\d.]|None|True|False)|\d{10}""", label
    )
    return f"{type(kind).__name__}#{digest(label)[:8]}" if may_hold_secret else label[:500]
