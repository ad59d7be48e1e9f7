"""DuckDB and Polars with one table in memory, each in its best ordinary form."""

import json
import math
import subprocess
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import duckdb
import polars
from harness import CACHECTL, Command

Rows = Iterable[Sequence[object]]


class Peers:
    def __init__(self, file: Path, enums: Sequence[str]) -> None:
        """cachectl groups on dictionary codes, so both get enums for the keys that are text."""
        self.file, self.database = file, duckdb.connect()
        frame = polars.read_csv(file, try_parse_dates=True)
        words = {name: frame[name].unique().sort().to_list() for name in enums}
        typed = frame.with_columns(polars.col(it).cast(polars.Enum(words[it])) for it in enums)
        self.frame = typed.rechunk().lazy()
        casts = ", ".join(f"{it}::ENUM{tuple(words[it])} AS {it}" for it in enums)
        source = f"SELECT * REPLACE ({casts}) FROM read_csv('{file}')"
        self.database.execute(f"CREATE TABLE {file.stem} AS {source}")

    def in_duckdb(self, sql: str, backend: str) -> Callable[[], object]:
        self.check(sql, backend, self.database.execute(sql).fetchall())
        return lambda: self.database.execute(sql).fetchall()

    def in_polars(self, sql: str, query: polars.LazyFrame | None = None) -> Callable[[], object]:
        if query is None:
            query = polars.SQLContext({self.file.stem: self.frame}).execute(sql)
        self.check(sql, "cpu", query.collect().rows())
        return query.collect

    def check(self, sql: str, backend: str, theirs: Rows) -> None:
        """Fails unless cachectl gives these rows, in any order."""
        command: Command = [CACHECTL, "query", self.file, "--json", "-c", sql, "--backend", backend]
        ours = json.loads(subprocess.check_output(command, stderr=subprocess.DEVNULL))["rows"]
        for our_row, their_row in zip(in_order(ours), in_order(theirs), strict=True):
            assert all(map(is_same, our_row, their_row)), (sql, our_row, their_row)


def in_order(rows: Rows) -> Rows:
    return sorted(rows, key=lambda row: [str(it) for it in row if not isinstance(it, float)])


def is_same(ours: object, theirs: object) -> bool:
    if isinstance(ours, float) and isinstance(theirs, float):
        return math.isclose(ours, theirs, rel_tol=1e-9)
    return str(ours).strip() == str(theirs).strip()
