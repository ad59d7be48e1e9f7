"""Generates Numba programs, deletes or damages some of their exact entries, and runs them again.

Usage: exact_evictions.py CACHECTL SEED|FIRST-LAST…. Prints a tally, and exits 1 if a start differs
from one with no cache. For every fourth seed, two starts then share the store at once.
"""

import collections
import json
import os
import random
import shutil
import sys
import tempfile
from pathlib import Path

import forked
from numba_programs import MODULES, Program

CACHECTL = os.path.abspath(sys.argv[1])


def evict(rng, store, tally):
    share = rng.uniform(0.1, 0.7)
    for file in sorted(store.glob("*/*.cachectl")):
        if rng.random() < share:
            tally["entries removed"] += 1
            file.unlink() if rng.random() < 0.9 else os.truncate(file, file.stat().st_size // 2)


def trial(seed, tally):
    rng, root = random.Random(seed), Path(tempfile.mkdtemp(prefix=f"seed-{seed}-")).resolve()
    forked.write(root, Program(rng).files)
    script, paths = root / "project/main.py", [root / it for it in reversed(MODULES)]
    right = forked.run(script, paths, {"NUMBA_CACHE_DIR": str(root / "cache")})
    tally["programs" if right is not None else "fail with no cache"] += 1
    store = root / "store"
    steps = ["cold", "warm", "evicted" if seed % 4 else "two at once", "warm again"]
    for step in steps if right is not None else ():
        if step in ("evicted", "two at once"):
            evict(rng, store, tally)
        variables = forked.exact(CACHECTL, store)
        starts = [
            forked.start(script, paths, variables) for _ in range(1 + (step == "two at once"))
        ]
        if [wait() for wait in starts] != [right] * len(starts):
            print(f"seed {seed} is wrong when {step}; see {root}", file=sys.stderr)
            tally["wrong"] += 1
            return
        for event in forked.logged(store):
            is_refusal = "cannot be cached" in (event.get("why") or "")
            tally[f"{step}: {'cannot be cached' if is_refusal else event['event']}"] += 1
            if step.startswith("warm") and event["event"] != "hit" and not is_refusal:
                print(
                    f"seed {seed} misses when {step}: {event['attributes']} {event['why']}",
                    file=sys.stderr,
                )
    shutil.rmtree(root)


def main():
    forked.prepare()
    tally = collections.Counter({"wrong": 0})
    for first, _, last in (seeds.partition("-") for seeds in sys.argv[2:]):
        for seed in range(int(first), int(last or first) + 1):
            trial(seed, tally)
    print(json.dumps(tally, sort_keys=True))
    sys.exit(tally["wrong"] > 0)


main()
