"""Prints what this interpreter's Numba would look for in a cache."""

import sys

# `python -c` would import from the current directory, which may hold anything.
sys.path[:] = [entry for entry in sys.path if entry]


def main() -> None:
    import json

    import numba
    from numba.core.registry import cpu_target

    triple, cpu, features = cpu_target.target_context.codegen().magic_tuple()
    major, minor = sys.version_info[:2]
    answer = {
        "python": f"{major}.{minor}{getattr(sys, 'abiflags', '')}",
        "numba": numba.__version__,
        "target": {"triple": triple, "cpu": cpu, "features": features},
    }
    print("\ncachectl:" + json.dumps(answer))


main()
