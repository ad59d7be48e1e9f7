"""`pack` and `unpack` against tar and zstd, and what `run` adds to a command."""

import json
import shutil
import subprocess
from pathlib import Path

from harness import CACHECTL, Command, race, report, report_times
from multiplied import TritonKernel, inductor_root, jax_entries
from producers import warm_libraries

GIGABYTE = 10**9


def size_of(tree: Path) -> int:
    return sum(file.stat().st_size for file in tree.rglob("*") if file.is_file())


def gigabyte_of_entries(scratch: Path) -> Path:
    """About a quarter each of Numba, Triton and Inductor, and the rest of JAX."""
    cache, libraries, kernel = scratch / "cache", warm_libraries(scratch), TritonKernel(scratch)
    for copy in range(GIGABYTE // 4 // size_of(libraries)):
        shutil.copytree(libraries, cache / "numba" / str(copy))
    for number in range(GIGABYTE // 4 // size_of(kernel.home)):
        kernel.copy(cache / "triton", number)
    inductor_root(scratch, cache / "inductor", 12_000)
    jax_entries(scratch, scratch / "some", 100, "zstd")
    count = (GIGABYTE - size_of(cache)) * 100 // size_of(scratch / "some")
    jax_entries(scratch, cache / "jax", count, "zstd")
    return cache


def pack_and_unpack(scratch: Path) -> None:
    cache, ours, theirs = gigabyte_of_entries(scratch), scratch / "ours", scratch / "theirs"
    pack: Command = [CACHECTL, "pack", cache, "--output", ours]
    # Both must do the same work, so no entry may be left out.
    packed = json.loads(subprocess.check_output([*pack, "--json"]))
    assert not packed["skipped"] and packed["bytes"] > 0.98 * size_of(cache), packed["skipped"][:1]
    peer = 'tar -C "$1" -c . | zstd -3 -T0 -qf -o "$2"'
    costs = race(pack, ["sh", "-c", peer, "sh", cache, theirs], runs=5)
    report_times(f"`pack` of 1 GB in {packed['files']:,} files, to `tar | zstd -T0`", costs, 1.4)
    report("its peak memory, to 200 MB", costs[0].peak_mb, 200, "MB", 1)
    report("the archive's size", ours.stat().st_size / 1e6, theirs.stat().st_size / 1e6, "MB", None)

    target = scratch / "target"

    def empty_the_target() -> None:
        shutil.rmtree(target, ignore_errors=True)
        target.mkdir()
        subprocess.run(["sync"], check=True)

    unpack: Command = [CACHECTL, "unpack", ours, target]
    peer = 'zstd -dc "$1" | tar -C "$2" -x'
    costs = race(unpack, ["sh", "-c", peer, "sh", theirs, target], runs=5, prepare=empty_the_target)
    report_times("`unpack` of that, to `zstd -d | tar -x`", costs, 1.3)
    report("its peak memory, to 200 MB", costs[0].peak_mb, 200, "MB", 1)


def run_overhead(scratch: Path) -> None:
    kernel, cache = TritonKernel(scratch), scratch / "cache"
    homes = [kernel.copy(cache, number) for number in range(20_000)]
    reader: Command = ["cat", *(file for home in homes[:100] for file in home.iterdir())]
    ours, alone = race([CACHECTL, "run", "--in", cache, "--expect-warm", "--", *reader], reader)
    what = "what `run` adds on 20,000 Triton kernels with 100 hits, to 0.3 s"
    report(what, ours.seconds - alone.seconds, 0.3, "s", 1)
