"""Texera's port fingerprints, written from the format's description and not from the Rust."""

import hashlib
import json
import re
import sys
from pathlib import Path


def physical_id(end):
    return f"PhysicalOpIdentity(OperatorIdentity({end['id']}),{end.get('layer', 'main')})"


def port_of(end):
    return end.get("port", 0), end.get("internal", False)


def describe(operator):
    schemas = []
    for output in sorted(operator["outputs"], key=port_of):
        port, internal = port_of(output)
        schemas.append({"portId": port, "internal": internal, "available": "schema" in output})
        if "schema" in output:
            schemas[-1]["schemaString"] = output["schema"]
    return {
        "physicalOpId": physical_id(operator),
        "logicalOpId": f"OperatorIdentity({operator['id']})",
        "opExec": {"protoString": operator["exec"]},
        "outputSchemas": schemas,
    }


def as_jackson_escapes(escape):
    return rf"\u{escape[1].upper()}" if escape[1] else escape[0]


def fingerprints(plan):
    nodes = {physical_id(operator): describe(operator) for operator in plan["operators"]}
    incoming = {name: set() for name in nodes}
    for link in plan["links"]:
        start, end = link["from"], link["to"]
        edge = (physical_id(start), *port_of(start), physical_id(end), *port_of(end))
        incoming[physical_id(end)].add(edge)
    fields = "fromOpId fromPortId fromInternal toOpId toPortId toInternal".split()
    result = {}
    for operator in plan["operators"]:
        upstream, edges, pending = set(), [], [physical_id(operator)]
        while pending:
            name = pending.pop()
            if name not in upstream:
                upstream.add(name)
                edges += incoming[name]
                pending += [edge[0] for edge in incoming[name]]
        for port, internal in map(port_of, operator["outputs"]):
            internal = str(internal).lower()
            identity = f"{physical_id(operator)},PortIdentity({port},{internal}),false"
            payload = {
                "targetPort": f"GlobalPortIdentity({identity})",
                "nodes": [nodes[name] for name in sorted(upstream)],
                "edges": [dict(zip(fields, edge, strict=True)) for edge in sorted(edges)],
            }
            text = json.dumps(payload, ensure_ascii=False, separators=(",", ":"))
            if "\\u" in text:
                text = re.sub(r"\\(?:u(....)|.)", as_jackson_escapes, text)
            name = f"logicalOpId={operator['id']},layerName={operator.get('layer', 'main')}"
            name = f"({name},portId={port},isInternal={internal},isInput=false)"
            result[name] = [hashlib.sha256(text.encode()).hexdigest(), text]
    return result


if __name__ == "__main__":
    print(json.dumps([fingerprints(plan) for plan in json.loads(Path(sys.argv[1]).read_bytes())]))
