"""`stats` against diskus, `verify` against Python's own unpickling, and the start-up."""

import json
import shutil
import subprocess
from pathlib import Path

from harness import CACHECTL, TOOLS, make_entries, race, report, report_times
from producers import warm_kinds

NUMBA_PYTHON = TOOLS / "numba-0.68/bin/python"
UNPICKLE = """
import pathlib, pickle, sys, time
import numba
from numba.core.registry import cpu_target
cpu_target.target_context.refresh()
paths = list(pathlib.Path(sys.argv[1]).rglob("*.nb[ic]"))
for _ in range(3):
    start = time.perf_counter()
    for path in paths:
        with open(path, "rb") as file:
            pickle.load(file)
            if path.suffix == ".nbi":
                pickle.load(file)
    print(time.perf_counter() - start)
"""


def stats(scratch: Path) -> None:
    make_entries(scratch, 100_000)
    costs = race([CACHECTL, "stats", scratch], [TOOLS / "bin/diskus", scratch])
    report_times("`stats` on 100,000 entries, to `diskus`", costs, 1)
    report("its peak memory, to 100 MB", costs[0].peak_mb, 100, "MB", 1)


def verify(scratch: Path) -> None:
    project = warm_kinds(scratch)
    files = len(list(project.rglob("*.nb[ic]")))
    for copy in range(1, -(-20_000 // files)):
        shutil.copytree(project, scratch / str(copy))
    (ours,) = race([CACHECTL, "verify", scratch])
    # Python is timed from inside, so its start, imports and listing cost it nothing.
    loops = subprocess.check_output([NUMBA_PYTHON, "-c", UNPICKLE, scratch], text=True)
    theirs = min(map(float, loops.split()))
    report("`verify` on 20,000 Numba files, to unpickling them", ours.seconds, theirs, "s", 0.5)


def startup(scratch: Path) -> None:
    times = scratch / "times.json"
    commands = [f"'{CACHECTL}' --version", "/bin/true"]
    hyperfine = ["hyperfine", "-N", "--warmup=100", "--runs=2000", f"--export-json={times}"]
    subprocess.run(hyperfine + commands, capture_output=True, check=True)
    ours, theirs = (result["median"] * 1e3 for result in json.loads(times.read_text())["results"])
    report("`cachectl --version`, to `/bin/true`", ours, theirs, "ms", 3)
