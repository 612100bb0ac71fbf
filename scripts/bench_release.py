"""Whole jobs on real graphs and from a cold start, beside the last release in the same run.

    python scripts/bench_release.py [--quick] [--only JOB ...]

The release comes from this clone's history. --quick leaves out the demo and the 35 million links,
which need about 8 GB and ten minutes.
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
RELEASE = "6a35e78c23a5811c1d2cec2c0feb66d46a4b91d1"
TURNS = {"default": 7, "homophily": 7, "dependent": 3, "papers": 3}
"""Short jobs give their median. The versions alternate, since a shared machine's speed drifts."""
EFFECTS = "edges + sender + receiver"
FIT_IN_MEMORY = f"""
import inspect, sys, time, neohergm, pandas as pd, scipy.sparse
network = neohergm.as_network(scipy.sparse.load_npz(sys.argv[1]), pd.read_parquet(sys.argv[2]))
attribute = next(name for name in network.attributes if name != "block")
one = {{"partitions": 1}} if "partitions" in inspect.signature(neohergm.fit).parameters else {{}}
start = time.perf_counter()
neohergm.fit(network, f"{EFFECTS} + nodematch({{attribute}})", blocks=32, **one)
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
        folders = {name: tempfile.mkdtemp(dir=self.scratch) for name in empty}
        folders |= {"PYTHONPATH": self.source, "NEOHERGM_HOME": self.scratch / "home"}
        settings = (f"{name}={value}" for name, value in folders.items())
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
    debian = neohergm.debian()
    links = debian.links().iloc[::16]
    nodes = debian.attributes.assign(id=debian.ids)
    sample = neohergm.as_network(links, nodes[nodes["id"].isin(links.to_numpy().ravel())])
    for name, network in (("debian", debian), ("sample", sample)):
        (folder / name).mkdir()
        link_file, node_file = write_files(network, folder / name)
        files[name] = ("--file", link_file, "--nodes", node_file)

    def fit(*words: object, one_partition: bool = False) -> Callable[[Version], Measurement]:
        seeds: dict[Version, int] = {}

        def run(version: Version) -> Measurement:
            # The start decides how many iterations a fit takes, so each turn has another seed.
            seed = seeds[version] = seeds.get(version, -1) + 1
            flags = ("--partitions", 1) * (one_partition and version.source == ROOT)
            if seed == 0:
                version.command("fit", *words, *flags, *files["sample"])
            return version.command("fit", *words, *flags, *files["debian"], "--seed", seed)

        return run

    def first_fit(version: Version) -> Measurement:
        return version.command("fit", *files["debian"], empty=("NUMBA_CACHE_DIR",))

    def select(version: Version) -> Measurement:
        version.command("select", "--feature", "*", "--sample", 1000, *files["sample"])
        return version.command("select", "--feature", "*", *files["debian"])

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
            return printed_time(version.python("-c", FIT_IN_MEMORY, *paths))

        return run

    homophily = f"{EFFECTS} + nodematch(architecture)"
    dependent = f"{homophily} + nodematch(multi_arch) + nodematch(priority) + mutual + ttriple"
    papers = "edges + nodematch(architecture) + twopath"
    yield "default", "`fit` on Debian, with no options", fit()
    yield "cold", "The same with nothing compiled", first_fit
    yield "homophily", "Node effects and one `nodematch`, 16 blocks", fit(homophily, "--blocks", 16)
    yield (
        "dependent",
        "Node effects, three `nodematch`, `mutual` and `ttriple`; one partition",
        fit(dependent, "--blocks", 32, one_partition=True),
    )
    yield (
        "papers",
        "One `nodematch` and `twopath`; one partition",
        fit(papers, "--blocks", 32, one_partition=True),
    )
    yield "select", "`select --feature '*'` on Debian", select
    yield "7m", "Node effects and one `nodematch`, 7 million planted links in memory", large(1)
    yield "35m", "The same with 35 million links", large(5)
    yield "demo", "The demo, with nothing downloaded or compiled", demo


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--quick", action="store_true", help="leave out the longest jobs")
    parser.add_argument(
        "--only",
        nargs="+",
        help="default, cold, homophily, dependent, papers, select, 7m, 35m or demo",
    )
    parser.add_argument("--release", type=Path, help="a tree of the release that is there already")
    parser.add_argument("--alone", action="store_true", help="do not run the release")
    flags = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if flags.release is None:
            archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
            with tarfile.open(fileobj=io.BytesIO(archive)) as tree:
                tree.extractall(folder / "old", filter="data")
        trees = {"release": flags.release or folder / "old", "now": ROOT}
        if flags.alone:
            del trees["release"]
        versions = [Version(*each, Path(tempfile.mkdtemp(dir=folder))) for each in trees.items()]
        for job, title, run in jobs(folder):
            if job not in (flags.only or [job]) or (flags.quick and job in ("35m", "demo")):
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
