"""`bench query` against DuckDB and Polars on the same file, and `bench plan`."""

import json
import statistics
import subprocess
from pathlib import Path
from typing import Any

import polars
from harness import CACHECTL, median_ms, report, run_once
from peers import Peers

ROUNDS = 3


def bench(*args: str | Path) -> dict[str, Any]:
    result: dict[str, Any] = json.loads(
        subprocess.check_output([CACHECTL, "bench", *args, "--json"])
    )
    return result | {phase["name"]: phase for phase in result["phases"]}


def vulkan_against_duckdb(name: str, peers: Peers, sql: str, target: float) -> None:
    in_duckdb, rounds = peers.in_duckdb(sql, "vulkan"), []
    for _ in range(ROUNDS):
        ours = bench("query", peers.file, "-c", sql, "--backend", "vulkan", "--runs", "5")
        assert ours["backend"] == "vulkan"
        rounds.append((ours["warm"]["median_ms"], median_ms(in_duckdb, 10)))
    warm, duck = map(statistics.median, zip(*rounds, strict=True))
    report(f"{name} on software Vulkan, to DuckDB", warm, duck, "ms", target)


def query_peers(scratch: Path) -> None:
    sql, file = bench("query", "--runs", "1", "--keep", scratch)["sql"], scratch / "sales.csv"
    peers, rounds = Peers(file, ["region"]), []
    in_duckdb, in_polars = peers.in_duckdb(sql, "cpu"), peers.in_polars(sql)
    for _ in range(ROUNDS):
        cpu = bench("query", file, "-c", sql, "--backend", "cpu")
        rounds.append(
            [
                cpu["warm"]["median_ms"],
                cpu["cold"]["scan_ms"],
                cpu["warm"]["scan_ms"],
                median_ms(in_duckdb, 10),
                median_ms(in_polars, 10),
                median_ms(lambda: polars.read_csv(file), 10),
            ]
        )
    medians = map(statistics.median, zip(*rounds, strict=True))
    warm, load, lookup, duck, polars_warm, polars_load = medians
    faster, name = min((duck, "DuckDB"), (polars_warm, "Polars"))
    report(f"warm query on the CPU, to the faster peer ({name})", warm, faster, "ms", 0.3)
    vulkan_against_duckdb("warm query", peers, sql, 1)
    report("loading the CSV, to Polars", load, polars_load, "ms", 1)
    report("warm scan lookup, to a cold scan", lookup, load, "ms", 0.01)


def query_hard(scratch: Path) -> None:
    """What suits the engine least: groups that need a hash table, and text that never repeats."""
    bench("query", "--runs", "1", "--keep", scratch)
    file, frame = scratch / "sales.csv", polars.read_csv(scratch / "sales.csv")
    sql = "SELECT customer, region, count(*), sum(quantity) FROM sales GROUP BY customer, region"
    in_polars = Peers(file, ["region"]).in_polars(sql)
    ours = bench("query", file, "-c", sql, "--backend", "cpu")
    theirs = median_ms(in_polars, 10)
    groups = "warm query with 570,000 groups, to Polars"
    report(groups, ours["warm"]["median_ms"], theirs, "ms", None)
    stored, cold = (ours[phase]["scan_ms"] for phase in ("store", "cold"))
    report("scan from the store, to a cold scan", stored, cold, "ms", None)
    frame.with_columns(product=polars.format("order-{}", "id")).write_csv(file)
    # Sorting the text is a part of loading it, though only a query that uses it pays for that.
    uses_text = "SELECT count(product) FROM sales"
    rounds = [
        (
            bench("query", file, "-c", uses_text, "--backend", "cpu")["cold"]["scan_ms"],
            median_ms(lambda: polars.read_csv(file), 10),
        )
        for _ in range(ROUNDS)
    ]
    load, theirs = map(statistics.median, zip(*rounds, strict=True))
    report("loading and using a column of unique text, to Polars", load, theirs, "ms", None)


def query_plan(_: Path) -> None:
    plan = bench("plan", "--runs", "10000")
    warm, cold = (plan[phase]["median_ms"] * 1e3 for phase in ("warm", "cold"))
    report("warm planning, to cold", warm, cold, "µs", 0.1)


def query_scale(scratch: Path) -> None:
    results, peaks = [], []
    for rows in ("10000000", "1000000"):
        (scratch / rows).mkdir()
        flags = ["--backend=cpu", "--runs=5", f"--rows={rows}", f"--keep={scratch / rows}"]
        results.append(bench("query", *flags))
        file = scratch / rows / "sales.csv"
        peaks.append(run_once([CACHECTL, "query", file, "-c", results[0]["sql"]]).peak_mb)
    for phase in ("cold", "warm"):
        large, small = (result[phase]["median_ms"] for result in results)
        report(f"{phase} query on ten million rows, to one million", large, small, "ms", 12)
    report("its peak memory, to the same", peaks[0], peaks[1], "MB", 12)
