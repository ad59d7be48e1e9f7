"""`stats` against diskus, `verify` against the least that reading takes, and the start-up."""

import json
import shutil
import subprocess
from pathlib import Path
from subprocess import PIPE

from harness import (
    CACHECTL,
    CORES,
    TOOLS,
    Command,
    make_entries,
    on_all_cores,
    race,
    report,
    report_times,
)
from multiplied import TritonKernel, inductor_root, jax_entries
from producers import warm_kinds, warm_libraries

NUMBA_PYTHON = TOOLS / "numba-0.68/bin/python"
UNPICKLE = """
import pathlib, pickle, sys, time
import numba
from numba.core.registry import cpu_target
cpu_target.target_context.refresh()
paths = sorted(pathlib.Path(sys.argv[1]).rglob("*.nb[ic]"))[int(sys.argv[-2]) :: int(sys.argv[-1])]
print(flush=True)
input()
for _ in range(3):
    start = time.perf_counter()
    for path in paths:
        with open(path, "rb") as file:
            pickle.load(file)
            if path.suffix == ".nbi":
                pickle.load(file)
    print(time.perf_counter() - start)
"""
DECOMPRESS = """
import pathlib, sys, time, zlib, zstandard
decompress = zlib.decompress if sys.argv[2] == "zlib" else zstandard.ZstdDecompressor().decompress
paths = sorted(pathlib.Path(sys.argv[1]).iterdir())[int(sys.argv[-2]) :: int(sys.argv[-1])]
print(flush=True)
input()
for _ in range(3):
    start = time.perf_counter()
    for path in paths:
        decompress(path.read_bytes())
    print(time.perf_counter() - start)
"""


def best_loop_on_all_cores(*command: str | Path) -> float:
    """Python is timed from inside, so its start, imports and listing cost it nothing."""
    processes = [
        subprocess.Popen([*command, str(part), str(CORES)], stdin=PIPE, stdout=PIPE, bufsize=0)
        for part in range(CORES)
    ]
    # Each says when it is ready, and all then start at once.
    assert all(it.stdout and it.stdout.readline() for it in processes)
    assert all(it.stdin and it.stdin.write(b"\n") for it in processes)
    return max(min(map(float, it.communicate()[0].split())) for it in processes)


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
    theirs = best_loop_on_all_cores(NUMBA_PYTHON, "-c", UNPICKLE, scratch)
    what = "`verify` on 20,000 Numba files, to unpickling them on all cores"
    report(what, ours.seconds, theirs, "s", 1)


def verify_libraries(scratch: Path) -> None:
    real, cache = warm_libraries(scratch), scratch / "cache"
    for copy in range(-(-20_000 // len(list(real.rglob("*.nb[ic]"))))):
        shutil.copytree(real, cache / str(copy))
    cats = on_all_cores(scratch / "files", cache.rglob("*.nb[ic]"), "cat")
    costs = race([CACHECTL, "verify", cache], cats)
    what = "`verify` on 20,000 files of librosa and QuantEcon, to `cat` on all cores"
    report_times(what, costs, 1.25)


def stats_triton(scratch: Path) -> None:
    kernel, cache = TritonKernel(scratch), scratch / "cache"
    for number in range(20_000):
        kernel.copy(cache, number)
    costs = race([CACHECTL, "stats", cache], [TOOLS / "bin/diskus", cache])
    report_times("`stats` on 20,000 Triton kernels, to `diskus`", costs, 1)


def verify_jax(scratch: Path) -> None:
    for compression in ("zstd", "zlib"):
        cache = scratch / f"many-{compression}"
        jax_entries(scratch, cache, 10_000, compression)
        (ours,) = race([CACHECTL, "verify", "--strict", cache])
        python = TOOLS / "jax-0.10/bin/python"
        theirs = best_loop_on_all_cores(python, "-c", DECOMPRESS, cache, compression)
        what = f"`verify` on 10,000 JAX entries ({compression}), to inflating them on all cores"
        report(what, ours.seconds, theirs, "s", 1.2)


def inductor(scratch: Path) -> None:
    root = scratch / "root"
    inductor_root(scratch, root, 100_000)
    costs = race([CACHECTL, "stats", root], [TOOLS / "bin/diskus", root])
    report_times("`stats` on 100,000 Inductor files, to `diskus`", costs, 1)
    hashed = [*root.glob("??/*.py"), *root.glob("fxgraph/*/*/*"), *root.glob("aotautograd/*/*")]
    sums = on_all_cores(scratch / "hashed", hashed, "openssl", "dgst", "-sha256")
    cats = on_all_cores(scratch / "all", filter(Path.is_file, root.rglob("*")), "cat")
    ours, openssl, cat = race([CACHECTL, "verify", "--strict", root], sums, cats, runs=3)
    what = "`verify` on them, to OpenSSL on all cores, on the files that `verify` hashes"
    report_times(what, [ours, openssl], None)
    report_times("the same, to `cat` on all cores, on all files", [ours, cat], 1.25)


def bench_run(scratch: Path) -> None:
    times, command = scratch / "times.json", ["sleep", "0.1"]
    hyperfine = ["hyperfine", "-N", "--runs=30", f"--export-json={times}", " ".join(command)]
    subprocess.run(hyperfine, capture_output=True, check=True)
    theirs = json.loads(times.read_text())["results"][0]["median"] * 1e3
    bench: Command = [CACHECTL, "bench", "run", "--json", "--runs=30", "--", *command]
    warm = json.loads(subprocess.check_output(bench))["phases"][-1]
    report(
        "what `bench run` reports for 100 ms, to hyperfine", warm["median_ms"], theirs, "ms", 1.03
    )


def startup(scratch: Path) -> None:
    times = scratch / "times.json"
    store = scratch / "store"
    subprocess.run([CACHECTL, "put", store, "key"], input=b"value", capture_output=True, check=True)
    commands = [f"'{CACHECTL}' get '{store}' key", "/bin/true"]
    hyperfine = ["hyperfine", "-N", "--warmup=100", "--runs=2000", f"--export-json={times}"]
    subprocess.run(hyperfine + commands, capture_output=True, check=True)
    ours, theirs = (result["median"] * 1e3 for result in json.loads(times.read_text())["results"])
    report("a whole `cachectl get` of a small entry, to `/bin/true`", ours, theirs, "ms", None)
