"""Print a database's nodes and relationships as JSON: the fixture of a new schema version.

Run it on a small graph after two refreshes with every analysis. The connection comes from the
environment. The fixture of a version that has been released is never made again.
"""

from __future__ import annotations

import base64
import json

from neo4j.time import DateTime

import neohergm


def plain(value: object) -> object:
    if isinstance(value, bytes | bytearray):
        return {"bytes": base64.b64encode(value).decode()}
    return {"time": value.to_native().isoformat()} if isinstance(value, DateTime) else value


def main() -> None:
    with neohergm.connect() as database:
        nodes = [record[0] for record in database._graph.query("MATCH (n) RETURN n")]
        links = database._graph.query(
            "MATCH (a)-[r]->(b) RETURN elementId(a), type(r), elementId(b), properties(r)"
        )
    place = {node.element_id: number for number, node in enumerate(nodes)}
    parts = {
        "nodes": [[*node.labels, {name: plain(node[name]) for name in node}] for node in nodes],
        "relationships": [[place[a], kind, place[b], values] for a, kind, b, values in links],
    }
    lists = (
        f'"{name}": [\n' + ",\n".join(json.dumps(row, sort_keys=True) for row in rows) + "\n]"
        for name, rows in parts.items()
    )
    print("{" + ",\n".join(lists) + "}")


if __name__ == "__main__":
    main()
