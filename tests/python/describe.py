"""Prints what Python's own pickle reads from every kernel index under a directory."""

import json
import pickle
import sys
from pathlib import Path


def spell(signature):
    if isinstance(signature, str):
        return signature
    if isinstance(signature, tuple):
        return "(" + ", ".join(argument.name for argument in signature) + ")"
    return f"{spell(signature.args)} -> {signature.return_type.name}"


described = {}
for path in Path(sys.argv[1]).rglob("*.nbi"):
    if not path.name.startswith("guf-"):
        with path.open("rb") as file:
            version = pickle.load(file)
            _, overloads = pickle.load(file)
        described[str(path.with_suffix(""))] = {
            "version": [version],
            "signature": sorted({spell(key[0]) for key in overloads}),
            "cpu": sorted({key[1][1] for key in overloads}),
        }
print(json.dumps(described))
