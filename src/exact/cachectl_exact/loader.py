"""Attaches the exact cache as soon as Numba has been imported."""

from __future__ import annotations

import sys
from types import ModuleType
from typing import Any

from .report import log_problem


def find_numba(watcher: Any, path: Any, target: Any) -> Any:
    others = [it for it in sys.meta_path if it is not watcher and hasattr(it, "find_spec")]
    spec = next(filter(None, (it.find_spec("numba", path, target) for it in others)), None)
    if spec is not None and spec.loader is not None:
        spec.loader = _Loader(spec.loader, watcher)  # type: ignore[assignment]
    return spec


class _Loader:
    """Stands in for Numba's loader until it has run."""

    def __init__(self, loader: Any, watcher: Any) -> None:
        self._loader, self._watcher = loader, watcher

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        module.__loader__ = module.__spec__.loader = self._loader  # type: ignore[union-attr]
        self._loader.exec_module(module)
        if self._watcher in sys.meta_path:
            sys.meta_path.remove(self._watcher)
            attach()


def attach() -> None:
    try:
        from . import seams

        seams.attach()
    except Exception as error:
        version = getattr(sys.modules["numba"], "__version__", "")
        log_problem(f"the exact cache does not fit Numba {version}, which is left alone: {error!r}")
