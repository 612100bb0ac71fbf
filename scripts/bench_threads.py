"""What a second thread gains, for the main kernels and for whole analyses.

python scripts/bench_threads.py [--quick]

One thread and two take turns, so that a busy spell of the machine falls on both.
"""

from __future__ import annotations

import argparse
import statistics
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from measuring import print_table, timed
from planted import SHAPES, dependency_like, planted

import neohergm
from neohergm.blocks.e_step import cavi_step
from neohergm.blocks.indexed_graph import index_graph
from neohergm.blocks.initialisation.spectral import leading_eigenvectors
from neohergm.blocks.membership import from_labels
from neohergm.blocks.models.bernoulli import FreeModel
from neohergm.contagion.centrality import betweenness
from neohergm.contagion.graph import plain_graph
from neohergm.contagion.marginal_gains import MarginalGains
from neohergm.contagion.reach import reach, unlimited_reach
from neohergm.contagion.sir import Rates, simulate
from neohergm.graph.covariates import categorical
from neohergm.payoffs.dyad_counts import DyadCounter, DyadTable
from neohergm.runtime.parallel import use_threads
from neohergm.terms.bound_formula import build_model
from neohergm.terms.formula import parse
from neohergm.terms.part_graph import split_links

Jobs = dict[str, Callable[[], object]]


def on_rusts_shape(scale: float) -> Jobs:
    """Step 1's kernels start from labels of which a fifth are wrong."""
    shape = SHAPES["rust"]
    shape = replace(shape, nodes=int(shape.nodes * scale), links=int(shape.links * scale))
    network, rng = planted(shape), np.random.default_rng(0)
    graph = index_graph(network, [categorical(network, name) for name in shape.covariates])
    truth = network.attributes["block"].to_numpy(np.int32) - 1
    model = FreeModel(graph, shape.blocks)
    labels = np.where(rng.random(shape.nodes) < 0.2, rng.permutation(truth), truth)
    state = model.m_step(from_labels(labels))
    terms = build_model(parse(shape.formula).calls, network)
    counter = DyadCounter(terms, split_links(network, truth)[0], truth)
    fit = partial(neohergm.fit, network, shape.formula, blocks=shape.blocks)
    sizes = network.attributes.assign(size=rng.normal(size=shape.nodes))
    features = [f"category({shape.covariates[0]})", "size"]
    reciprocal = neohergm.fit(network, "edges + mutual", blocks_from="block")
    return {
        "M step": partial(model.m_step, state.membership),
        "cavi iteration": partial(cavi_step, model, state),
        "eigenvectors": lambda: leading_eigenvectors(graph, 32, np.random.default_rng(0)),
        "counting pairs": partial(DyadTable, counter, len(terms.names)),
        "all of fit": fit,
        "all of select, sampled": partial(
            neohergm.select,
            replace(network, attributes=sizes),
            features,
            sample=int(200_000 * scale),
        ),
        "all of simulate": partial(neohergm.simulate, network, reciprocal),
    }


def on_dependency_graphs(scale: float) -> Jobs:
    network, debian = dependency_like(int(1e5 * scale), int(1e6 * scale)), neohergm.debian()
    unlimited, _ = unlimited_reach(plain_graph(network))
    hub = np.array([debian.ids.get_loc("libc6")])
    return {
        "5-step reach": partial(reach, plain_graph(network), 5),
        "unlimited reach": partial(unlimited_reach, plain_graph(network)),
        "betweenness": partial(betweenness, plain_graph(network), unlimited, 0, 1_000),
        "outbreaks (Debian)": partial(
            simulate, plain_graph(debian), hub, Rates(0.5, 0.2, 5), 2_048, 0
        ),
        "protection gains (Debian)": partial(MarginalGains, plain_graph(debian), 5),
        "all of systemicness": partial(neohergm.systemicness, network),
    }


def compare(title: str, jobs: Jobs, turns: int) -> None:
    def seconds(job: Callable[[], object], threads: int) -> float:
        with use_threads(threads):
            return timed(job)[0]

    rows = []
    for name, job in jobs.items():
        job()
        times = [(seconds(job, 1), seconds(job, 2)) for _ in range(turns)]
        one, two = map(statistics.median, zip(*times, strict=True))
        gain = statistics.median(alone / shared for alone, shared in times)
        rows.append({"job": name, "1 thread, s": one, "2 threads, s": two, "gain": gain})
    print_table(f"Threads, on {title}: medians of {turns} turns", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--quick", action="store_true", help="a tenth of the size, and one turn")
    scale, turns = (0.1, 1) if parser.parse_args().quick else (1, 9)
    compare("Rust's shape", on_rusts_shape(scale), turns)
    kernels = {name: job for name, job in on_rusts_shape(10 * scale).items() if "all" not in name}
    compare("ten times that", kernels, min(turns, 5))
    compare("dependency graphs", on_dependency_graphs(scale), turns)


if __name__ == "__main__":
    main()
