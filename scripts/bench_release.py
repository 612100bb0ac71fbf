"""Whole jobs on real graphs and from a cold start, beside the last release in the same run.

    python scripts/bench_release.py [--quick] [--only JOB ...]

The release comes from this clone's history. --quick leaves out the demo and the 70 million links,
which need about 5 GB and ten minutes.
"""

from __future__ import annotations

import argparse
import io
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from measuring import Measurement, measure, print_table
from planted import SHAPES, planted, write_files
from scipy import sparse

import neohergm

ROOT = Path(__file__).resolve().parent.parent
RELEASE = "9ab85916ef8de2341b4f4d4564fbe3de7d5b4c89"
TURNS = {"fit": 5, "cold": 3, "write": 3}
"""Short jobs give their median. The versions alternate, since a shared machine's speed drifts."""
FIT_IN_MEMORY = """
import sys, time, neohergm, pandas as pd, scipy.sparse
network = neohergm.as_network(scipy.sparse.load_npz(sys.argv[1]), pd.read_parquet(sys.argv[2]))
formula = " + ".join(["edges", *(f"nodematch({a})" for a in network.attributes if a != "block")])
start = time.perf_counter()
neohergm.fit(network, formula, blocks=32)
print(time.perf_counter() - start)
"""
WRITE = """
import time, neohergm
debian = neohergm.debian()
with neohergm.connect() as database:
    database.load(debian)
    result = neohergm.systemicness(database.read(), steps=2)
    start = time.perf_counter()
    database.write(result)
    print(time.perf_counter() - start)
"""


@dataclass(frozen=True)
class Version:
    """A tree of the source, and a folder for what its runs leave."""

    name: str
    source: Path
    scratch: Path

    def python(self, *words: object, empty: tuple[str, ...] = ()) -> Measurement:
        """Run Python on this source; each of the variables ``empty`` names an empty folder."""
        places = {name: tempfile.mkdtemp(dir=self.scratch) for name in empty}
        places |= {"PYTHONPATH": self.source, "NEOHERGM_HOME": self.scratch / "home"}
        settings = (f"{name}={value}" for name, value in places.items())
        return measure(["env", *settings, sys.executable, "-P", *words])

    def command(self, *words: object, empty: tuple[str, ...] = ()) -> Measurement:
        return self.python("-m", "neohergm", *words, empty=empty)

    def with_new_database(self, job: Callable[[], Measurement]) -> Measurement:
        try:
            return job()
        finally:
            self.command("db", "stop")
            shutil.rmtree(self.scratch / "home", ignore_errors=True)


def printed_time(run: Measurement) -> Measurement:
    """The time that the job printed, in place of the whole process's."""
    return run if run.failure else replace(run, seconds=float(run.output))


def jobs(folder: Path) -> Iterator[tuple[str, str, Callable[[Version], Measurement]]]:
    """Each job's name, its title and how to run it. A warm job first compiles on a small graph."""
    files = {}
    for name, network in (("debian", neohergm.debian()), ("small", planted(SHAPES["small"]))):
        (folder / name).mkdir()
        links, nodes = write_files(network, folder / name)
        files[name] = ("--file", links, "--nodes", nodes)

    def select(version: Version) -> Measurement:
        version.command("select", "--feature", "*", "--sample", 1000, *files["small"])
        return version.command("select", "--feature", "*", *files["debian"])

    seeds: dict[Version, int] = {}

    def fit(version: Version) -> Measurement:
        words = ("fit", "edges + nodematch(architecture) + twopath", "--blocks", 32)
        # The start decides how many iterations a fit takes, so each turn has another seed.
        seed = seeds[version] = seeds.get(version, -1) + 1
        if seed == 0:
            version.command(*words, *files["debian"], "--iterations", 1)
        return version.command(*words, *files["debian"], "--seed", seed)

    def first_systemicness(version: Version) -> Measurement:
        sbom = ROOT / "tests" / "readers" / "samples" / "shop.cdx.json"
        return version.command("systemicness", "--file", sbom, empty=("NUMBA_CACHE_DIR",))

    def write(version: Version) -> Measurement:
        version.command("db", "start")
        return version.with_new_database(lambda: printed_time(version.python("-c", WRITE)))

    def demo(version: Version) -> Measurement:
        words, caches = ("demo", "--report", folder / "r"), ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
        return version.with_new_database(lambda: version.command(*words, empty=caches))

    def large(times: int) -> Callable[[Version], Measurement]:
        def run(version: Version) -> Measurement:
            paths = folder / f"{times}.npz", folder / f"{times}.parquet"
            if not paths[0].exists():
                shape = replace(SHAPES["rust10"], nodes=350_000 * times, links=7_000_000 * times)
                network = planted(shape)
                sparse.save_npz(paths[0], network.adjacency, compressed=False)
                network.attributes.set_axis(np.arange(shape.nodes)).to_parquet(paths[1])
            runs = [version.python("-c", FIT_IN_MEMORY, *paths) for _ in range(1 + (times == 1))]
            return printed_time(runs[-1])

        return run

    yield "select", "`select --feature '*'` on Debian", select
    yield "fit", "`fit` on Debian, one covariate and `twopath`", fit
    yield "cold", "The first `systemicness` of an SBOM", first_systemicness
    yield "write", "Writing Debian's `systemicness` to Neo4j", write
    yield "7m", "`fit` of 7 million planted links, in memory", large(1)
    yield "70m", "`fit` of 70 million planted links, in memory", large(10)
    yield "demo", "The demo, with nothing downloaded or compiled", demo


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--quick", action="store_true", help="leave out the longest jobs")
    parser.add_argument("--only", nargs="+", help="select, fit, cold, write, 7m, 70m or demo")
    parser.add_argument("--release", type=Path, help="a tree of the release that is there already")
    flags = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if flags.release is None:
            archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
            with tarfile.open(fileobj=io.BytesIO(archive)) as tree:
                tree.extractall(folder / "old", filter="data")
        trees = {"release": flags.release or folder / "old", "now": ROOT}
        versions = [Version(*each, Path(tempfile.mkdtemp(dir=folder))) for each in trees.items()]
        for job, title, run in jobs(folder):
            if job not in (flags.only or [job]) or (flags.quick and job in ("70m", "demo")):
                continue
            row: dict[str, object] = {"job": title}
            turns = [[run(version) for version in versions] for _ in range(TURNS.get(job, 1))]
            for version, runs in zip(versions, zip(*turns, strict=True), strict=True):
                median = sorted(runs, key=lambda each: each.seconds)[len(runs) // 2]
                found = next((each for each in runs if each.failure), median)
                row[f"{version.name}, s"] = found.failure or found.seconds
                row[f"{version.name}, MB"] = found.megabytes
            print(row, file=sys.stderr, flush=True)
            rows.append(row)
    print_table("Beside the release", rows)


if __name__ == "__main__":
    main()
