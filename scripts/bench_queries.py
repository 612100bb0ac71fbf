"""Time the saved queries and the report on Debian, on a local database in a temporary folder.

The packages asked about are the hardest: libc6 has the largest blast radius, and a chain that does
not exist takes the longest to rule out.
"""

from __future__ import annotations

import argparse
import tempfile
from functools import partial
from pathlib import Path

from bench_publish import temporary_database
from measuring import NEOHERGM, measure, print_table, timed

import neohergm
from neohergm.database import Database
from neohergm.graphdb.queries.execution import run_query
from neohergm.graphdb.queries.templates import saved_queries

FORMULA = "edges + nodematch(architecture) + nodematch(installed_size, bins=4) + twopath"
HARDEST = {"package": "libc6", "steps": "20"}
NO_CHAIN = {"package": "gnome", "dependency": "ghc"}


def time_queries(database: Database, repeats: int) -> list[dict[str, object]]:
    rows: list[dict[str, object]] = []
    for name, query in saved_queries().items():
        if query.needs_services or not {"fit", "systemicness", "protect"}.issuperset(query.needs):
            continue
        given = {key: value for key, value in HARDEST.items() if key in query.parameters}
        values = query.values(NO_CHAIN if name == "why" else given)
        ask = partial(run_query, database._graph, query, values)
        first, answer = timed(ask)
        rows.append(
            {
                "query": name,
                "rows": len(answer.rows),
                "first, s": first,
                "again, s": timed(ask, repeats)[0],
            }
        )
    return rows


def time_report() -> dict[str, object]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "report.html")
        done = measure([*NEOHERGM, "report", "--out", path])
        if done.failure:
            raise SystemExit(done.failure)
        return {"seconds": done.seconds, "file, MB": path.stat().st_size / 1e6}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a short fit, and one repeat")
    quick = parser.parse_args().quick
    network = neohergm.debian()
    with temporary_database(None) as database:
        database.load(network)
        database.write(neohergm.fit(network, FORMULA, blocks=32, iterations=3 if quick else None))
        database.write(neohergm.systemicness(network))
        database.write(neohergm.protect(network, budget=2 if quick else 10))
        database._graph.query("CALL db.awaitIndexes()")
        print_table("Saved queries on Debian", time_queries(database, 1 if quick else 3))
        print_table("The report on Debian, from Neo4j", [time_report()])


if __name__ == "__main__":
    main()
