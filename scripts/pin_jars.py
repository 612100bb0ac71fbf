"""Regenerate the pinned lists of jars: the local database's, and the second server's for tests.

To move to another release, change its versions here and run ``python scripts/pin_jars.py``.
"""

from __future__ import annotations

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import jgo

from neohergm.graphdb.local.jars import sha256

ROOT = Path(__file__).resolve().parents[1]
GDS_PARTS = ("proc", "proc-sysinfo", "opengds-extension", "open-model-catalog")


@dataclass(frozen=True)
class Wanted:
    path: str
    version: str
    main_class: str
    beside: list[str]
    settings: dict[str, str] = field(default_factory=dict)


RELEASES = [
    Wanted(
        "neohergm/graphdb/local/neo4j.toml",
        "5.26.30",
        "org.neo4j.server.CommunityEntryPoint",
        [
            *(f"org.neo4j.gds:{part}:2.13.9" for part in (*GDS_PARTS, "open-write-services")),
            "org.neo4j.client:neo4j-browser:5.24.0",
        ],
    ),
    Wanted(
        "tests/graphdb/neo4j-2026.01.toml",
        "2026.01.4",
        "org.neo4j.server.Neo4jCommunity",
        [f"org.neo4j.gds:{part}:2.26.0" for part in GDS_PARTS],
        {"dbms.fleet_manager.enabled": "false", "db.query.default_language": "CYPHER_25"},
    ),
]


def pin(wanted: Wanted) -> None:
    found = jgo.resolve("+".join([f"org.neo4j:neo4j:{wanted.version}", *wanted.beside]))
    artifacts = [artifact for artifact in found if artifact.packaging == "jar"]
    with ThreadPoolExecutor(4) as pool:
        paths = list(pool.map(lambda artifact: artifact.resolve(), artifacts))
    rows = set()
    for each, path in zip(artifacts, paths, strict=True):
        parts = [each.groupId, each.artifactId, each.version, each.classifier]
        rows.add((":".join(filter(None, parts)), path.stat().st_size, sha256(path)))
    lines = [
        "# Written by scripts/pin_jars.py. Each jar: Maven coordinates, bytes, SHA-256.",
        f'version = "{wanted.version}"',
        f'main_class = "{wanted.main_class}"',
        "jars = [",
        *(f"    {json.dumps(row)}," for row in sorted(rows)),
        "]",
        "",
        "[settings]",
        *(f'"{name}" = "{value}"' for name, value in wanted.settings.items()),
    ]
    (ROOT / wanted.path).write_text("\n".join(lines) + "\n", encoding="utf-8")
    print(f"{wanted.path}: {len(rows)} jars, {sum(row[1] for row in rows) / 1e6:.0f} MB")


if __name__ == "__main__":
    for release in RELEASES:
        pin(release)
