"""Prints where this interpreter would find a top-level module. Nothing is imported to tell."""

import sys

# `python -c` would import from the current directory, which may hold anything.
sys.path[:] = [entry for entry in sys.path if entry]


def main() -> None:
    import importlib.util
    import json

    name = sys.argv[1]
    spec = None if name in sys.modules else importlib.util.find_spec(name)
    places = None
    if spec is not None:
        places = list(spec.submodule_search_locations or []) or [spec.origin or ""]
    elif name in sys.modules:
        places = []
    print("\ncachectl:" + json.dumps(places))


main()
