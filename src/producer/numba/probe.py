"""Says what this interpreter's Numba would look for in a cache."""

import sys


def answer() -> "dict[str, str]":
    import llvmlite
    import numba
    import numpy
    from numba.core.registry import cpu_target

    triple, cpu, features = cpu_target.target_context.codegen().magic_tuple()
    major, minor = sys.version_info[:2]
    return {
        "python": f"{major}.{minor}{getattr(sys, 'abiflags', '')}",
        "version": numba.__version__,
        "numpy": numpy.__version__,
        "llvmlite": llvmlite.__version__,
        "triple": triple,
        "cpu": cpu,
        "features": features,
    }
