"""Pins the options of Numba's subroutines, such as the one that divides complex numbers.

Numba compiles each once in a process, with the `fastmath` of the function that first needs it. So
they are helpers like any other, and one object stands for them all.
"""

from __future__ import annotations

import weakref
from typing import Any

from .pins import Inherited, Pin, Use, pins_of
from .values import Describer, Unkeyable, digest


class _Subroutines:
    def __reduce__(self) -> str:
        return "ALL"


ALL = _Subroutines()


def context_for(context: Any, impl: Any, signature: Any, uses: dict[Any, Use]) -> Any:
    """The context with the options that the subroutine has, or would have but for a hit."""
    closure = tuple(cell.cell_contents for cell in impl.__closure__ or ())
    place = (impl.__module__, impl.__qualname__, impl.__code__.co_code, impl.__code__.co_names)
    identity = (place, signature, type(context.error_model), closure)
    try:
        name = digest(Describer(False).text(identity))
    except (Unkeyable, RecursionError):
        name = digest(repr(identity))
    options = {"fastmath": context.fastmath, "enable_boundscheck": context.enable_boundscheck}
    flags = sorted(getattr(context.fastmath, "flags", None) or ())
    natural = Inherited(f"{flags} {bool(context.enable_boundscheck)}", options)
    inherited = pins_of(ALL).setdefault(name, Pin(natural, None)).inherited
    use = Use(inherited, inherited.text == natural.text, None)
    for known in (uses, vars(context.active_code_library).setdefault("_cachectl_uses", {})):
        known.setdefault((weakref.ref(ALL), name), use)
    return context if use.is_natural else context.subtarget(**inherited.values)


def add_linked(library: Any, uses: dict[Any, Use]) -> None:
    """Adds those in code that Numba compiled for an earlier function, as it does for overloads."""
    pending, seen = [library], {id(library)}
    while pending:
        library = pending.pop()
        for subroutine, use in vars(library).get("_cachectl_uses", {}).items():
            if uses.setdefault(subroutine, use).is_natural:
                uses[subroutine] = use
        for linked in library._linking_libraries:
            if id(linked) not in seen:
                seen.add(id(linked))
                pending.append(linked)
