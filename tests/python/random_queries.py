"""Writes tables and seeded random queries into the current directory, with DuckDB's answers.

With an argument, instead checks that file of cachectl's JSON lines against those answers.
"""

import csv
import datetime
import decimal
import json
import math
import random
import sys
from pathlib import Path

import duckdb
from random_expressions import computing_query

QUERIES = 500
COMPUTING_QUERIES = 400
WORDS = ["", "a", "A", "ab", "b,c", 'say "hi"', "it's", "two\nlines", "größe", "日本", "z" * 40]
EXTREME_INTS = [-(2**63), 2**63 - 1, 2**63 - 2, -(2**62), 2**53 + 1, 2**32, -1, 0]
EXTREME_FLOATS = [1.7976931348623157e308, -1e300, 5e-324, -2.5e-308, -0.0, 0.0, 0.1, 2.0**53]

# Each column's type, share of nulls, and values. Sums of `edge` depend on their order.
COLUMNS = {
    "id": ("BIGINT", 0, lambda rng, row: row),
    "many": ("BIGINT", 0, lambda rng, row: row * 7 % 100_000),
    "sparse": ("BIGINT", 0.01, lambda rng, row: (row % 100_000 - 50_000) * 1_000_003),
    "small": ("BIGINT", 0.2, lambda rng, row: rng.randint(-3, 4)),
    "wide": ("BIGINT", 0.1, lambda rng, row: rng.choice(EXTREME_INTS)),
    "price": ("DOUBLE", 0, lambda rng, row: rng.randint(-4000, 4000) / 8),
    "real": ("DOUBLE", 0.3, lambda rng, row: rng.uniform(-1, 9)),
    "edge": ("DOUBLE", 0.1, lambda rng, row: rng.choice(EXTREME_FLOATS)),
    "word": ("VARCHAR", 0.1, lambda rng, row: rng.choice(WORDS[1:])),
    "code": ("VARCHAR", 0, lambda rng, row: f"c{rng.randrange(3000):05}"),
    "slot": ("VARCHAR", 0, lambda rng, row: f"{rng.randint(6, 11):02}:00-{rng.randint(11, 14)}:00"),
    "note": ("VARCHAR", 0, lambda rng, row: f"2024-03-0{rng.randint(1, 3)} ({rng.choice('abc')})"),
    "gone": ("BIGINT", 1, lambda rng, row: None),
    "day": ("DATE", 0.1, lambda rng, row: moment(rng).date()),
    "stamp": ("TIMESTAMP", 0, lambda rng, row: moment(rng)),
    "ok": ("BOOLEAN", 0.1, lambda rng, row: rng.choice(["true", "false"])),
}
# `large` has more groups than the first hash tables on a Vulkan device have room for.
TABLES = {"tiny": 9, "medium": 10_000, "large": 140_000}
DAY_FORMAT = "%m/%d/%Y"


def moment(rng):
    return datetime.datetime(1968, 1, 1) + datetime.timedelta(minutes=rng.randrange(3_000_000))


def spelled(value):
    return value.strftime(DAY_FORMAT) if type(value) is datetime.date else value


