"""cachectl's exact cache for Numba. Every Python compiles this file, so it only waits for Numba."""

import sys

_is_installed = False


def install() -> None:
    """Gives this process the exact cache, from the moment that it imports Numba."""
    global _is_installed
    if _is_installed:
        return
    _is_installed = True
    if "numba" in sys.modules:
        from .loader import attach

        attach()
    else:
        sys.meta_path.insert(0, _NumbaWatcher())  # type: ignore[arg-type]


class _NumbaWatcher:
    def find_spec(self, name: str, path: object = None, target: object = None) -> object:
        if name != "numba":
            return None
        try:
            from .loader import find_numba
        except ImportError:
            # The process has outlived `cachectl run`, and these files.
            return None
        return find_numba(self, path, target)
