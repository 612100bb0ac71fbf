"""Finding blocks: accuracy beside Leiden and graph-tool, and time and memory beside ergmx.

    python scripts/bench_blocks.py [--quick] [--only NETWORK ...]
                                   [--accuracy | --reliability | --memory | --starts]

The peers are skipped unless they are installed. A fit of graph-tool or ergmx is ended after
``--peer-seconds``: graph-tool needs about 600 for the larger networks.
"""

from __future__ import annotations

import argparse
import functools
import importlib.util
import json
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from block_accuracy import REAL, TOOLS, accuracy, reliability
from measuring import NEOHERGM, measure, print_table, timed
from planted import SHAPES, Shape, planted, shape_named, write_files

import neohergm
from neohergm.blocks import compare_partitions
from neohergm.blocks.indexed_graph import index_graph
from neohergm.blocks.initialisation.louvain import louvain_labels, planted_resolution
from neohergm.blocks.initialisation.spectral import kmeans, leading_eigenvectors
from neohergm.graph.covariates import categorical
from neohergm.graph.network import link_positions
from neohergm.runtime.parallel import use_threads

HEADLINE = ("hubs", "hubs-homophily", *REAL)
PEER_GIGABYTES = 8
PEER_SHAPES = ("small", "rust")
OUR_FITS = {"neohergm": None, "neohergm, with the errors that ergmx gives": "hessian"}


def fit_in_memory(tool: str, shape: Shape) -> dict[str, float]:
    """The time of one tool's fit of a network that is already loaded, and its accuracy.

    neohergm's is the best of three after a first fit, which loads its kernels. ergmx fits once.
    """
    network = planted(shape)
    if tool in OUR_FITS:
        settings = {"blocks": shape.blocks, "errors": OUR_FITS[tool], "partitions": 1}
        job = functools.partial(neohergm.fit, network, shape.formula, **settings)
        found, seconds = job().nodes["block"].to_numpy(), timed(job, 3)[0]
    else:
        import ergmx
        import igraph

        graph = igraph.Graph(shape.nodes, network.links().to_numpy(), directed=shape.directed)
        formula = shape.formula
        for name in shape.covariates:
            graph.vs[name] = network.attributes[name].astype(str).tolist()
            formula = formula.replace(f"({name})", f"('{name}')")
        seconds, result = timed(lambda: ergmx.bigergm(graph, formula, shape.blocks, seed=0))
        found = np.asarray(result.blocks)
    agreement = compare_partitions(found, network.attributes["block"].to_numpy())
    return {"seconds": seconds, "ARI": agreement["adjusted_rand"]}


def beside_the_peer(names: list[str], quick: bool, peer_seconds: float) -> None:
    """Both tools' fit of one partition, each in a process of its own under a memory cap."""
    tools = [*OUR_FITS, *(["ergmx"] if importlib.util.find_spec("ergmx") else [])]
    rows = []
    for name in names:
        for tool in tools:
            command = [sys.executable, __file__, "--child", tool, name, *["--quick"] * quick]
            limit = {"timeout": peer_seconds} if tool == "ergmx" else {}
            run = measure(command, cap_gigabytes=PEER_GIGABYTES, **limit)
            row = {"shape": name, "tool": tool}
            if run.failure:
                rows.append(row | {"failure": run.failure})
            else:
                rows.append(row | json.loads(run.output.splitlines()[-1]) | {"MB": run.megabytes})
    print_table(f"The fit of a loaded network, within {PEER_GIGABYTES} GB", rows)


def from_files(names: list[str], quick: bool) -> None:
    """The whole ``neohergm fit`` command. Each shape runs once in small first, to compile."""
    rows = []
    for name in names:
        run_command(shape_named(name, quick=True))
        rows.append({"shape": name, **run_command(shape_named(name, quick))})
    print_table("neohergm fit from files, on one partition", rows)
    seconds = {row["shape"]: row["seconds"] for row in rows}
    if {"rust", "rust10"} <= seconds.keys():
        print(f"\nTen times the size took {seconds['rust10'] / seconds['rust']:.1f} times as long.")


