"""`pack` and `unpack` against tar and zstd, and what `run` adds to a command."""

import json
import shutil
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

from harness import CACHECTL, REPO, TOOLS, Command, Cost, race, report, report_times, run_once
from multiplied import TritonKernel, inductor_root, jax_entries
from producers import produce

GIGABYTE = 10**9
WORKLOADS = REPO / "benches/workloads"


def size_of(tree: Path) -> int:
    return sum(file.stat().st_size for file in tree.rglob("*") if file.is_file())


def gigabyte_of_entries(scratch: Path) -> Path:
    """Copies of real entries: about a quarter each of Triton and Inductor, and the rest of JAX."""
    cache, kernel = scratch / "cache", TritonKernel(scratch)
    for number in range(GIGABYTE // 4 // size_of(kernel.home)):
        kernel.copy(cache / "triton", number)
    inductor_root(scratch, cache / "inductor", 12_000)
    jax_entries(scratch, scratch / "some", 100, "zstd")
    count = (GIGABYTE - size_of(cache)) * 100 // size_of(scratch / "some")
    jax_entries(scratch, cache / "jax", count, "zstd")
    return cache


def kept(name: str, build: Callable[[Path], None]) -> Path:
    """Real compilers take minutes, so what they wrote is kept from one run to the next."""
    tree = TOOLS.parent / "corpus" / name
    if not tree.with_suffix(".done").exists():
        shutil.rmtree(tree, ignore_errors=True)
        tree.mkdir(parents=True)
        build(tree)
        tree.with_suffix(".done").touch()
    return tree


def compile_real_entries(tree: Path) -> None:
    drawn, cache = WORKLOADS / "drawn_kernels.py", tree / "cache"
    produce("triton-3.9", drawn, "triton", "500", TRITON_CACHE_DIR=cache / "triton")
    movable = {"JAX_PERSISTENT_CACHE_ENABLE_XLA_CACHES": "none"}
    produce("jax-0.10", drawn, "jax", "500", JAX_COMPILATION_CACHE_DIR=cache / "jax", **movable)
    produce(
        "torch-2.16", drawn, "torch", "20", TORCHINDUCTOR_CACHE_DIR=cache / "torch", TMPDIR=tree
    )
    exact: Command = [
        CACHECTL,
        "run",
        "--exact",
        "--store",
        cache / "numba",
        "--in",
        cache / "numba",
    ]
    for script in ("stumpy_profile.py", "librosa_signal.py", "quantecon_chain.py"):
        program: Command = [TOOLS / "libraries/bin/python", WORKLOADS / script]
        subprocess.run([*exact, "--", *program], check=True, capture_output=True)


def ship(
    scratch: Path, cache: Path, *flags: str, beside: Command = ()
) -> tuple[list[Cost], list[Cost]]:
    """Races `pack`, and then `unpack`. `beside` are tar's words for what `pack` finds by itself."""
    ours, theirs, target = scratch / "ours", scratch / "theirs", scratch / "target"
    # The system's Python is asked for its producers, and has none.
    start: Command = ["env", "PATH=/usr/bin:/bin"]
    pack: Command = [
        *start,
        f"TMPDIR={cache.parent if beside else scratch}",
        CACHECTL,
        "pack",
        cache,
        *flags,
    ]
    pack = [*pack, "--output", ours]
    # Both must do the same work, so no entry may be left out.
    packed = json.loads(subprocess.check_output([*pack, "--json"]))
    assert not packed["skipped"] and packed["bytes"] > 0.98 * size_of(cache), packed["skipped"][:1]
    print(f"{packed['files']:,} files, {packed['bytes'] / 1e6:.0f} MB", file=sys.stderr)
    peer = 'out=$1; shift; tar -c "$@" | zstd -3 -T0 -qf -o "$out"'
    packs = race(pack, ["sh", "-c", peer, "sh", theirs, "-C", cache, ".", *beside])

    def empty_the_target() -> None:
        shutil.rmtree(target, ignore_errors=True)
        target.mkdir()
        subprocess.run(["sync"], check=True)

    unpack: Command = [*start, f"TMPDIR={target}", CACHECTL, "unpack", ours, target / "cache"]
    peer = 'zstd -dc "$1" | tar -C "$2" -x && sync'
    return packs, race(unpack, ["sh", "-c", peer, "sh", theirs, target], prepare=empty_the_target)


def pack_and_unpack(scratch: Path) -> None:
    tree = kept("entries", compile_real_entries)
    (headers,) = tree.glob("torchinductor_*")
    for what, beside in [("real entries", ()), ("those and a header", ("-C", headers, "."))]:
        packs, unpacks = ship(scratch, tree / "cache", beside=beside)
        report_times(f"`pack` of {what}, to `tar | zstd -T0`", packs, 1.2)
        report_times("`unpack` of them, to `zstd -d | tar -x` and `sync`", unpacks, 1.3)


def shipping_memory(scratch: Path) -> None:
    cache, archive = gigabyte_of_entries(scratch), scratch / "archive"
    pack = run_once(["env", f"TMPDIR={cache}", CACHECTL, "pack", cache, "--output", archive])
    unpack = run_once([CACHECTL, "unpack", archive, scratch / "target"])
    for name, cost in [("pack", pack), ("unpack", unpack)]:
        report(f"the peak memory of `{name}` with 1 GB, to 200 MB", cost.peak_mb, 200, "MB", 1)


def compile_modules(count: int, tree: Path) -> None:
    """A package in which each module imports the one before it, and so all before it."""
    (package := tree / "project/app").mkdir(parents=True)
    (package / "__init__.py").touch()
    for n in range(count):
        imports = f"import numba\nfrom . import m{n - 1}" if n else "import numba"
        kernel = f"@numba.njit(cache=True)\ndef f(x): return x + {n}\nf(1)\n"
        (package / f"m{n}.py").write_text(f"{imports}\n{kernel}")
    main = tree / "project/main.py"
    main.write_text(f"for n in range({count}): __import__(f'app.m{{n}}')")
    produce("numba-0.68", main, NUMBA_CACHE_DIR=tree / "cache")


def shipping_growth(scratch: Path) -> None:
    trees = [kept(f"modules-{it}", partial(compile_modules, it)) for it in (3000, 300)]
    many, few = (ship(scratch, tree / "cache", "--as-is") for tree in trees)
    for at, name in enumerate(("pack", "unpack")):
        report_times(f"`{name} --as-is` of 3,000 modules, to 300", [many[at][0], few[at][0]], 12)
    report_times("`pack --as-is` of the 3,000, to `tar | zstd -T0`", many[0], None)
    report_times("`unpack` of them, to `zstd -d | tar -x` and `sync`", many[1], None)


def run_overhead(scratch: Path) -> None:
    kernel, cache = TritonKernel(scratch), scratch / "cache"
    homes = [kernel.copy(cache, number) for number in range(20_000)]
    reader: Command = ["cat", *(file for home in homes[:100] for file in home.iterdir())]
    ours, alone = race([CACHECTL, "run", "--in", cache, "--expect-warm", "--", *reader], reader)
    what = "what `run` adds on 20,000 Triton kernels with 100 hits, to 0.3 s"
    report(what, ours.seconds - alone.seconds, 0.3, "s", 1)
