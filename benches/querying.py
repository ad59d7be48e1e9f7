"""`bench query` against DuckDB and Polars on the same file, and `bench plan`."""

import json
import statistics
import subprocess
from pathlib import Path
from typing import Any

import duckdb
import polars
from harness import CACHECTL, median_ms, report, run_once

ROUNDS = 3


def bench(*args: str | Path) -> dict[str, Any]:
    result: dict[str, Any] = json.loads(
        subprocess.check_output([CACHECTL, "bench", *args, "--json"])
    )
    return result | {phase["name"]: phase for phase in result["phases"]}


def query_peers(scratch: Path) -> None:
    sql, file = bench("query", "--runs", "1", "--keep", scratch)["sql"], scratch / "sales.csv"
    database, frame = duckdb.connect(), polars.read_csv(file)
    database.execute(f"CREATE TABLE sales AS FROM read_csv('{file}')")
    lazy = polars.SQLContext(sales=frame).execute(sql)
    rounds = []
    for _ in range(ROUNDS):
        cpu, vulkan = (bench("query", file, "-c", sql, "--backend", b) for b in ("cpu", "vulkan"))
        rounds.append(
            [
                cpu["warm"]["median_ms"],
                vulkan["warm"]["median_ms"],
                cpu["cold"]["scan_ms"],
                cpu["warm"]["scan_ms"],
                median_ms(lambda: database.execute(sql).fetchall(), 10),
                median_ms(lazy.collect, 10),
                median_ms(lambda: polars.read_csv(file), 10),
            ]
        )
    medians = map(statistics.median, zip(*rounds, strict=True))
    warm, software, load, lookup, duck, polars_warm, polars_load = medians
    faster, name = min((duck, "DuckDB"), (polars_warm, "Polars"))
    report(f"warm query on the CPU, to the faster peer ({name})", warm, faster, "ms", 0.3)
    report("warm query on software Vulkan, to DuckDB", software, duck, "ms", 3)
    report("loading the CSV, to Polars", load, polars_load, "ms", 1)
    report("warm scan lookup, to a cold scan", lookup, load, "ms", 0.01)


def query_hard(scratch: Path) -> None:
    """What suits the engine least: groups that need a hash table, and text that never repeats."""
    bench("query", "--runs", "1", "--keep", scratch)
    file, frame = scratch / "sales.csv", polars.read_csv(scratch / "sales.csv")
    sql = "SELECT customer, region, count(*), sum(quantity) FROM sales GROUP BY customer, region"
    ours = bench("query", file, "-c", sql, "--backend", "cpu")
    theirs = median_ms(polars.SQLContext(sales=frame).execute(sql).collect, 10)
    groups = "warm query with 570,000 groups, to Polars"
    report(groups, ours["warm"]["median_ms"], theirs, "ms", None)
    stored, cold = (ours[phase]["scan_ms"] for phase in ("store", "cold"))
    report("scan from the store, to a cold scan", stored, cold, "ms", None)
    frame.with_columns(product=polars.format("order-{}", "id")).write_csv(file)
    rounds = [
        (
            bench("query", file, "--backend", "cpu")["cold"]["scan_ms"],
            median_ms(lambda: polars.read_csv(file), 10),
        )
        for _ in range(ROUNDS)
    ]
    load, theirs = map(statistics.median, zip(*rounds, strict=True))
    report("loading a CSV with a column of unique text, to Polars", load, theirs, "ms", 1)


def query_plan(_: Path) -> None:
    plan = bench("plan", "--runs", "10000")
    warm, cold = (plan[phase]["median_ms"] * 1e3 for phase in ("warm", "cold"))
    report("warm planning, to cold", warm, cold, "µs", 0.1)


def query_scale(scratch: Path) -> None:
    results, peaks = [], []
    for rows in ("10000000", "1000000"):
        (scratch / rows).mkdir()
        results.append(bench("query", "--backend", "cpu", "--rows", rows, "--keep", scratch / rows))
        file = scratch / rows / "sales.csv"
        peaks.append(run_once([CACHECTL, "query", file, "-c", results[0]["sql"]]).peak_mb)
    for phase in ("cold", "warm"):
        large, small = (result[phase]["median_ms"] for result in results)
        report(f"{phase} query on ten million rows, to one million", large, small, "ms", 12)
    report("its peak memory, to the same", peaks[0], peaks[1], "MB", 12)
