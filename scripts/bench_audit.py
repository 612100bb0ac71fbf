"""Time and memory of ``audit`` from files, as services grow in number.

    python scripts/bench_audit.py [--quick]

It needs the real advisories in ``$NEOHERGM_TEST_DATA/advisories``. The services are made up: each
draws 1,000 packages from one ecosystem's pool, popular ones more often, and a tenth of the pool
are real packages at versions that advisories name. The peer only parses the same JSON.
"""

from __future__ import annotations

import argparse
import json
import os
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
from measuring import NEOHERGM, measure, print_table
from packageurl import PackageURL

PACKAGES = 1000
POOL = 20_000
PURL_TYPES = {"npm": "npm", "PyPI": "pypi", "Go": "golang", "crates.io": "cargo", "Maven": "maven"}
PARSING = """
import json, pathlib, sys, zipfile
for path in pathlib.Path(sys.argv[1]).glob("*.json"):
    json.loads(path.read_bytes())
for archive in map(zipfile.ZipFile, pathlib.Path(sys.argv[2]).glob("*/all.zip")):
    for name in archive.namelist():
        json.loads(archive.read(name))
"""


def pools(osv: Path, random: np.random.Generator) -> list[list[str]]:
    """For each ecosystem, package URLs from the most popular to the least."""
    named: dict[str, set[tuple[str, str]]] = {kind: set() for kind in PURL_TYPES.values()}
    for archive in map(zipfile.ZipFile, sorted(osv.glob("*/all.zip"))):
        for member in archive.namelist():
            for entry in json.loads(archive.read(member))["affected"]:
                if kind := PURL_TYPES.get(entry.get("package", {}).get("ecosystem")):
                    events = (event for each in entry.get("ranges", ()) for event in each["events"])
                    bounds = [bound for event in events for bound in event.values()]
                    versions = (each for each in bounds + entry.get("versions", []) if "." in each)
                    named[kind].update((entry["package"]["name"], each) for each in versions)
    found = []
    for kind, real in named.items():
        chosen = random.permutation(sorted(real))[: POOL // 10].tolist()
        chosen += [(f"made/up-{n // 4}", f"1.{n % 4}.0") for n in range(POOL - len(chosen))]
        urls = []
        for name, version in random.permutation(chosen).tolist():
            group, _, short = name.replace(":", "/").rpartition("/")
            urls.append(PackageURL(kind, group or None, short, version).to_string())
        found.append(urls)
    return found


def write_service(path: Path, pool: list[str], random: np.random.Generator) -> None:
    """An SBOM in which 40 packages are direct, and each other has three dependents."""
    weights = 1 / (np.arange(len(pool)) + 100)
    drawn = np.sort(random.choice(len(pool), PACKAGES, replace=False, p=weights / weights.sum()))
    urls = [f"pkg:generic/{path.stem}@1", *(pool[each] for each in drawn[::-1])]
    needs: list[set[int]] = [set(range(1, 41)), *(set() for _ in range(PACKAGES))]
    for package, shares in enumerate(random.random((PACKAGES - 40, 3)).tolist(), 41):
        for share in shares:
            needs[1 + int(share * (package - 1))].add(package)
    root, *components = ({"bom-ref": url, "name": url.split("/")[-1], "purl": url} for url in urls)
    bom = {
        "bomFormat": "CycloneDX",
        "metadata": {"component": root},
        "components": components,
        "dependencies": [
            {"ref": url, "dependsOn": [urls[each] for each in sorted(needed)]}
            for url, needed in zip(urls, needs, strict=True)
        ],
    }
    path.write_text(json.dumps(bom))


def row(title: str, services: Path, data: Path, out: Path) -> dict[str, object]:
    """One whole command, with every table saved."""
    files = ["--epss", *data.glob("epss_scores-*"), "--kev", *data.glob("known_*.json.gz")]
    audit = [*NEOHERGM, "audit", "--file", services, "--advisories", data / "osv", "--out", out]
    ours = measure([*audit, *files])
    peer = measure([sys.executable, "-c", PARSING, services, data / "osv"])
    tables = {} if ours.failure else json.loads((out / "summary.json").read_text())["tables"]
    return {
        "input": title,
        "findings": ours.failure or len(tables["findings"]),
        "in all services": sum(each["services"] for each in tables.get("findings", ())),
        "seconds": ours.seconds,
        "processor seconds": ours.cpu_seconds,
        "peak MB": ours.megabytes,
        "parsing alone, processor seconds": peer.cpu_seconds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only 100 services")
    counts = [100] if parser.parse_args().quick else [250, 1000]
    if "NEOHERGM_TEST_DATA" not in os.environ:
        print("\nThe audit's benchmark is left out: NEOHERGM_TEST_DATA names no real advisories.")
        return
    data, random = Path(os.environ["NEOHERGM_TEST_DATA"], "advisories"), np.random.default_rng(0)
    ecosystems = pools(data / "osv", random)
    with tempfile.TemporaryDirectory() as name:
        services, out = Path(name, "services"), Path(name, "out")
        services.mkdir()
        lock = data / "inputs" / "nodejs-goof" / "package-lock.json.gz"
        rows = [row("nodejs-goof's lock file", lock, data, out)]
        for done, count in zip([0, *counts], counts, strict=False):
            for number in range(done, count):
                pool = ecosystems[number % len(ecosystems)]
                write_service(services / f"service-{number}.json", pool, random)
            rows.append(row(f"{count:,} services", services, data, out))
    print_table("audit against 9,579 advisories", rows)


if __name__ == "__main__":
    main()
