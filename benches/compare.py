"""Runs the comparisons whose names are given, or all, and prints a Markdown table."""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import growth
import querying
import reading
import shipping
import storing
import tpch
import trimming

import exact

COMPARISONS: list[Callable[[Path], None]] = [
    reading.startup,
    reading.stats,
    reading.stats_triton,
    reading.verify,
    reading.verify_libraries,
    reading.verify_jax,
    reading.inductor,
    reading.bench_run,
    trimming.gc_choose,
    trimming.gc_remove,
    trimming.gc_remove_real,
    trimming.gc_remove_triton,
    trimming.gc_scale,
    trimming.memory,
    growth.growth,
    shipping.pack_and_unpack,
    shipping.shipping_memory,
    shipping.shipping_growth,
    shipping.run_overhead,
    exact.exact_without_numba,
    exact.exact_keys,
    storing.store_latency,
    storing.store_verify,
    storing.store_memory,
    querying.query_peers,
    querying.query_hard,
    querying.query_plan,
    querying.query_scale,
    tpch.lineitem,
    tpch.lineitem_vulkan,
    tpch.lineitem_scale,
    storing.eviction,
]

by_name = {comparison.__name__: comparison for comparison in COMPARISONS} | exact.COMPARISONS
chosen = sys.argv[1:] or list(by_name)
if not set(chosen) <= set(by_name):
    sys.exit(f"the comparisons are {', '.join(by_name)}")
print("| What | cachectl | Against | Ratio | Target |")
print("| --- | --- | --- | --- | --- |")
for name in chosen:
    with tempfile.TemporaryDirectory(prefix="cachectl-bench-") as scratch:
        by_name[name](Path(scratch))
