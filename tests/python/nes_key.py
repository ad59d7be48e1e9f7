"""NebulaStream's key and stem, written from the format's description and not from the Rust."""

import json
import random


def random_plan(rng):
    def maybe(value):
        return rng.choice([value, None])

    def text():
        return "".join(rng.choices('ab é😀"\\\n|:=,', k=rng.randrange(6)))

    operators = []
    for number in range(rng.randint(1, 8)):
        operator = {"id": f"o{number}", "op": text(), "loc": rng.randrange(3)}
        operator |= {name: maybe(text()) for name in ("inSchema", "outSchema")}
        operator |= {name: maybe(rng.randrange(2)) for name in ("inLayout", "outLayout")}
        earlier = [other["id"] for other in operators]
        operator["children"] = rng.sample(earlier, min(number, rng.randrange(3)))
        if rng.random() < 0.3:
            fields = "type name schema parserType tupleDelimiter fieldDelimiter"
            operator["source"] = {name: text() for name in fields.split()}
        elif rng.random() < 0.3:
            operator["sink"] = {"type": text(), "schema": text(), "format": maybe(text())}
        operators.append(operator)
    children = {child for operator in operators for child in operator["children"]}
    roots = [operator["id"] for operator in operators if operator["id"] not in children]
    rng.shuffle(operators)
    return {"sql": text(), "mode": 1, "buffer": 4096, "roots": roots, "operators": operators}


def seed(plan):
    operators = {operator["id"]: operator for operator in plan["operators"]}
    seen = []

    def fields(values, prefix=""):
        own = ("type", "name", "schema", "format")
        return "".join(
            f",{prefix + name.title() if name in own else name}="
            + ("<none>" if value is None else str(value))
            for name, value in values.items()
        )

    def write(name):
        if name in seen:
            return f"{{ref=w{seen.index(name)}}}"
        seen.append(name)
        op = operators[name]
        text = f"{{w={len(seen) - 1},op={op['op']}"
        text += fields(op.get("source", {}), "source") + fields(op.get("sink", {}), "sink")
        text += fields(
            {k: op[k] for k in ("inSchema", "outSchema", "inLayout", "outLayout", "loc")}
        )
        return text + ",children=[" + "".join(map(write, op["children"])) + "]}"

    return (
        f"physical-plan-sql-canonical|sqlLen={len(plan['sql'].encode())}|sql={plan['sql']}"
        f"|mode={plan['mode']}|buffer={plan['buffer']}|rootCount={len(plan['roots'])}"
        f"|roots=[{''.join(map(write, plan['roots']))}]"
    )


def vector(rng):
    plan, ordinal = random_plan(rng), rng.randrange(20)
    handlers = [(n, f"N3NES{n}HandlerE") for n in rng.sample(range(120), rng.randrange(4))]
    options = {name: rng.randrange(2) for name in ("mt", "intr", "inline")}
    listed = "".join(f"{n}={name};" for n, name in sorted(handlers))
    key = f"nes:auto:q={seed(plan)}:o={ordinal}:h=h[{listed}]"
    hashed = "nautilus.mlirbc.cache.v5.explicit\nmlir\n"
    hashed += "".join(f"{name}={value}\n" for name, value in options.items())
    stem = 1469598103934665603
    for byte in f"{hashed}{key}\nfn_type=FvPvE".encode():
        stem = (stem ^ byte) * 1099511628211 % 2**64
    flags = [f"--ordinal={ordinal}", "--fn-type=FvPvE"]
    flags += [f"--handler={n}={name}" for n, name in handlers]
    flags += [f"--{name}={value}" for name, value in options.items()]
    return {"plan": plan, "flags": " ".join(flags), "key": key, "stem": f"{stem:016x}"}


print(json.dumps([vector(random.Random(number)) for number in range(60)]))
