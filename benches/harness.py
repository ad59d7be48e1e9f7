"""Timing side by side: contenders take turns, so that both meet the same noise."""

import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

REPO = Path(__file__).resolve().parent.parent
TOOLS = Path(os.environ.get("CACHECTL_TEST_TOOLS", REPO / "target/tools"))
CACHECTL = REPO / "target/release/cachectl"
TMPFS = Path("/dev/shm")
CORES = len(os.sched_getaffinity(0))

Command = Sequence[str | Path]


@dataclass
class Cost:
    seconds: float
    peak_mb: float


def run_once(command: Command) -> Cost:
    # GNU time measures the peak, because a child of this process would start with our own.
    with tempfile.NamedTemporaryFile("r") as peak:
        start = time.perf_counter()
        timed: Command = ["time", "-f", "%M", "-o", peak.name, *command]
        subprocess.run(timed, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, check=True)
        return Cost(time.perf_counter() - start, int(peak.read()) * 1024 / 1e6)


def race(
    *commands: Command, runs: int = 7, prepare: Callable[[], object] = lambda: None
) -> list[Cost]:
    """Each command's median time and highest peak, after one run that warms the page cache."""
    samples: list[list[Cost]] = [[] for _ in commands]
    for _ in range(runs + 1):
        for command, costs in zip(commands, samples, strict=True):
            prepare()
            costs.append(run_once(command))
    return [
        Cost(statistics.median(c.seconds for c in costs[1:]), max(c.peak_mb for c in costs))
        for costs in samples
    ]


def on_all_cores(listing: Path, files: Iterable[Path], *command: str) -> Command:
    """A tool of one thread, run in a process for each core, which share the files evenly."""
    names = list(map(str, files))
    listing.write_text("\n".join(names))
    batch = min(2000, -(-len(names) // CORES))
    return ["xargs", "-a", listing, "-d", r"\n", "-P", str(CORES), "-n", str(batch), *command]


def median_ms(work: Callable[[], object], runs: int) -> float:
    work()
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        work()
        times.append((time.perf_counter() - start) * 1e3)
    return statistics.median(times)


def report(what: str, ours: float, theirs: float, unit: str, at_most: float | None) -> None:
    what, ratio = what.replace("|", r"\|"), ours / theirs
    target = "none" if at_most is None else f"≤ {at_most:.3g}" + ", MISSED" * (ratio > at_most)
    print(
        f"| {what} | {ours:.4g} {unit} | {theirs:.4g} {unit} | {ratio:.3g} | {target} |", flush=True
    )


def report_times(what: str, costs: list[Cost], at_most: float | None) -> None:
    report(what, costs[0].seconds, costs[1].seconds, "s", at_most)


def make_entries(
    cache: Path,
    count: int,
    start: int = 0,
    age_days: int = 2,
    suffixes: Sequence[str] = ("nbi", "1.nbc", "2.nbc"),
) -> None:
    """Entries with Numba's names, each a second older than the one before."""
    cache.mkdir(exist_ok=True)
    newest = time.time() - age_days * 86400
    directory = os.open(cache, os.O_RDONLY)
    for number in range(start, start + count):
        for suffix in suffixes:
            name = f"module{number % 997}.function{number}-{number % 500}.py311.{suffix}"
            file = os.open(name, os.O_CREAT | os.O_WRONLY, 0o644, dir_fd=directory)
            # Sparse, or a million entries would take 12 GB.
            os.ftruncate(file, 1000)
            os.utime(file, (newest - number, newest - number))
            os.close(file)
    os.close(directory)


def set_age(tree: Path, days: float) -> None:
    then = time.time() - days * 86400
    for path in [tree, *tree.rglob("*")]:
        os.utime(path, (then, then))
