"""`gc` against `ccache --trim-dir` and `find -delete`, and at ten times the size."""

import shutil
import tempfile
import time
from pathlib import Path

from harness import (
    CACHECTL,
    TMPFS,
    Command,
    make_entries,
    on_all_cores,
    race,
    report,
    report_times,
    run_once,
    set_age,
)
from multiplied import TritonKernel
from producers import warm_kinds, warm_libraries

ENTRIES = 100_000


def choose_half(cache: Path, entries: int) -> Command:
    return [CACHECTL, "gc", "--dry-run", "--max-entries", str(entries // 2), cache]


def gc_choose(scratch: Path) -> None:
    make_entries(scratch, ENTRIES)
    ccache: Command = ["ccache", "--trim-dir", scratch, "--trim-max-size", "100G"]
    idle, half, theirs = race(
        [CACHECTL, "gc", "--max-size", "100G", scratch], choose_half(scratch, ENTRIES), ccache
    )
    what = "`gc` with nothing to remove, to `ccache --trim-dir`, which uses one core"
    report_times(what, [idle, theirs], 0.6)
    report("`gc --dry-run` choosing half, to the same", half.seconds, theirs.seconds, "s", None)


def gc_remove(_: Path) -> None:
    with tempfile.TemporaryDirectory(dir=TMPFS) as scratch:
        cache, half = Path(scratch) / "cache", ENTRIES // 2

        def refill() -> None:
            if cache.exists():
                assert sum(1 for _ in cache.iterdir()) == 3 * half
                shutil.rmtree(cache)
            make_entries(cache, half)
            make_entries(cache, half, start=half, age_days=40)
            # The kernel frees deleted files in the background.
            time.sleep(1)

        costs = race(
            [CACHECTL, "gc", "--max-entries", str(half), cache],
            ["find", cache, "-type", "f", "-mtime", "+30", "-delete"],
            runs=5,
            prepare=refill,
        )
    what = "`gc` removing half of 100,000 blank entries on tmpfs, to `find -delete` on one core"
    report(what, costs[0].seconds, costs[1].seconds, "s", None)


def gc_remove_real(scratch: Path) -> None:
    """Once one entry is to go, all are read for their ties. `find` reads none."""
    for what, project in (
        ("one file's", warm_kinds(scratch)),
        ("libraries'", warm_libraries(scratch)),
    ):
        copies = -(-20_000 // len(list(project.rglob("*.nb[ic]"))))
        with tempfile.TemporaryDirectory(dir=TMPFS) as root:
            cache = Path(root) / "cache"

            def refill(cache: Path = cache, project: Path = project, copies: int = copies) -> None:
                shutil.rmtree(cache, ignore_errors=True)
                for copy in range(copies):
                    shutil.copytree(project, cache / str(copy))
                    set_age(cache / str(copy), days=40 if copy % 2 else 2)
                time.sleep(1)

            trim: Command = [CACHECTL, "gc", "--max-age", "30d", cache]
            delete: Command = ["find", cache, "-name", "*.nb[ic]", "-mtime", "+30", "-delete"]
            left = []
            for command in (trim, delete):
                refill()
                run_once(command)
                left.append(sorted(cache.rglob("*.nb[ic]")))
            assert left[0] == left[1], "both must remove the same files"
            costs = race(trim, delete, runs=5, prepare=refill)
        what = f"`gc` removing half of 20,000 of {what} real Numba files"
        report_times(f"{what}, to `find -delete` on one core", costs, None)


def gc_remove_triton(scratch: Path) -> None:
    kernel = TritonKernel(scratch)
    with tempfile.TemporaryDirectory(dir=TMPFS) as root:
        cache, victims = Path(root) / "cache", scratch / "victims"
        for number in range(10_000):
            kernel.copy(cache, number)

        def refill() -> None:
            assert sum(1 for _ in cache.iterdir()) == 10_000
            old = [kernel.copy(cache, number) for number in range(10_000, 20_000)]
            for home in old:
                set_age(home, days=40)
            time.sleep(1)

        homes = [kernel.copy(cache, number) for number in range(10_000, 20_000)]
        remove = on_all_cores(victims, homes, "rm", "-r")
        run_once(remove)
        costs = race(
            [CACHECTL, "gc", "--max-age", "30d", cache],
            remove,
            runs=5,
            prepare=refill,
        )
    what = "`gc` removing half of 20,000 Triton kernels, to `rm -r` on all cores, given their names"
    report_times(what, costs, None)


def memory(_: Path) -> None:
    with tempfile.TemporaryDirectory(dir=TMPFS) as cache:
        make_entries(Path(cache), 10 * ENTRIES, suffixes=("nbi", "1.nbc"))
        trim = ["gc", "--max-entries", str(ENTRIES)]
        commands = [["inspect"], ["inspect", "--json"], [*trim, "--dry-run", "--json"], trim]
        for words, limit in [(["stats"], 300), *((words, 500) for words in commands)]:
            peak = run_once([CACHECTL, *words, cache]).peak_mb
            what = f"peak memory of `{' '.join(words)}` on a million entries, to {limit} MB"
            report(what, peak, limit, "MB", 1)


def gc_scale(_: Path) -> None:
    with tempfile.TemporaryDirectory(dir=TMPFS) as scratch:
        # One directory that grows, since tmpfs has inodes for little more than the large one.
        cache = Path(scratch)
        make_entries(cache, ENTRIES)
        small = race(choose_half(cache, ENTRIES))
        make_entries(cache, 9 * ENTRIES, start=ENTRIES)
        costs = race(choose_half(cache, 10 * ENTRIES), runs=3) + small
    report_times("`gc --dry-run` on 1,000,000 entries, to 100,000", costs, 12)
    report("its peak memory, to the same", costs[0].peak_mb, costs[1].peak_mb, "MB", 12)
