"""Fingerprints against the tests' independent script, and `cost` eviction against `lru`."""

import json
import runpy
import subprocess
from pathlib import Path

from harness import REPO, median_ms, report


def workflow(scratch: Path) -> None:
    schema = "Schema[Attribute[name=id, type=long], Attribute[name=amount, type=double]]"
    operators = [
        {"id": f"op{n}", "exec": f"amount > {n}", "outputs": [{"port": 0, "schema": schema}]}
        for n in range(200)
    ]
    links = [{"from": {"id": f"op{n}"}, "to": {"id": f"op{n + 1}"}} for n in range(199)]
    plan, file = {"operators": operators, "links": links}, scratch / "chain.json"
    file.write_text(json.dumps(plan))
    command = ["cargo", "bench", "--locked", "--quiet", "--bench", "workflow", "--", str(file)]
    ours, cost, lru = map(float, subprocess.check_output(command, cwd=REPO, text=True).split())
    fingerprints = runpy.run_path(str(REPO / "tests/python/fingerprints.py"))["fingerprints"]
    theirs = median_ms(lambda: fingerprints(plan), 10)
    report(
        "fingerprints and lookups of 200 ports, to Python's fingerprints", ours, theirs, "ms", 0.2
    )
    report("recompute time lost by `cost` eviction, to `lru`", cost, lru, "s", 1)
