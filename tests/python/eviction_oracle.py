"""Generates Numba programs, evicts a part of their caches, and asks Numba whether they still work.

Usage: eviction_oracle.py CACHECTL SEED|FIRST-LAST…. Prints a tally, and exits 1 if a program that
works twice from an empty cache fails after an eviction. Where an eviction leaves the cache empty or
whole, those two starts have tried that state already.
"""

import collections
import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import forked
from numba_programs import MODULES, Program


def run(root, cache_dir):
    paths = [root / it for it in reversed(MODULES)]
    return forked.run(root / "project/main.py", paths, {"NUMBA_CACHE_DIR": cache_dir})


def cachectl(*words):
    ran = subprocess.run([sys.argv[1], *map(str, words), "--json"], capture_output=True, text=True)
    assert ran.returncode < 2, ran.stderr
    return json.loads(ran.stdout)


def cache_files(root):
    return {file: file.read_bytes() for file in root.rglob("*.nb[ic]")}


def restore(root, files):
    for file in cache_files(root):
        file.unlink()
    for file, contents in files.items():
        file.write_bytes(contents)


def evict(rng, root, kind):
    entries = cachectl("inspect", "--sort", "name", root)["entries"]
    if not entries:
        return {"removed": [], "kept": []}
    for entry in entries:
        then = time.time() - rng.uniform(1, 60) * 86400
        for file in entry["files"]:
            os.utime(Path(entry["dir"], file), (then, then))
    some, part = rng.choice(entries), rng.uniform(0.2, 0.9)
    if kind == "broken":
        file = Path(some["dir"], rng.choice(some["files"]))
        times = file.stat()
        os.truncate(file, rng.choice([0, times.st_size // 2, times.st_size - 1]))
        os.utime(file, (times.st_atime, times.st_mtime))
    policy = ["--policy", rng.choice(["lru", "fifo"])]
    words = {
        "age": ["gc", "--max-age", f"{int(60 * part)}d"],
        "entries": ["gc", "--max-entries", int(len(entries) * part), *policy],
        "size": ["gc", "--max-size", int(sum(e["disk_bytes"] for e in entries) * part), *policy],
        "files": ["gc", "--max-files", int(sum(len(e["files"]) for e in entries) * part)],
        "broken": ["gc", "--broken"],
        "entry": ["clear", "--entry", some["id"]],
        "module": ["clear", "--where", f"module={some['attrs']['module'][0]}"],
        "directory": ["gc", "--max-age", "1h"],
    }[kind] + [some["dir"] if kind == "directory" else root]
    predicted, outcome = cachectl(*words, "--dry-run"), cachectl(*words)
    assert {**predicted, "dry_run": False} == outcome, (predicted, outcome)
    return outcome


def trial(seed, tally):
    rng, root = random.Random(seed), Path(tempfile.mkdtemp(prefix=f"seed-{seed}-")).resolve()
    program, cache_dir = Program(rng), rng.choice(["", "", str(root / "cache")])
    forked.write(root, program.files)
    right = run(root, cache_dir)
    works = right is not None and run(root, cache_dir) == right
    tally["work from an empty cache" if works else "fail from an empty cache"] += 1
    if works:
        tally.update(f"with {kind}" for kind in set(program.kinds))
        # One process filled the cache, so no symbol can stand for two functions.
        codes = [it["code"] for e in cachectl("verify", root)["entries"] for it in e["findings"]]
        tally["false alarms"] += "symbol-collision" in codes
    kinds = ["age", "entries", "size", "files", "broken", "entry", "module", "directory"]
    if len(program.roots) > 1 and not cache_dir:
        # The promise holds only if the paths include some cache of each project.
        kinds[-1] = "entry"
    whole = cache_files(root)
    for kind in kinds if works else ():
        restore(root, whole)
        outcome = evict(rng, root, kind)
        tally["evictions"] += 1
        tally["entries removed"] += len(outcome["removed"])
        tally["removed as tied"] += sum(e["reason"] == "tied" for e in outcome["removed"])
        tally["kept as tied"] += sum(k["entries"] for k in outcome["kept"] if k["why"] == "tied")
        left = cache_files(root)
        state = "whole" if left == whole else "a part" if left else "nothing"
        tally[f"evictions that left {state}"] += 1
        if state == "a part" and [run(root, cache_dir) for _ in range(2)] != [right, right]:
            gone = [entry["name"] for entry in outcome["removed"]]
            print(f"seed {seed} fails after '{kind}' removed {gone}; see {root}", file=sys.stderr)
            tally["broken by an eviction"] += 1
            return
    shutil.rmtree(root)


def main():
    forked.prepare()
    tally = collections.Counter({"broken by an eviction": 0, "false alarms": 0})
    for first, _, last in (seeds.partition("-") for seeds in sys.argv[2:]):
        for seed in range(int(first), int(last or first) + 1):
            trial(seed, tally)
    print(json.dumps(tally, sort_keys=True))
    sys.exit(tally["broken by an eviction"] + tally["false alarms"] > 0)


main()
