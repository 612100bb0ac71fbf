"""Services by the thousand: reading them, ``affected`` from files and in Neo4j, and the queries.

    python scripts/bench_services.py [--quick] [--files-only]

The services are made up. Each draws a thousand packages from one pool, the popular ones most
often, and takes the pool's links among them, with a few of its own. The package asked about is the
most popular, which nearly every service holds. The peer is Python's json, parsing the same files.
"""

from __future__ import annotations

import argparse
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from bench_publish import temporary_database
from measuring import NEOHERGM, measure, print_table

POOL, PACKAGES, DIRECT = 30_000, 1_000, 30
PARSING = (
    "import json, pathlib, sys\n"
    "for each in pathlib.Path(sys.argv[1]).iterdir(): json.loads(each.read_bytes())"
)


def write_services(folder: Path, count: int) -> None:
    """CycloneDX files. A package depends on a few more popular ones, the same in every service."""
    rng = np.random.default_rng(0)
    needs = [sorted({int(node * u**3) for u in rng.random(3)} - {node}) for node in range(POOL)]
    popularity = 1 / (np.arange(POOL) + 20)
    for number in range(count):
        held: dict[int, list[int]] = {}
        tops = []
        for top in rng.choice(POOL, PACKAGES, replace=False, p=popularity / popularity.sum()):
            if len(held) >= PACKAGES:
                break
            waiting = [int(top)]
            tops.append(int(top))
            while waiting:
                if (node := waiting.pop()) not in held:
                    held[node] = needs[node]
                    waiting += needs[node]
        direct = sorted(tops)[-DIRECT:]
        for top in set(tops).difference(direct):  # As where a range resolves differently.
            owner = direct[top % DIRECT]
            held[owner] = [*held[owner], top]
        root = f"pkg:npm/service-{number}@1.0.0"
        document = {
            "bomFormat": "CycloneDX",
            "specVersion": "1.5",
            "metadata": {"component": {"bom-ref": root, "purl": root, "name": f"service-{number}"}},
            "components": [
                {"bom-ref": url(node), "purl": url(node), "name": f"lib{node}", "version": "1.0.0"}
                for node in held
            ],
            "dependencies": [
                {"ref": root, "dependsOn": [*map(url, direct)]},
                *({"ref": url(node), "dependsOn": [*map(url, held[node])]} for node in held),
            ],
        }
        (folder / f"service-{number}.cdx.json").write_text(json.dumps(document))


def url(node: int) -> str:
    return f"pkg:npm/lib{node}@1.0.0"


def row(job: str, *command: object) -> dict[str, object]:
    done = measure(command)
    figures = {"seconds": done.seconds, "processor, s": done.cpu_seconds, "MB": done.megabytes}
    return {"job": job, **({"failure": done.failure} if done.failure else figures)}


def in_neo4j(folder: Path) -> list[dict[str, object]]:
    affected, query = (*NEOHERGM, "affected", "--json"), (*NEOHERGM, "query")
    one = folder / "service-0.cdx.json"
    with temporary_database(None):
        rows = [row("load", *NEOHERGM, "load", folder)]
        rows += [row(f"affected, {turn} time", *affected, "lib0") for turn in ("first", "second")]
        one.write_text(one.read_text().replace(url(0), url(POOL)))
        return [
            *rows,
            row("affected, a rare package", *affected, "lib9000"),
            row("query holders", *query, "holders", "package=lib0"),
            row("query why", *query, "why", "package=service-1", "dependency=lib0"),
            row("query blast-radius", *query, "blast-radius", "package=lib0"),
            row("replace one service", *NEOHERGM, "load", one, "--service=service-0", "--replace"),
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--quick", action="store_true", help="only 100 services")
    parser.add_argument("--files-only", action="store_true", help="start no database")
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for count in (100,) if flags.quick else (100, 1_000):
            write_services(folder, count)
            rows = [
                row("json alone", sys.executable, "-c", PARSING, folder),
                row("affected", *NEOHERGM, "affected", "lib0", "--file", folder, "--json"),
            ]
            print_table(f"{count:,} services, from files", rows)
        if not flags.files_only:
            print_table(f"{count:,} services, in Neo4j", in_neo4j(folder))


if __name__ == "__main__":
    main()
