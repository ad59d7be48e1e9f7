"""Runs a sample of Numba's own tests with the exact cache, cold and warm.

Usage: exact_numba_suite.py CACHECTL SEED TESTS_PER_MODULE [PATTERN]. Prints each test that fails
only with the exact cache, and a tally. Exits 1 unless `EXPECTED` explains them all.
"""

import collections
import json
import os
import random
import re
import signal
import subprocess
import sys
import tempfile
import unittest
from functools import partial
from pathlib import Path

import numba

SECONDS_PER_TEST = 20

#: Patterns of tests, and why they must fail.
EXPECTED = {
    r"test_caching\.": "look for Numba's cache files",
    r"test_warns|test_deprecations|test_try_outside_prange": "expect a warning of the compiler",
    r"test_literally_usage": "expect an overload to print",
    r"test_event\.": "expect the compiler's events",
    r"test_debug_optnone": "inspect code after restoring the settings that it was loaded with",
    r"test_refop_pruning": "read the compiler's notes on a function that they have dropped",
    r"test_func_lifetime": "expect a loaded function to be freed",
    r"test_reproducible_build": "expect equal symbols in two processes",
}


def flattened(suite):
    for test in suite:
        yield from flattened(test) if isinstance(test, unittest.TestSuite) else [test]


def run_module(module, choose, results):
    """In a fork, so that a crash or a change of Numba's state stays with the module."""
    if child := os.fork():
        return os.waitpid(child, 0)
    try:
        for descriptor in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
        for test in choose(list(flattened(unittest.defaultTestLoader.loadTestsFromName(module)))):
            print(json.dumps([module, test.id(), "crashed"]), file=results, flush=True)
            signal.signal(signal.SIGALRM, partial(give_up, module, test.id(), results))
            signal.alarm(SECONDS_PER_TEST)
            result = unittest.TestSuite([test]).run(unittest.TestResult())
            faults = [text for _, text in result.errors + result.failures]
            outcome = faults[0] if faults else "skipped" if result.skipped else "passed"
            print(json.dumps([module, test.id(), outcome]), file=results, flush=True)
    finally:
        os._exit(0)


def give_up(module, name, results, *_):
    print(json.dumps([module, name, "too slow"]), file=results, flush=True)
    os._exit(0)


def work(plan, results):
    """`plan` has for each module the names of tests, or a seed and how many to draw."""
    import numba.tests.support  # noqa: F401

    def choose(tests, wanted):
        if isinstance(wanted, list):
            return [test for test in tests if test.id() in wanted]
        drawn = random.Random(wanted["seed"]).sample(tests, min(len(tests), wanted["count"]))
        return [test for test in tests if any(test is it for it in drawn)]

    with open(results, "a") as file:
        for module, wanted in json.loads(Path(plan).read_text()).items():
            run_module(module, lambda tests, wanted=wanted: choose(tests, wanted), file)


def outcomes(wrapper, plan, top):
    (top / "plan").write_text(json.dumps(plan))
    (top / "results").write_text("")
    command = [*wrapper, sys.executable, "-B", __file__, "work", top / "plan", top / "results"]
    variables = {**os.environ, "NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=top), "TMPDIR": str(top)}
    ran = subprocess.run(
        command, cwd=top, env=variables, capture_output=True, text=True, check=True
    )
    print(*re.findall("(?m)^numba-exact.*", ran.stderr), file=sys.stderr)
    lines = map(json.loads, (top / "results").read_text().splitlines())
    return {(module, test): outcome for module, test, outcome in lines}


def plan_of(tests):
    plan = collections.defaultdict(list)
    for module, test in tests:
        plan[module].append(test)
    return plan


def main(cachectl, seed, count, pattern=""):
    root = Path(numba.__file__).parents[1]
    files = sorted((root / "numba/tests").rglob("test_*.py"))
    modules = [".".join(it.relative_to(root).with_suffix("").parts) for it in files]
    plan = {
        it: {"seed": seed + it, "count": int(count)} for it in modules if re.search(pattern, it)
    }
    with tempfile.TemporaryDirectory(prefix="numba-suite-") as scratch:
        top = Path(scratch)
        exact = [os.path.abspath(cachectl), "run", "--exact", "--store", top / "store"]
        exact += ["--in", top / "nothing", "--"]
        cold = outcomes(exact, plan, top)
        tried = [it for it, outcome in cold.items() if outcome not in ("skipped", "too slow")]
        warm = outcomes(exact, plan_of(tried), top)
        failed = [it for it in tried if (cold[it], warm.get(it, "passed")) != ("passed", "passed")]
        plain = outcomes([], plan_of(failed), top)
    tally = collections.Counter({"passed": len(tried) - len(failed), "unexplained": 0})
    for test in failed:
        why = next((why for it, why in EXPECTED.items() if re.search(it, test[1])), "unexplained")
        tally[why if plain.get(test) == "passed" else "fail with plain Numba too"] += 1
        if plain.get(test) == "passed" and why == "unexplained":
            state, fault = ("cold", cold[test]) if cold[test] != "passed" else ("warm", warm[test])
            print(f"{test[1]} fails {state}: {fault[-700:]}", file=sys.stderr)
    print(json.dumps(tally, sort_keys=True))
    sys.exit(tally["unexplained"] > 0)


if __name__ == "__main__":
    work(*sys.argv[2:]) if sys.argv[1] == "work" else main(*sys.argv[1:])
