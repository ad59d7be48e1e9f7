"""Whole starts of real programs with the exact cache, against Numba's own."""

import json
import shutil
import subprocess
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from harness import CACHECTL, REPO, TOOLS, Command, race, report

#: The virtualenv, the program, and the target for a warm start.
WORKLOADS = {
    "STUMPY": ("libraries", "stumpy_profile.py", 0.2),
    "librosa": ("libraries", "librosa_signal.py", 1.0),
    "QuantEcon": ("libraries", "quantecon_chain.py", 1.0),
    "UMAP": ("libraries", "umap_embedding.py", 1.0),
    "OasisLMF": ("oasis", "oasis_warmup.py", 1.0),
}


def contenders(scratch: Path, virtualenv: str, *words: str | Path) -> tuple[Command, Command]:
    """In an empty directory, since `run` watches the current tree."""
    (scratch / "empty").mkdir(exist_ok=True)
    programs = TOOLS / virtualenv / "bin"
    variables = [f"PATH={programs}:/usr/bin:/bin", f"HOME={scratch / 'empty'}"]
    # OasisLMF orders the columns of a table as a set does.
    variables.append("PYTHONHASHSEED=0")
    start: Command = ["env", "-i", "-C", scratch / "empty", *variables]
    python: Command = [programs / "python", *words]
    ours: Command = [
        *start,
        CACHECTL,
        "run",
        "--exact",
        "--store",
        scratch / "store",
        "--",
        *python,
    ]
    return ours, [*start, f"NUMBA_CACHE_DIR={scratch / 'numba'}", *python]


def timed_answer(command: Command) -> tuple[float, bytes]:
    start = time.perf_counter()
    answer = subprocess.run(command, check=True, capture_output=True).stdout
    return time.perf_counter() - start, answer


def exact_starts(name: str, scratch: Path) -> None:
    virtualenv, script, target = WORKLOADS[name]
    both = contenders(scratch, virtualenv, REPO / "benches/workloads" / script)
    cold, answers = zip(*map(timed_answer, both), strict=True)
    warm = [list(map(timed_answer, both)) for _ in range(3)]
    assert {*answers, *(answer for turn in warm for _, answer in turn)} == {answers[1]}, name
    ours, theirs = (sorted(turn[at][0] for turn in warm)[1] for at in (0, 1))
    report(f"a warm start of {name}", ours, theirs, "s", target)
    report(f"a cold start of {name}", cold[0], cold[1], "s", 1.05)


def exact_without_numba(scratch: Path) -> None:
    many = "for n in $(seq 100); do python -c pass; done"
    ours, alone = contenders(scratch, "libraries")
    costs = race(*([*it[:-1], "sh", "-c", many] for it in (ours, alone)), runs=5)
    added_ms = (costs[0].seconds - costs[1].seconds) * 10
    report("what it adds to a Python that never imports Numba, to 3 ms", added_ms, 3, "ms", 1)


def exact_keys(scratch: Path) -> None:
    """Functions that all read one array of 0.9 MB. The program times its own calls."""

    def seconds(count: int) -> float:
        lines = ["import time, numba, numpy as np", "TABLE = np.arange(112_500.0)"]
        for n in range(count):
            lines.append(f"@numba.njit\ndef f{n}(x): return x + {n} + len(TABLE)")
        lines += ["numba.njit(lambda: 0)()", "start = time.perf_counter()"]
        lines += [f"f{n}(1)" for n in range(count)] + ["print(time.perf_counter() - start)"]
        (scratch / "many.py").write_text("\n".join(lines))
        shutil.rmtree(scratch / "store", ignore_errors=True)
        ours, _ = contenders(scratch, "libraries", scratch / "many.py")
        return min(float(json.loads(timed_answer(ours)[1])) for _ in range(4))

    report("hits of 300 functions that share an array, to 30", seconds(300), seconds(30), "s", 11)


COMPARISONS: dict[str, Callable[[Path], None]] = {
    f"exact_{name.lower()}": partial(exact_starts, name) for name in WORKLOADS
}
