"""Generates Numba programs, evicts a part of their caches, and asks Numba whether they still work.

Usage: eviction_oracle.py CACHECTL SEED|FIRST-LAST…. Prints a tally, and exits 1 if a program that
works twice from an empty cache fails after an eviction.
"""

import collections
import json
import os
import random
import runpy
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

from numba.core import config
from numba.core.registry import cpu_target

HEAD = "import numpy as np\nfrom numba import guvectorize, njit, prange, vectorize\n"
KINDS = (
    "plain plain parallel parallel closure closure lambda lambda arms arms twice "
    "recursive retyped gufunc ufunc"
).split()


class Program:
    """Modules of functions from an integer to an integer, each free to call earlier ones."""

    def __init__(self, rng):
        self.rng, self.files, self.calls, self.entry_points = rng, {}, [], []
        modules = rng.sample(["alpha", "beta", "pkg.gamma", "pkg.sub.delta"], rng.randint(1, 3))
        imports = ""
        for module in [*modules, "main"]:
            self.text = HEAD + imports
            self.local = []
            for _ in range(rng.randint(1, 3)):
                name = f"f{len(self.calls) + len(self.local)}"
                getattr(self, "add_" + rng.choice(KINDS))(name)
            self.calls += self.local
            imports += f"from {module} import *\n"
            self.files[module.replace(".", "/") + ".py"] = self.text
        used = rng.sample(self.calls, rng.randint((len(self.calls) + 1) // 2, len(self.calls)))
        both = " + 7 * ".join(f"{rng.choice(self.calls)}(x)" for _ in range(3))
        self.files["main.py"] += (
            f"def top(x): return {both}\n"
            f"print({', '.join(f'{name}(5)' for name in used)}, {self.jit(0.5)}(top)(5))\n"
        )
        self.files.update({"pkg/__init__.py": "", "pkg/sub/__init__.py": ""})

    def jit(self, cached=0.9, more=""):
        return f"njit(cache={self.rng.random() < cached}{more})"

    def value(self, of="x"):
        """Now and then too long for LLVM to inline, so that the symbol reaches the callers."""
        rng, known = self.rng, self.calls + self.local
        terms = [f"{of} * {rng.randint(2, 99)}"]
        terms += [f"{name}({of})" for name in rng.sample(known, min(len(known), rng.randint(0, 2)))]
        if rng.random() < 0.6:
            terms += [f"{rng.randint(999, 9999)} // ({of} + {n})" for n in range(1, 14)]
        return f"({' + '.join(terms)}) % 10007"

    def define(self, text, *names):
        self.text += text
        self.local += names

    def add_plain(self, name):
        self.define(f"@{self.jit()}\ndef {name}(x): return {self.value()}\n", name)

    def add_parallel(self, name):
        loop = f"    t = 0\n    for i in prange(3): t += x * {self.rng.randint(2, 99)} + 1\n"
        head = f"@{self.jit(more=', parallel=True')}\ndef {name}(x):\n"
        self.define(f"{head}{loop}    return t + {self.value()}\n", name)

    def add_closure(self, name):
        inner = (
            f"    @{self.jit()}\n    def inner(x): return n * {self.value()}\n    return inner\n"
        )
        made = f"{name}a, {name}b = make_{name}(2), make_{name}(3)\n"
        self.define(f"def make_{name}(n):\n{inner}{made}", name + "a", name + "b")

    def add_lambda(self, name):
        for name in (name + "a", name + "b"):  # noqa: B020
            self.define(f"{name} = {self.jit()}(lambda x: {self.value()})\n", name)

    def add_arms(self, name):
        jit = self.jit()
        first, second = (
            f"        @{jit}\n        def arm(x): return {self.value()}\n" for _ in "ab"
        )
        made = f"{name}a, {name}b = make_{name}(True), make_{name}(False)\n"
        text = f"def make_{name}(first):\n    if first:\n{first}    else:\n{second}    return arm\n"
        self.define(text + made, name + "a", name + "b")

    def add_twice(self, name):
        for alias in (name + "a", name + "b"):
            text = f"@njit(cache=True)\ndef {name}(x): return {self.value()}\n{alias} = {name}\n"
            self.define(text, alias)

    def add_recursive(self, name):
        body = f"{self.value()} if x < 4 else {name}(x - 2) + 1"
        self.define(f"@{self.jit()}\ndef {name}(x): return {body}\n", name)

    def add_retyped(self, name):
        """The overload for the narrow type cannot be loaded, which a cached caller hides."""
        root = f"    if a[i] != i: a[i] = {name}_root(a, a[i])\n    return a[i]\n"
        call = f"x + np.int64({name}_root(np.zeros(1, np.uint64), np.uint32(0)))"
        text = f"@njit(cache=True)\ndef {name}_root(a, i):\n{root}"
        self.define(f"{text}@njit(cache=True)\ndef {name}(x): return {call}\n", name)

    def add_gufunc(self, name):
        head = "@guvectorize(['void(i8[:], i8[:])'], '(n)->(n)', cache=True)\n"
        kernel = f"def {name}(a, out): out[0] = {self.value('a[0]')}\n"
        self.define(f"{head}{kernel}print({name}(np.full(1, 5)))\n")
        self.add_plain(name + "p")

    def add_ufunc(self, name):
        text = f"@vectorize(['i8(i8)'], cache=True)\ndef {name}(x): return {self.value()}\n"
        self.define(text, name)


def run(project, cache_dir):
    """The program's output, or None if it fails. A fork saves importing Numba again."""
    with tempfile.TemporaryFile("w+") as output:
        sys.stdout.flush()
        if not (child := os.fork()):
            try:
                os.dup2(output.fileno(), 1)
                os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
                os.environ["NUMBA_CACHE_DIR"] = cache_dir
                config.reload_config()
                sys.path.insert(0, str(project))
                runpy.run_path(str(project / "main.py"), run_name="__main__")
                sys.stdout.flush()
                os._exit(0)
            finally:
                os._exit(1)
        failed = os.waitpid(child, 0)[1]
        output.seek(0)
        return None if failed else output.read()


def cachectl(*words):
    ran = subprocess.run([sys.argv[1], *map(str, words), "--json"], capture_output=True, text=True)
    assert ran.returncode < 2, ran.stderr
    return json.loads(ran.stdout)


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
        os.truncate(file, times.st_size - 1)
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
    project, cache_dir = root / "project", rng.choice(["", "", str(root / "cache")])
    for name, text in Program(rng).files.items():
        (project / name).parent.mkdir(parents=True, exist_ok=True)
        (project / name).write_text(text)
    right = run(project, cache_dir)
    works = right is not None and run(project, cache_dir) == right
    tally["work from an empty cache" if works else "fail from an empty cache"] += 1
    kinds = ["age", "entries", "size", "files", "broken", "entry", "module", "directory"]
    for kind in (kinds[seed % 8], rng.choice(kinds)) if works else ():
        outcome = evict(rng, root, kind)
        tally["evictions"] += 1
        tally["entries removed"] += len(outcome["removed"])
        tally["removed as tied"] += sum(e["reason"] == "tied" for e in outcome["removed"])
        tally["kept as tied"] += sum(k["entries"] for k in outcome["kept"] if k["why"] == "tied")
        if [run(project, cache_dir) for _ in range(2)] != [right, right]:
            gone = [entry["name"] for entry in outcome["removed"]]
            print(f"seed {seed} fails after '{kind}' removed {gone}; see {root}", file=sys.stderr)
            tally["broken by an eviction"] += 1
            return
    shutil.rmtree(root)


def main():
    warnings.simplefilter("ignore")
    sys.dont_write_bytecode = True
    cpu_target.target_context.refresh()
    tally = collections.Counter({"broken by an eviction": 0})
    for first, _, last in (seeds.partition("-") for seeds in sys.argv[2:]):
        for seed in range(int(first), int(last or first) + 1):
            trial(seed, tally)
    print(json.dumps(tally))
    sys.exit(tally["broken by an eviction"] > 0)


main()
