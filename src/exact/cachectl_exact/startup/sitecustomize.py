"""Turns the exact cache on in each Python that has this directory in PYTHONPATH."""

import os
import sys

_here = os.path.dirname(os.path.abspath(__file__))
sys.path[:] = [_path for _path in sys.path if os.path.abspath(_path) != _here]

if sys.version_info[:2] >= (3, 8):  # noqa: UP036
    sys.path.insert(0, os.path.dirname(os.path.dirname(_here)))
    try:
        import cachectl_exact

        cachectl_exact.install()
    finally:
        del sys.path[0]

# This file hides the one that would have run.
_own = sys.modules.pop(__name__)
try:
    import sitecustomize  # noqa: F401
except ImportError as _error:
    if getattr(_error, "name", "sitecustomize") != "sitecustomize":
        raise
finally:
    sys.modules.setdefault(__name__, _own)
