"""Publish full systemicness results on a million nodes, on a local database with default settings.

The database lives in a temporary folder. Every value differs between the two results, and the
second is written with the indexes in place, which is the most that a run can ask of the server.
The script fails unless the nodes then carry exactly the result.
"""

from __future__ import annotations

import argparse
import logging
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
import psutil
from measuring import print_table

import neohergm
from neohergm.database import Database
from neohergm.graphdb import local
from neohergm.graphdb.local import processes
from neohergm.graphdb.local.home import Home
from neohergm.graphdb.runs import remove_everything
from neohergm.graphdb.runs.values import property_names
from neohergm.results import Result


@contextmanager
def temporary_database(heap: str | None) -> Iterator[Database]:
    with tempfile.TemporaryDirectory() as home:
        for name in [name for name in os.environ if name.startswith("NEO4J_")]:
            del os.environ[name]
        os.environ["NEOHERGM_HOME"] = home
        try:
            local.start(heap=heap)
            with neohergm.connect() as database:
                yield database
        finally:
            local.stop()


def made_up_scores(size: int, shift: int) -> Result:
    """The columns of a real result of five steps, with made-up numbers for ``size`` packages."""
    small = neohergm.systemicness([("app", "lib"), ("lib", "libc")], steps=5)
    nodes = small.nodes.iloc[np.zeros(size, int)].reset_index(drop=True)
    rng = np.random.default_rng(0)
    for column in property_names(nodes):
        nodes[column] = (rng.zipf(1.5, size) % size + shift).astype(nodes[column].dtype)
    nodes["id"] = [f"package-{number}" for number in range(size)]
    return replace(small, nodes=nodes, node_count=size)


def check(database: Database, result: Result) -> None:
    """Each property's sum, weighted by the node's number so that a misplaced value shows."""
    weights = np.arange(len(result.nodes)) % 1009 + 1
    for column, name in property_names(result.nodes).items():
        ((count, total),) = database._graph.query(
            f"MATCH (n:Package) RETURN count(n.{name}), sum(n.{name} * (n.number % 1009 + 1))"
        )
        if (count, total) != (len(weights), (result.nodes[column] * weights).sum()):
            raise SystemExit(f"{name} on the nodes is not what was published.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="20,000 nodes")
    parser.add_argument("--nodes", type=int, default=1_000_000)
    parser.add_argument("--heap", help="as for 'neohergm db start'")
    arguments = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    logging.getLogger("neohergm").setLevel(logging.INFO)
    size = 20_000 if arguments.quick else arguments.nodes
    first, second = made_up_scores(size, 0), made_up_scores(size, 1)
    rows = []

    with temporary_database(arguments.heap) as database:
        graph, server = database._graph, processes.find(Home.default())

        def timed(step: str, work: Callable[[], object]) -> None:
            started, used = time.perf_counter(), sum(server.cpu_times()[:2])
            own = time.process_time()
            work()
            print(f"{step}: done", file=sys.stderr, flush=True)
            rows.append(
                {
                    "step": step,
                    "seconds": time.perf_counter() - started,
                    "our CPU s": time.process_time() - own,
                    "server CPU s": sum(server.cpu_times()[:2]) - used,
                    "our MB after": psutil.Process().memory_info().rss // 2**20,
                    "server MB after": server.memory_info().rss // 2**20,
                }
            )

        graph.query(
            "UNWIND range(0, $size - 1) AS number CALL (number) "
            "{ CREATE (:Package {id: 'package-' + number, number: number}) } "
            "IN TRANSACTIONS OF 50000 ROWS",
            size=size,
        )
        for step, result in (("first run", first), ("every value changed", second)):
            timed(f"publish: {step}", partial(database.write, result))
            check(database, result)
            graph.query("CALL db.awaitIndexes(600)")
        timed("open the run", partial(database.current, "systemicness"))
        timed("remove everything", partial(remove_everything, graph))
        properties = list(property_names(first.nodes).values())
        assignments = ", ".join(f"n.{name} = n.number" for name in properties)
        in_server = (
            f"MATCH (n:Package) CALL (n) {{ SET {assignments} }} IN TRANSACTIONS OF 20000 ROWS"
        )
        timed(
            "for comparison: Cypher SET in batches, no data sent", partial(graph.query, in_server)
        )
        heap = next(word[4:] for word in server.cmdline() if word.startswith("-Xmx"))
    print_table(f"Publishing {len(properties)} properties on {size:,} nodes, heap {heap}", rows)


if __name__ == "__main__":
    main()
