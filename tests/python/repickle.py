"""Rewrites every cache file in a directory under another pickle protocol."""

import pickle
import sys
from pathlib import Path

protocol = int(sys.argv[2])
for path in Path(sys.argv[1]).glob("*.nb[ic]"):
    with path.open("rb") as file:
        values = [pickle.load(file) for _ in range(2 if path.suffix == ".nbi" else 1)]
    path.write_bytes(b"".join(pickle.dumps(value, protocol) for value in values))
