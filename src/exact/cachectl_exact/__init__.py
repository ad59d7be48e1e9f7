"""cachectl's exact cache for Numba. Every Python loads this file, so it only waits for Numba."""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from importlib.machinery import ModuleSpec
    from types import ModuleType
    from typing import Any

_is_installed = False


def install() -> None:
    """Gives this process the exact cache, from the moment that it imports Numba."""
    global _is_installed
    if _is_installed:
        return
    _is_installed = True
    if "numba" in sys.modules:
        _attach()
    else:
        sys.meta_path.insert(0, _NumbaWatcher())


class _NumbaWatcher:
    def find_spec(self, name: str, path: "Any" = None, target: "Any" = None) -> "ModuleSpec | None":
        if name != "numba":
            return None
        others = [it for it in sys.meta_path if it is not self and hasattr(it, "find_spec")]
        spec = next(filter(None, (it.find_spec(name, path, target) for it in others)), None)
        if spec is not None and spec.loader is not None:
            spec.loader = _Loader(spec.loader, self)  # type: ignore[assignment]
        return spec


class _Loader:
    """Stands in for Numba's loader until it has run."""

    def __init__(self, loader: "Any", watcher: _NumbaWatcher) -> None:
        self._loader, self._watcher = loader, watcher

    def __getattr__(self, name: str) -> "Any":
        return getattr(self._loader, name)

    def exec_module(self, module: "ModuleType") -> None:
        module.__loader__ = module.__spec__.loader = self._loader  # type: ignore[union-attr]
        self._loader.exec_module(module)
        if self._watcher in sys.meta_path:
            sys.meta_path.remove(self._watcher)
            _attach()


def _attach() -> None:
    try:
        from .report import log_problem
    except ImportError:
        # The process has outlived `cachectl run`, and these files.
        return
    try:
        from .seams import attach

        attach()
    except Exception as error:
        version = getattr(sys.modules["numba"], "__version__", "")
        log_problem(f"the exact cache does not fit Numba {version}, which is left alone: {error!r}")
