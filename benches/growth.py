"""Caches on which a careless algorithm is quadratic, each at one and at ten times the size."""

import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from harness import CACHECTL, TMPFS, Command, make_entries, race, report
from producers import produce

LAMBDA = """import itertools
from numba import njit
from numba.core.bytecode import FunctionIdentity
FunctionIdentity._unique_ids = itertools.count(10000)
njit(cache=True)(lambda x: x)(1)
"""


def locked_entries(cache: Path, count: int) -> Command:
    """One entry too many, and every entry refuses."""
    make_entries(cache, count, suffixes=("nbi", "1.nbc"))
    make_entries(cache, count, age_days=-400, suffixes=("nbi.lock",))
    unmet = '"$0" gc --max-entries "$1" "$2"; [ $? = 1 ]'
    return ["sh", "-c", unmet, CACHECTL, str(count - 1), cache]


def lambdas(cache: Path, count: int) -> Command:
    (cache / "k.py").write_text(LAMBDA)
    produce("numba-0.68", cache / "k.py")
    for real in list(cache.glob("__pycache__/*.nb[ic]")):
        data = real.read_bytes()
        for number in range(10_001, 10_000 + count):
            copy = real.with_name(real.name.replace("-5.", f"-{number}."))
            copy.write_bytes(data.replace(b"v10000", b"v%d" % number))
    return [CACHECTL, "clear", "--dry-run", cache]


def hard_links(cache: Path, count: int) -> Command:
    nested = cache / "torch_compile_cache/0123456789/rank_0_0/inductor_cache/ab"
    nested.mkdir(parents=True)
    for number in range(0, count, 2):
        (nested / f"{number}.py").touch()
        os.link(nested / f"{number}.py", nested / f"{number + 1}.py")
    return [CACHECTL, "inspect", cache]


def future_temporaries(cache: Path, count: int) -> Command:
    """A dry run does not wait, so this makes the files again for each run."""
    script = 'cd "$1" && seq -f k.f-1.py311.nbi.tmp.%016g "$2" | xargs touch -d @"$3"; "$0" clear .'
    return ["sh", "-c", script, CACHECTL, cache, str(count), str(int(time.time()) + 86400)]


def large_binaries(cache: Path, megabytes: int) -> Command:
    for digit in "ab":
        with (cache / f"{digit * 40}.cubin").open("wb") as file:
            file.write(b"0" * 39 + b"1")
            file.truncate(megabytes << 20)
    return [CACHECTL, "stats", "--by", "arch", cache]


def paths(cache: Path, count: int) -> Command:
    for number in range(count):
        make_entries(cache / str(number), 1)
    script = 'ulimit -n 1024; cd "$1" && "$0" gc --dry-run --max-age 1d *'
    return ["sh", "-c", script, CACHECTL, cache]


CASES: list[tuple[str, Callable[[Path, int], Command], int]] = [
    ("`gc` one entry over budget among {:,} locked ones", locked_entries, 20_000),
    ("`clear --dry-run` of {:,} tied lambdas", lambdas, 2_000),
    ("`inspect` of a vLLM entry of {:,} hard links", hard_links, 80_000),
    ("`clear` of {:,} temporary files from the future", future_temporaries, 100),
    ("`stats --by arch` on two files of {:,} MiB", large_binaries, 90),
    ("`gc --dry-run` on {:,} paths", paths, 1_100),
]


def growth(_: Path) -> None:
    for what, make, size in CASES:
        costs = []
        for count in (10 * size, size):
            with tempfile.TemporaryDirectory(dir=TMPFS) as cache:
                costs += race(make(Path(cache), count), runs=3)
        large, small = costs
        report(
            f"{what.format(10 * size)}, to a tenth of that", large.seconds, small.seconds, "s", 12
        )
        report("its peak memory, to the same", large.peak_mb, small.peak_mb, "MB", 12)