def run_command(shape: Shape) -> dict[str, Any]:
    """One row of measurements."""
    network = planted(shape)
    with tempfile.TemporaryDirectory() as name:
        edges, nodes = write_files(network, Path(name))
        out = Path(name) / "out"
        command = [*NEOHERGM, "fit", shape.formula, "--blocks", shape.blocks, "--out", out]
        command += ["--partitions", 1]
        command += ["--file", edges, "--nodes", nodes, *["--undirected"] * (not shape.directed)]
        run = measure(command)
        if run.failure:
            raise SystemExit(run.failure)
        found = pd.read_csv(out / "nodes.csv", index_col="id")["block"]
    return {
        "nodes": shape.nodes,
        "links": shape.links,
        "blocks": shape.blocks,
        "ARI": compare_partitions(found, network.attributes["block"])["adjusted_rand"],
        "seconds": run.seconds,
        "processor seconds": run.cpu_seconds,
        "MB": run.megabytes,
    }


def memory(quick: bool) -> None:
    """What a further link and a further node cost: double the links, and then the nodes."""
    base = shape_named("rust10", quick)
    denser = replace(base, links=2 * base.links)
    rows = [run_command(shape) for shape in (base, denser, replace(denser, nodes=2 * base.nodes))]
    print_table("Peak memory of neohergm fit from files", rows)
    peaks = [row["MB"] * 2**20 for row in rows]
    per_link, per_node = (peaks[1] - peaks[0]) / base.links, (peaks[2] - peaks[1]) / base.nodes
    print(f"\nA link costs {per_link:.0f} bytes, and a node {per_node:.0f}.")


def starts(quick: bool) -> None:
    """Our algorithms beside igraph's and SciPy's, in processor seconds on one thread."""
    import igraph
    from scipy.cluster.vq import kmeans2

    shape = shape_named("rust", quick)
    network, count, rng = planted(shape), shape.blocks, np.random.default_rng(0)
    graph = index_graph(network, [categorical(network, name) for name in shape.covariates])
    peer = igraph.Graph(shape.nodes, np.column_stack(link_positions(network)))
    resolution, vectors = planted_resolution(count), leading_eigenvectors(graph, count, rng)
    points = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    jobs: dict[tuple[str, str], Callable[[], Any]] = {
        ("Louvain", "neohergm"): lambda: louvain_labels(graph, count, rng),
        ("Louvain", "igraph"): lambda: peer.community_multilevel(resolution=resolution).membership,
        ("k-means", "neohergm"): lambda: kmeans(points, count, rng),
        ("k-means", "SciPy kmeans2"): lambda: kmeans2(points, count, minit="++", rng=rng)[1],
    }
    rows = []
    for (job, tool), work in jobs.items():
        seconds, labels = timed(work, 2, clock=time.process_time)
        agreement = compare_partitions(labels, network.attributes["block"].to_numpy())
        rows.append(
            {"job": job, "tool": tool, "seconds": seconds, "ARI": agreement["adjusted_rand"]}
        )
    print_table("The starts' algorithms, on Rust's shape", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description="Benchmark the search for blocks.")
    parser.add_argument("--quick", action="store_true", help="use networks a tenth of the size")
    parser.add_argument("--only", nargs="+", choices=[*SHAPES, *REAL], help="these networks")
    parser.add_argument("--accuracy", action="store_true", help="only the accuracy")
    parser.add_argument("--tools", nargs="+", choices=TOOLS, default=TOOLS, help="for the accuracy")
    parser.add_argument("--seeds", type=int, default=5, help="for the accuracy")
    parser.add_argument("--peer-seconds", type=float, default=60, help="0 leaves the peer out")
    parser.add_argument("--reliability", action="store_true", help="only how often seeds go wrong")
    parser.add_argument("--memory", action="store_true", help="only the cost of a node and a link")
    parser.add_argument("--starts", action="store_true", help="only the starts, beside libraries")
    parser.add_argument("--child", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        tool, name = options.child
        print(json.dumps(fit_in_memory(tool, shape_named(name, options.quick))))
        return
    if options.reliability:
        with use_threads(1):
            reliability(3 if options.quick else 30)
        return
    if options.memory:
        memory(options.quick)
        return
    if not options.starts:
        names = options.only or HEADLINE[: 1 if options.quick else None]
        seeds = 1 if options.quick else options.seeds
        accuracy(names, options.tools, seeds, options.quick, options.peer_seconds)
    if options.accuracy:
        return
    with use_threads(1):
        starts(options.quick)
    if options.starts:
        return
    shapes = [name for name in options.only or SHAPES if name in SHAPES]
    from_files(shapes, options.quick)
    shared = [name for name in PEER_SHAPES[: 1 if options.quick else None] if name in shapes]
    if shared and options.peer_seconds:
        beside_the_peer(shared, options.quick, options.peer_seconds)


if __name__ == "__main__":
    main()
