"""Random statements with expressions, on the tables of random_queries.py."""

# For each type, the leaves and the ways to make one. `{x}` is another expression of the type x.
GRAMMAR = {
    "int": (
        ["id", "many", "small", "small", "3", "-2", "0", "17"],
        [
            "({int} + {int})",
            "({int} - {int})",
            "(small * {int})",
            "({int} % 7)",
            "-({int})",
            "abs({int})",
            "round({int}, -1)",
            "length({text})",
            "year({date})",
            "month({date})",
            "extract(day FROM stamp)",
            "hour(stamp)",
            "extract(minute FROM {stamp})",
            "CAST(price / 2 AS BIGINT)",
            "CAST({decimal} AS BIGINT)",
            "CAST({bool} AS BIGINT)",
            "CAST(substr(code, 2) AS BIGINT)",
            "CAST(small || '.5' AS BIGINT)",
            "(day - DATE '1970-03-01')",
            "coalesce(gone, {int}, {int})",
            "nullif({int}, {int})",
            "CASE small WHEN 1 THEN {int} WHEN {int} THEN 5 END",
        ],
    ),
    "decimal": (
        ["0.1", "2.50", "small * 0.25", "id + 0.5"],
        ["({decimal} - {int})", "(small * ({decimal}))", "round({decimal}, 1)", "abs({decimal})"],
    ),
    "float": (
        ["price", "price", "real", "2.5e0"],
        [
            "({float} + {float})",
            "({float} * (1 - {float}))",
            "(id - {float})",
            "({float} * 0.5)",
            "({int} / 4)",
            "({float} / (abs({int}) + 1))",
            "round({float}, 1)",
            "round({int} % 1000 / 200, 2)",
            "abs({float})",
            "CAST(CAST({float} AS VARCHAR) AS DOUBLE)",
            "(price * 3.141592653589793)",
            "coalesce(real, {int})",
            "CASE WHEN {bool} THEN {float} ELSE {decimal} END",
        ],
    ),
    "text": (
        ["word", "word", "code", "slot", "'Größe'", "CAST(edge + 0e0 AS VARCHAR)"],
        [
            "lower({text})",
            "upper({text})",
            "substr({text}, small, 2)",
            "substr({text}, 2)",
            "substring({text}, -3, small)",
            "({text} || small)",
            "coalesce(word, {text})",
            "CASE WHEN {bool} THEN {text} WHEN {bool} THEN 'b' END",
        ],
    ),
    "date": (
        ["day", "day", "DATE '1970-01-31'", "CAST(stamp AS DATE)"],
        [
            "({date} + 40)",
            "CAST({date} - INTERVAL 13 MONTH AS DATE)",
            "CAST(CAST({stamp} AS VARCHAR) AS DATE)",
            "coalesce(day, {date})",
        ],
    ),
    "stamp": (
        ["stamp"],
        [f"date_trunc('{unit}', {{date}})" for unit in ("year", "quarter", "month", "week")]
        + [f"date_trunc('{unit}', {{stamp}})" for unit in ("week", "day", "hour", "minute")],
    ),
    "bool": (
        ["ok", "ok = true", "real IS NULL", "price < 0.06 - 0.01", "day < stamp"],
        [
            "({int} < {int})",
            "({decimal} = {decimal})",
            "({float} >= {int})",
            "(abs(real) > 4.1234567890123456789)",
            "({text} <> {text})",
            "({date} <= {date})",
            "(stamp > {date} + INTERVAL '90' DAY)",
            "({int} BETWEEN {int} AND {decimal})",
            "({int} NOT IN (1, 2, small))",
            "({text} LIKE '%a%')",
            "({text} NOT LIKE '_0%1_')",
            "({text} ILIKE 'GR%')",
            "({bool} AND NOT {bool})",
            "({bool} OR {bool})",
            "(({bool}) IS NOT TRUE)",
        ],
    ),
}


def expression(rng, kind, depth=2):
    class Parts:
        def __getitem__(self, kind):
            return expression(rng, kind, depth - 1)

    leaves, forms = GRAMMAR[kind]
    if depth == 0 or rng.random() < 0.2:
        return f"({rng.choice(leaves)})"
    return rng.choice(forms).format_map(Parts())


def of_rows(rng, kind):
    """An expression that is no constant, which ORDER BY would take for a position."""
    made = expression(rng, kind)
    has_column = any(name in made for name in ["id", "small", "price", "word", "code", "(day)"])
    has_column |= kind == "stamp" and "stamp" in made
    return made if has_column else of_rows(rng, kind)


def aggregate(rng):
    kind = rng.choice(list(GRAMMAR))
    forms = ["MIN({})", "MAX({})", "COUNT({})", "COUNT(DISTINCT {})"]
    if kind in ("int", "decimal", "float"):
        forms += ["SUM({})", "SUM({})", "AVG({})", "SUM({}) * 2 + COUNT(*)"]
    return rng.choice(forms).format(of_rows(rng, kind))


def computing_query(rng):
    table = rng.choices(["tiny", "medium", "large"], [6, 12, 1])[0]
    source = f"FROM {table}" + rng.choice(["", f" WHERE {expression(rng, 'bool')} AND id <> 3"])
    one, two = (of_rows(rng, rng.choice(list(GRAMMAR))) for _ in range(2))
    formulas = ["price * (1 - price) * (1e0 + id)", "2 - price * many", "real * small + price"]
    formula = rng.choice(formulas)
    long = f"(id - small) * {rng.uniform(0, 9):.15f}"
    return rng.choice(
        [
            f"SELECT {one}, {two} {source} ORDER BY 1 DESC, id LIMIT 40",
            f"SELECT DISTINCT {one}, {two} {source} ORDER BY 1, 2 NULLS FIRST LIMIT 40",
            f"SELECT {aggregate(rng)}, {aggregate(rng)} {source}",
            f"SELECT {one} AS k, {aggregate(rng)} {source} GROUP BY k ORDER BY 1 LIMIT 40",
            f"SELECT {one}, COUNT(*) AS n {source} GROUP BY {one} HAVING n > 1 ORDER BY 1 LIMIT 40",
            f"SELECT ok, SUM({long}), AVG({long}) {source} GROUP BY 1 ORDER BY 1",
            f"SELECT DISTINCT COUNT(*) % 3 {source} GROUP BY {one} ORDER BY 1",
            f"SELECT {rng.choice(['day', 'ok', 'many'])}, SUM({formula}), AVG({formula}) "
            f"FROM {table} WHERE day < DATE '1972-12-01' - INTERVAL '90' DAY GROUP BY 1 ORDER BY 1",
        ]
    )
