"""Says what this interpreter's Numba would look for in a cache."""

import os
import sys


def answer() -> "dict[str, str]":
    import llvmlite
    import numba
    import numpy
    from numba.core.registry import cpu_target

    triple, cpu, features = cpu_target.target_context.codegen().magic_tuple()
    major, minor = sys.version_info[:2]
    config = numba.config
    # These are the variables, over what `.numba_config.yaml` says.
    given = getattr(getattr(config, "_env_reloader", None), "old_environ", os.environ)
    settings = {name: str(given[name]) for name in given if name.startswith("NUMBA_")}
    return {
        **settings,
        "USING_SVML": "1" if getattr(config, "USING_SVML", False) else "",
        "python": f"{major}.{minor}{getattr(sys, 'abiflags', '')}",
        "version": numba.__version__,
        "numpy": numpy.__version__,
        "llvmlite": llvmlite.__version__,
        "triple": triple,
        "cpu": cpu,
        "features": features,
    }
