"""The native store against cacache and openssl, its eviction, and its memory on a large blob."""

import os
import subprocess
from pathlib import Path

from harness import CACHECTL, REPO, on_all_cores, race, report, report_times, run_once


def store_latency(_: Path) -> None:
    command = ["cargo", "bench", "--locked", "--quiet", "--bench", "store"]
    for line in subprocess.check_output(command, cwd=REPO, text=True).splitlines():
        what, ours, theirs = line.split("\t")
        report(f"{what}, to `cacache`", float(ours), float(theirs), "µs", 1)


def store_verify(scratch: Path) -> None:
    store = scratch / "store"
    for key in range(16):
        put = [str(CACHECTL), "put", str(store), str(key)]
        subprocess.run(put, input=os.urandom(64 << 20), stdout=subprocess.DEVNULL, check=True)
    os.sync()
    sums = on_all_cores(scratch / "files", store.rglob("*.cachectl"), "openssl", "dgst", "-sha256")
    costs = race([CACHECTL, "verify", store], sums)
    report_times("`verify` of 16 blobs of 64 MiB, to OpenSSL on all cores", costs, 1.1)


def eviction(_: Path) -> None:
    command = ["cargo", "bench", "--locked", "--quiet", "--bench", "eviction"]
    cost, lru = map(float, subprocess.check_output(command, cwd=REPO, text=True).split())
    report("recompute time lost by `cost` eviction, to `lru`", cost, lru, "s", 1)


def store_memory(scratch: Path) -> None:
    blob, store = scratch / "blob", scratch / "store"
    with blob.open("wb") as file:
        file.truncate(4 << 30)
    put = run_once([CACHECTL, "put", store, "key", blob])
    get = run_once([CACHECTL, "get", store, "key"])
    report("peak memory of `put` of 4 GiB, to 50 MB", put.peak_mb, 50, "MB", 1)
    report("peak memory of `get` of 4 GiB, to 50 MB", get.peak_mb, 50, "MB", 1)