def write_table(rng, database, name, rows):
    with open(f"{name}.csv", "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(COLUMNS)
        for row in range(rows):
            makers = COLUMNS.values()
            values = (None if rng.random() < n else make(rng, row) for _, n, make in makers)
            writer.writerow(map(spelled, values))
    types = {column: kind for column, (kind, _, _) in COLUMNS.items()}
    options = f"header = true, auto_detect = false, dateformat = '{DAY_FORMAT}', columns = {types}"
    database.execute(f"CREATE TABLE {name} AS FROM read_csv('{name}.csv', {options})")


def constant(rng, column):
    kind, _, make = COLUMNS[column]
    if rng.random() < 0.03:
        return "NULL"
    if kind == "VARCHAR":
        return "'" + rng.choice([make(rng, 0), rng.choice(WORDS), "c015"]).replace("'", "''") + "'"
    value = make(rng, rng.randrange(6000)) or 0
    if kind in ("DATE", "TIMESTAMP"):
        return f"{rng.choice(['', kind])} '{value}'"
    if kind == "BOOLEAN":
        return value
    if kind == "DOUBLE":
        return f"{value:.17e}"
    return rng.choice([f"{value}", f"{value}", f"{value}.5", f"{value + 1}"])


def condition(rng, depth):
    if depth and rng.random() < 0.7:
        left, right = condition(rng, depth - 1), condition(rng, depth - 1)
        joined = f"{left} {rng.choice(['AND', 'OR'])} {right}"
        return rng.choice(["({})", "NOT ({})", "{}"]).format(joined)
    column, maybe_not = rng.choice(list(COLUMNS)), rng.choice(["", "NOT "])
    operator = rng.choice(["=", "<>", "<", "<=", ">", ">="])
    one, two = constant(rng, column), constant(rng, column)
    listed = ", ".join(constant(rng, column) for _ in range(rng.choice([1, 3, 20])))
    left, right = rng.sample(rng.choice([["small", "wide", "sparse"], ["real", "edge"]]), 2)
    return rng.choice(
        [
            f"{column} {operator} {one}",
            f"{maybe_not}{one} {operator} {column}",
            f"{column} {maybe_not}BETWEEN {one} AND {two}",
            f"{column} {maybe_not}IN ({listed})",
            f"{column} IS {maybe_not}NULL",
            f"{left} {operator} {right}",
        ]
    )


def aggregate(rng):
    column = rng.choice(list(COLUMNS))
    summable = COLUMNS[column][0] in ("BIGINT", "DOUBLE") and column != "edge"
    function = rng.choice(["COUNT", "MIN", "MAX"] + ["SUM", "SUM", "AVG"] * summable)
    return rng.choice([f"{function}({column})"] * 5 + ["COUNT(*)"])


def query(rng):
    table = rng.choices(list(TABLES), [2, 5, 1])[0]
    source = f"FROM {table}" + (f" WHERE {condition(rng, 2)}" if rng.random() < 0.85 else "")
    keys = rng.sample(list(COLUMNS), rng.choice([0, 1, 1, 2, 4]))
    if keys and rng.random() < 0.3:
        sql, order = f"SELECT {', '.join(keys)} {source}", [rng.choice(list(COLUMNS)), "id"]
    else:
        outputs = keys + [aggregate(rng) for _ in range(rng.randint(1, 3))]
        sql = f"SELECT {', '.join(outputs)} {source}"
        if not keys:
            return sql
        sql += f" GROUP BY {', '.join(keys)}"
        order = rng.choice([[], ["COUNT(*)"], ["MAX(wide)"]]) + keys
    directions = ["", " DESC", " NULLS FIRST", " DESC NULLS FIRST"]
    sql += " ORDER BY " + ", ".join(key + rng.choice(directions) for key in order)
    limits = [" LIMIT 0", " LIMIT 7", " LIMIT 50", " LIMIT 20 OFFSET 5"]
    return sql + rng.choice(limits + [""] * (table != "large") * 4)


def same(ours, theirs):
    if isinstance(theirs, dict):
        ((kind, theirs),) = theirs.items()
        if kind == "date" and "/" in ours:
            return datetime.datetime.strptime(ours, DAY_FORMAT).date().isoformat() == theirs
        if kind == "Decimal":
            return math.isclose(ours, float(theirs), rel_tol=1e-12)
    if isinstance(theirs, bool):
        return ours is theirs or ours == str(theirs).lower()
    if isinstance(theirs, float) and isinstance(ours, float | str):
        ours = float(ours)
        both_nan = math.isnan(ours) and math.isnan(theirs)
        return both_nan or math.isclose(ours, theirs, rel_tol=1e-9)
    return ours == theirs and type(ours) is type(theirs)


def generate():
    rng, database = random.Random(5), duckdb.connect()
    for name, rows in TABLES.items():
        write_table(rng, database, name, rows)
    queries = [query(rng) for _ in range(QUERIES)]
    queries += [
        f"SELECT {key}, COUNT(*), SUM(wide), AVG(real), MIN(word) FROM large GROUP BY 1 ORDER BY 1"
        for key in ("many", "sparse")
    ]
    queries += [computing_query(rng) for _ in range(COMPUTING_QUERIES)]
    answers = [database.execute(sql).fetchall() for sql in queries]
    assert [] in answers and len(answers[QUERIES]) == 100_000
    Path("queries.sql").write_text("".join(f"{sql};\n" for sql in queries), encoding="utf-8")
    Path("expected.json").write_text(
        json.dumps(list(zip(queries, answers, strict=True)), default=tag)
    )


def tag(value):
    assert isinstance(value, datetime.date | decimal.Decimal)
    return {type(value).__name__: str(value)}


def check(path):
    expected = json.loads(Path("expected.json").read_text())
    lines = Path(path).read_text(encoding="utf-8").removesuffix("\n").split("\n")
    for (sql, theirs), line in zip(expected, lines, strict=True):
        ours = json.loads(line)["rows"]
        assert len(ours) == len(theirs), (sql, len(ours), len(theirs))
        for our_row, their_row in zip(ours, theirs, strict=True):
            pairs = zip(our_row, their_row, strict=True)
            assert all(same(*pair) for pair in pairs), (sql, our_row, their_row)
    print(len(expected), "agree")


check(sys.argv[1]) if sys.argv[1:] else generate()
