"""`bench query` on TPC-H's lineitem, against DuckDB and Polars."""

import json
import statistics
import subprocess
from datetime import date
from pathlib import Path

import polars
from harness import CACHECTL, TOOLS, Command, median_ms, race, report, report_times, run_once
from peers import Peers
from polars import col
from querying import bench, vulkan_against_duckdb

ROUNDS = 3
Q1_KEYS = ["l_returnflag", "l_linestatus"]

Q1 = """SELECT l_returnflag, l_linestatus, sum(l_quantity), sum(l_extendedprice),
    sum(l_extendedprice * (1 - l_discount)), sum(l_extendedprice * (1 - l_discount) * (1 + l_tax)),
    avg(l_quantity), avg(l_extendedprice), avg(l_discount), count(*)
FROM lineitem WHERE l_shipdate <= DATE '1998-12-01' - INTERVAL '90' DAY
GROUP BY l_returnflag, l_linestatus ORDER BY l_returnflag, l_linestatus"""
Q6 = """SELECT sum(l_extendedprice * l_discount) FROM lineitem
WHERE l_shipdate >= DATE '1994-01-01' AND l_shipdate < DATE '1994-01-01' + INTERVAL '1' YEAR
    AND l_discount BETWEEN 0.06 - 0.01 AND 0.06 + 0.01 AND l_quantity < 24"""
TOP_TEN = "SELECT * FROM lineitem ORDER BY l_extendedprice DESC, l_orderkey LIMIT 10"
BY_SUPPLIER = "SELECT l_suppkey, sum(l_extendedprice) FROM lineitem GROUP BY 1"
FORMULAS = (f"sum(l_extendedprice * ({it} - l_discount) * (1 + l_tax))" for it in range(1, 31))
THIRTY_SUMS = f"SELECT l_returnflag, {', '.join(FORMULAS)} FROM lineitem GROUP BY 1"


def in_polars(frame: polars.LazyFrame) -> dict[str, polars.LazyFrame]:
    price, discount, quantity = col("l_extendedprice"), col("l_discount"), col("l_quantity")
    shipped, net = col("l_shipdate"), price * (1 - discount)
    sums = [it.sum() for it in (quantity, price, net, net * (1 + col("l_tax")))]
    measures = [*sums, quantity.mean(), price.mean(), discount.mean(), polars.len()]
    in_1994 = shipped.is_between(date(1994, 1, 1), date(1995, 1, 1), closed="left")
    q1 = frame.filter(shipped <= date(1998, 9, 2)).group_by(Q1_KEYS)
    q6 = frame.filter(in_1994, discount.is_between(0.05, 0.07), quantity < 24)
    return {
        Q1: q1.agg(it.alias(str(at)) for at, it in enumerate(measures)).sort(Q1_KEYS),
        Q6: q6.select((price * discount).sum()),
        TOP_TEN: frame.sort("l_extendedprice", "l_orderkey", descending=[True, False]).head(10),
    }


def generate(scratch: Path, scale: str) -> Path:
    generator = TOOLS / "tpch/bin/tpchgen-cli"
    command: Command = [generator, "csv", "-s", scale, "--tables=lineitem", "-o", scratch / scale]
    subprocess.run(command, check=True, capture_output=True)
    return scratch / scale / "lineitem.csv"


def lineitem(scratch: Path) -> None:
    file = generate(scratch, "0.2")
    peers, loads = Peers(file, Q1_KEYS), []
    for name, sql in {"Q1": Q1, "Q6": Q6, "the top ten": TOP_TEN}.items():
        theirs = peers.in_duckdb(sql, "cpu"), peers.in_polars(sql, in_polars(peers.frame)[sql])
        rounds = []
        for _ in range(ROUNDS):
            ours = bench("query", file, "-c", sql, "--backend", "cpu", "--runs", "5")
            rounds.append((ours["warm"]["median_ms"], *(median_ms(it, 10) for it in theirs)))
            if sql == Q1:
                loads.append((ours["cold"]["scan_ms"], median_ms(lambda: polars.read_csv(file), 5)))
        warm, duck, polar = map(statistics.median, zip(*rounds, strict=True))
        faster, peer = min((duck, "DuckDB"), (polar, "Polars"))
        report(f"warm {name} on `lineitem`, to the faster peer ({peer})", warm, faster, "ms", 0.7)
    load, polars_load = map(statistics.median, zip(*loads, strict=True))
    report("loading `lineitem`, to Polars", load, polars_load, "ms", 1)
    cold: Command = [CACHECTL, "query", file, "-c", Q6]
    costs = race([*cold, "--store", scratch / "store"], cold)
    report_times("Q6 in a new process with `--store`, to without", costs, 0.08)


def lineitem_vulkan(scratch: Path) -> None:
    file = generate(scratch, "0.2")
    peers = Peers(file, Q1_KEYS)
    sums = ("a float sum over 2,000 groups", BY_SUPPLIER, 3)
    for name, sql, target in [("Q1", Q1, 1), ("Q6", Q6, 1.5), sums]:
        vulkan_against_duckdb(name, peers, sql, target)
    command: Command = [CACHECTL, "query", file, "-c", THIRTY_SUMS, "--backend"]
    assert json.loads(subprocess.check_output([*command, "vulkan", "--json"]))["kernel"]
    on_device, on_cpu = race([*command, "vulkan"], [*command, "cpu"], runs=3)
    what = "peak memory of 30 sums of formulas on software Vulkan, to the CPU"
    report(what, on_device.peak_mb, on_cpu.peak_mb, "MB", 2)


def lineitem_scale(scratch: Path) -> None:
    files = [generate(scratch, scale) for scale in ("2", "0.2")]
    results = [bench("query", it, "-c", Q1, "--backend", "cpu", "--runs", "3") for it in files]
    for phase in ("cold", "warm"):
        large, small = (result[phase]["median_ms"] for result in results)
        report(f"{phase} Q1 at ten times the rows", large, small, "ms", 12)
    large, small = (run_once([CACHECTL, "query", it, "-c", Q1]).peak_mb for it in files)
    report("its peak memory, to the same", large, small, "MB", 12)
