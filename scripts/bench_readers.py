"""Time and memory of reading a large table of links, and a folder of SBOMs, beside peers.

    python scripts/bench_readers.py [--quick]

Every reader runs in a process of its own, imports included, and must end with a simple graph on
text ids. Its count of links is checked against the count that the generator knows.
"""

from __future__ import annotations

import argparse
import gzip
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from measuring import measure, print_table
from pyarrow import csv, parquet

NEOHERGM = "import sys, neohergm.readers as r; print(r.read(sys.argv[1], sys.argv[2:]).link_count)"
PANDAS = """
import sys, numpy as np, pandas as pd
from scipy import sparse
links = pd.read_csv(sys.argv[1], dtype="str", keep_default_na=False, engine=sys.argv[2])
codes, ids = pd.concat([links["source"], links["target"]]).factorize()
ends = codes.reshape(2, -1)
ends = ends[:, ends[0] != ends[1]]
print(sparse.coo_array((np.ones(ends.shape[1], bool), ends), (len(ids), len(ids))).tocsr().nnz)
"""
IGRAPH = "import sys, igraph; print(igraph.Graph.Read_Ncol(sys.argv[1]).simplify().ecount())"
JSON = """
import json, pathlib, sys
boms = (json.loads(path.read_bytes()) for path in pathlib.Path(sys.argv[1]).iterdir())
print(len({(a["ref"], b) for bom in boms for a in bom["dependencies"] for b in a["dependsOn"]}))
"""


def write_inputs(folder: Path, node_count: int, link_count: int) -> int:
    """Write one graph with heavy-tailed in-degrees in each format, and count its simple links."""
    random = np.random.default_rng(0)
    names = pa.array([f"package-{number}" for number in random.permutation(node_count)])
    sources = np.sort(random.integers(node_count, size=link_count))
    targets = (node_count * random.random(link_count) ** 3).astype(np.int64)
    links = pa.table({"source": names.take(sources), "target": names.take(targets)})
    bare = {"quoting_style": "none", "quoting_header": "none"}
    csv.write_csv(links, folder / "links.csv", csv.WriteOptions(**bare))
    csv.write_csv(links, folder / "quoted.csv")
    csv.write_csv(
        links, folder / "links.txt", csv.WriteOptions(include_header=False, delimiter=" ", **bare)
    )
    parquet.write_table(links, folder / "links.parquet")
    (folder / "links.csv.gz").write_bytes(gzip.compress((folder / "links.csv").read_bytes(), 1))
    untidy = (folder / "quoted.csv").read_bytes().replace(b'","', b'", "')
    (folder / "untidy.csv").write_bytes(untidy)
    nodes = {
        "id": names,
        "section": pa.array([f"section-{each}" for each in random.integers(60, size=node_count)]),
        "size": random.integers(10**7, size=node_count),
        "score": random.random(node_count),
    }
    csv.write_csv(pa.table(nodes), folder / "nodes.csv", csv.WriteOptions(**bare))
    return len(np.unique((sources * node_count + targets)[sources != targets]))


def measured(reader: str, form: str, code: str, arguments: list, expected: int) -> dict:
    """One reader's row of a table."""
    found = measure([sys.executable, "-c", code, *arguments])
    is_right = found.output.strip() == str(expected)
    return {
        "reader": reader,
        "input": form,
        "seconds": found.seconds,
        "processor seconds": found.cpu_seconds,
        "peak MB": found.megabytes,
        "links": found.failure or ("right" if is_right else "WRONG"),
    }


def run(node_count: int, link_count: int) -> None:
    """Measure every reader on one size."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        expected = write_inputs(folder, node_count, link_count)
        plain = folder / "links.csv"
        jobs = [
            ("neohergm", "CSV", NEOHERGM, [plain]),
            ("pandas, C parser", "CSV", PANDAS, [plain, "c"]),
            ("pandas, Arrow parser", "CSV", PANDAS, [plain, "pyarrow"]),
            ("neohergm", "space-separated", NEOHERGM, [folder / "links.txt"]),
            ("igraph", "space-separated", IGRAPH, [folder / "links.txt"]),
            ("neohergm", "CSV and a node table", NEOHERGM, [plain, folder / "nodes.csv"]),
            ("neohergm", "gzipped CSV", NEOHERGM, [folder / "links.csv.gz"]),
            ("neohergm", "CSV, all quoted", NEOHERGM, [folder / "quoted.csv"]),
            ("neohergm", "CSV, spaces before quotes", NEOHERGM, [folder / "untidy.csv"]),
            ("neohergm", "Parquet", NEOHERGM, [folder / "links.parquet"]),
        ]
        rows = [measured(*job, expected) for job in jobs]
    print_table(f"Reading {link_count:,} links among {node_count:,} nodes", rows)


def run_sboms(service_count: int, package_count: int = 1000) -> None:
    """Measure a folder of services, beside merely parsing its JSON."""
    random = np.random.default_rng(0)
    links = set()
    with tempfile.TemporaryDirectory() as name:
        for service in range(service_count):
            numbers = random.choice(20 * package_count, package_count, replace=False)
            urls = [f"pkg:npm/lib{number}@1.0.0" for number in numbers]
            urls[0] = f"pkg:npm/service{service}@1.0.0"
            needs = {url: urls[at + 1 : at + 4] for at, url in enumerate(urls)}
            links |= {(url, other) for url in needs for other in needs[url]}
            root, *components = ({"bom-ref": url, "purl": url} for url in urls)
            bom = {
                "bomFormat": "CycloneDX",
                "metadata": {"component": root},
                "components": components,
                "dependencies": [{"ref": url, "dependsOn": needs[url]} for url in needs],
            }
            Path(name, f"{service}.cdx.json").write_text(json.dumps(bom))
        jobs = [
            ("neohergm", "CycloneDX", NEOHERGM, [name]),
            ("json, sets", "CycloneDX", JSON, [name]),
        ]
        rows = [measured(*job, len(links)) for job in jobs]
    print_table(f"Reading {service_count:,} SBOMs of {package_count:,} packages", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only a tenth of the full size")
    scale = 1 if parser.parse_args().quick else 10
    run(35_000 * scale, 700_000 * scale)
    run_sboms(100 * scale)


if __name__ == "__main__":
    main()
