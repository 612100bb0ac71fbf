"""Loading, reading and writing Neo4j, at the Rust paper's size and at ten times that.

It starts a server of its own in a temporary folder. The peers are the usual ways: batches of rows
that match both ends by key, and the GDS client's own stream of links. They run last, on a warm
server, whereas our load meets a cold one.

    python scripts/bench_database.py [--quick]
"""

from __future__ import annotations

import argparse
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from graphdatascience import GraphDataScience
from measuring import print_table

import neohergm
from neohergm.graphdb import Database, links, local, nodes, projection
from neohergm.network import Network, fingerprint, from_positions

PEER_LINKS = 1_000_000
"""The peers take minutes on more."""


def dependency_network(size: int, links_per_node: int = 20) -> Network:
    """Random links that favour a few hubs, and five attributes."""
    rng = np.random.default_rng(0)
    count = size * links_per_node
    targets = rng.permutation(size)[(size * rng.random(count) ** 3).astype(np.int64)]
    table = pd.DataFrame({f"count{place}": rng.integers(0, 1000, size) for place in range(4)})
    table["licence"] = rng.choice(["MIT", "Apache-2.0", "GPL-3.0"], size)
    ids = [f"package-{place}" for place in range(size)]
    return from_positions(ids, rng.integers(0, size, count), targets, table)


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def load_by_rows(database: Database, network: Network) -> None:
    query = database._graph.query
    query("CREATE INDEX FOR (n:Peer) ON (n.id)")
    query("CALL db.awaitIndexes()")
    table = network.attributes.reset_index()
    for text, rows in (
        ("CREATE (n:Peer) SET n = row", table.astype(object).where(table.notna(), None)),
        (
            "MATCH (a:Peer {id: row.source}), (b:Peer {id: row.target}) CREATE (a)-[:PEER]->(b)",
            network.links(),
        ),
    ):
        for start in range(0, len(rows), 20_000):
            query(f"UNWIND $rows AS row {text}", rows=rows[start:][:20_000].to_dict("records"))


def stream_by_client(database: Database) -> None:
    gds = GraphDataScience(database._graph.driver, arrow=False, aura_ds=False, show_progress=False)
    with projection.projected(database._graph) as (name, _):
        gds.graph.relationships.stream(gds.graph.get(name))


def measure(network: Network, folder: Path, *, peers: bool) -> dict[str, float]:
    """The seconds of each step, on a new server."""
    os.environ["NEOHERGM_HOME"] = str(folder)
    local.start()
    try:
        with neohergm.connect() as database:
            graph, names = database._graph, list(network.attributes)
            found = {"load": seconds(lambda: database.load(network))}
            assert fingerprint(database.read(), names) == fingerprint(network, names)
            found["load again"] = seconds(lambda: database.load(network))
            found["read, all attributes"] = min(seconds(database.read) for _ in range(2))
            numbers = nodes.read_nodes(graph).numbers
            for name, read in (
                ("links alone, GDS", projection.links_by_projection),
                ("links alone, Cypher", links.links_by_cypher),
            ):
                found[name] = seconds(lambda read=read: read(graph, numbers))
            result = neohergm.systemicness(network, steps=2)
            found["write systemicness"] = seconds(lambda: database.write(result))
            if peers and network.link_count <= PEER_LINKS:
                found["peer: links alone, GDS client"] = seconds(lambda: stream_by_client(database))
                found["peer: load by rows"] = seconds(lambda: load_by_rows(database, network))
            return found
    finally:
        local.stop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--quick", action="store_true", help="Debian alone")
    parser.add_argument("--no-peers", action="store_true")
    arguments = parser.parse_args()
    for name in [name for name in os.environ if name.startswith("NEO4J_")]:
        del os.environ[name]
    makers = {"Debian": neohergm.debian}
    if not arguments.quick:
        makers["35,000 nodes, 0.7 M links"] = lambda: dependency_network(35_000)
        makers["350,000 nodes, 7 M links"] = lambda: dependency_network(350_000)
    columns = {}
    for name, make in makers.items():
        with tempfile.TemporaryDirectory() as folder:
            columns[name] = measure(make(), Path(folder), peers=not arguments.no_peers)
    table = pd.DataFrame(columns, index=list(columns["Debian"]))
    if not arguments.quick:
        table["growth"] = table.iloc[:, 2] / table.iloc[:, 1]
    rows = [{"step": step, **row.dropna()} for step, row in table.iterrows()]
    print_table("Neo4j, seconds", rows)


if __name__ == "__main__":
    main()
