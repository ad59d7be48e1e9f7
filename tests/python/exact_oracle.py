"""Changes one input of a program between two starts with the exact cache, and asks plain Numba.

Usage: exact_oracle.py CACHECTL listed|NAME|SEED:COUNT…. Prints a tally, and exits 1 if a start with
the exact cache differs from one with no cache, or misses after a change that is no input.
"""

import collections
import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import forked
from exact_cases import CASES
from exact_changes import drawn

CACHECTL = os.path.abspath(sys.argv[1])


def start(case, which, root, exact):
    forked.write(root, case.texts(case.files, which))
    variables = case.texts(case.variables, which)
    with tempfile.TemporaryDirectory() as empty:
        return forked.run(
            root / "main.py", [root], {**variables, **exact, "NUMBA_CACHE_DIR": empty}
        )


def start_elsewhere(case, root, store):
    """In a new Python, at another path, with every line moved and with an unrelated module."""
    files = case.texts(case.files, 1)
    files = {
        it: f"# A comment.\n\n{text}" if it.endswith(".py") else text for it, text in files.items()
    }
    files["main.py"] = "import unrelated\n" + files["main.py"]
    files["unrelated.py"] = "import numba\nG = 7\nf = numba.njit(lambda: G)\n"
    forked.write(root, files)
    words = [CACHECTL, "run", "--exact", "--store", store, "--in", root, "--expect-warm", "--"]
    variables = {**os.environ, **case.texts(case.variables, 1)}
    words += [sys.executable, "-B", "main.py"]
    return subprocess.run(words, cwd=root, env=variables, capture_output=True, text=True)


def fault_of(case, top, tally):
    root, store = top / "program", top / "store"
    right = [start(case, which, root, {}) for which in (0, 1)]
    if None in right or (right[0] == right[1]) is case.output_differs:
        return "Numba", f"plain Numba gives {right}"
    # The first value comes again, when the store has entries of both.
    for which in (0, 1, 0):
        output = start(case, which, root, forked.exact(CACHECTL, store))
        if output != right[which]:
            return "wrong", f"with {case.values[which]} it gives {output!r}, not {right[which]!r}"
        events = collections.Counter(it["event"] for it in forked.logged(store))
        tally.update(events)
        if which == 1 and case.output_differs is False and not events["miss"]:
            return "wrong", "it compiled nothing after the change"
    ran = start_elsewhere(case, top / "elsewhere", store)
    if ran.stdout != right[1]:
        return "wrong", f"elsewhere it gives {ran.stdout!r}, not {right[1]!r}\n{ran.stderr}"
    if ran.returncode != 0 and case.is_cacheable:
        return "cold", f"elsewhere it is not warm\n{ran.stderr}"
    tally["warm elsewhere"] += ran.returncode == 0
    return None, ""


def chosen(word):
    seed, _, count = word.partition(":")
    if count.isdigit():
        return drawn(random.Random(seed), int(count))
    return [case for case in CASES if word == "listed" or word in case.name]


def main():
    forked.prepare()
    tally = collections.Counter({"wrong": 0, "cold": 0})
    for case in (case for word in sys.argv[2:] for case in chosen(word)):
        top = Path(tempfile.mkdtemp(prefix="exact-")).resolve()
        kind, text = fault_of(case, top, tally)
        if kind is None:
            shutil.rmtree(top)
        else:
            print(f"{case.name}: {text}; see {top}", file=sys.stderr)
        tally[{None: "right", "Numba": "of no use"}.get(kind, kind)] += 1
    print(json.dumps(tally, sort_keys=True))
    sys.exit(tally["wrong"] + tally["cold"] > 0)


main()
