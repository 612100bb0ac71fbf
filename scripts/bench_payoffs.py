"""Speed of step 2, of the sampler beside ergmx's, and of goodness of fit on Debian.

    python scripts/bench_payoffs.py [--quick] [block] [shapes] [sampler] [gof]

ergmx is only a peer here; its column is left out if it is not installed.
"""

from __future__ import annotations

import argparse
import importlib.util
import json
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import NEOHERGM, Measurement, measure, print_table, processor_timed
from planted import SHAPES, Shape, planted, write_files

import neohergm
from neohergm.cli import demo
from neohergm.fitting.step_two import estimate_payoffs
from neohergm.graph.network import Network, from_positions, link_positions, with_links
from neohergm.runtime.parallel import use_threads
from neohergm.simulation.sampler import Sampler
from neohergm.simulation.specification import from_coefficients
from neohergm.terms.formula import parse

ONE_BLOCK = Shape(300_000, 2_000_000, 1, 1.0, (4, 50), (0.5, 1.0), tail=1.2)
HUB_FORMULAS = {
    "debian twopath": "edges + nodematch(section) + twopath",
    "debian ttriple": "edges + nodematch(section) + ttriple",
    "debian triangle": "edges + nodematch(section) + kstar(2) + triangle",
}
SAMPLED = (
    (200, True, 'edges + nodematch("x") + twopath', (-2.5, 0.5, -0.02)),
    (5_000, True, 'edges + nodematch("x") + mutual + twopath', (-6.0, 0.5, 2.0, -0.02)),
    (500, False, "edges + kstar(2) + triangle", (-3.0, -0.05, 0.3)),
    (500, False, "edges + gwesp(0.25, fixed=TRUE)", (-4.5, 0.5)),
)


def scaled(shape: Shape, quick: bool) -> Shape:
    if not quick or shape.nodes < 10_000:
        return shape
    blocks = max(1, shape.blocks // 30)
    return replace(shape, nodes=shape.nodes // 30, links=shape.links // 30, blocks=blocks)


def costs(run: Measurement) -> dict[str, object]:
    if run.failure:
        return {"seconds": run.failure}
    return {"seconds": run.seconds, "processor s": run.cpu_seconds, "peak MB": run.megabytes}


def block(quick: bool) -> None:
    """One huge block with hubs, through the command line."""
    shape = scaled(ONE_BLOCK, quick)
    network = planted(shape)
    with tempfile.TemporaryDirectory() as folder:
        edges, nodes = write_files(network, Path(folder))
        command = [*NEOHERGM, "fit", shape.formula, "--blocks-from", "block"]
        run = [measure([*command, "--file", edges, "--nodes", nodes]) for _ in range(2)][-1]
    row = {
        "nodes": shape.nodes,
        "links": shape.links,
        "pairs": shape.nodes * (shape.nodes - 1),
        "largest in-degree": int(np.diff(network.dependents.indptr).max()),
    }
    print_table(f"One block from files: {shape.formula}", [row | costs(run)])


def step_two(name: str, quick: bool) -> None:
    """Print the time of step 2 alone, once compiled. Runs in a process of its own."""
    if name in HUB_FORMULAS:
        formula = HUB_FORMULAS[name]
        network = neohergm.as_network(neohergm.debian(), directed="kstar" not in formula)
        labels = np.zeros(network.node_count, int)
    else:
        shape = scaled(SHAPES[name], quick)
        formula, network = shape.formula, planted(shape)
        labels = network.attributes["block"].to_numpy(int) - 1
    numbers = np.arange(labels.max() + 1)
    few = with_links(network, *(ends[:100] for ends in link_positions(network)))
    with use_threads(None):
        estimate_payoffs(few, parse(formula), labels, numbers)
        started = time.perf_counter()
        estimate_payoffs(network, parse(formula), labels, numbers)
    sizes = {"nodes": network.node_count, "links": network.link_count, "blocks": len(numbers)}
    print(json.dumps({"formula": formula, **sizes, "seconds": time.perf_counter() - started}))


def shapes(quick: bool) -> None:
    """Step 2 with the blocks given. Peak memory includes making the network."""
    rows = []
    for name in ("small", "cards", "rust10", *list(HUB_FORMULAS)[: 1 if quick else None]):
        run = measure([sys.executable, __file__, "--step-two", name, *["--quick"] * quick])
        found = costs(run) if run.failure else json.loads(run.output) | {"peak MB": run.megabytes}
        rows.append({"network": name.split()[0], **found})
    print_table("Step 2", rows)


def ergmx_rate(network: Network, formula: str, values: tuple[float, ...], proposals: int) -> dict:
    """Plain tie/no-tie proposals from a settled network, less the cost of a call with few."""
    import ergmx
    import igraph

    links = np.transpose(link_positions(network)).tolist()
    graph = igraph.Graph(network.node_count, links, directed=network.directed)
    graph.vs["x"] = network.attributes["x"].tolist()

    def run(count: int) -> tuple[float, object]:
        settings = {"output": "stats", "seed": 1, "interval": 1, "triadic_weight": 0.0}
        return processor_timed(
            lambda: ergmx.simulate(graph, formula, values, burnin=count, **settings)
        )

    overhead = min(run(1)[0] for _ in range(2))
    seconds, statistics = run(proposals)
    return {
        "ergmx, million/s": proposals / (seconds - overhead) / 1e6,
        "ergmx's links": int(np.ravel(statistics)[0]),
    }


def sampler(quick: bool) -> None:
    """Proposals in a second of one core, in one block."""
    rows, none = [], np.zeros(0, int)
    for size, directed, formula, values in SAMPLED:
        table = pd.DataFrame({"x": np.arange(size) % 4})
        nodes = from_positions(range(size), none, none, table, directed=directed)
        names = [name for call in parse(formula).calls for name in call.build(nodes)[0].names]
        model = from_coefficients(nodes, formula, None, dict(zip(names, values, strict=True)))
        with use_threads(1):
            first = Sampler(model, nodes, seed=0).draw(0)
            sweeps = max(20, (500_000 if quick else 5_000_000) // len(first.sources))
            longer = Sampler(model, nodes, seed=0, sweeps=sweeps)
            seconds, drawn = processor_timed(lambda longer=longer: longer.draw(0))
        row = {
            "formula": formula,
            "nodes": size,
            "neohergm, million/s": drawn.proposals / seconds / 1e6,
            "our links": len(drawn.sources),
        }
        if importlib.util.find_spec("ergmx"):
            settled = with_links(nodes, first.sources, first.targets)
            row |= ergmx_rate(settled, formula, values, drawn.proposals)
        rows.append(row)
    print_table("Sampler: proposals a second", rows)


def gof(quick: bool) -> None:
    """The command with its defaults, on the demo's fit."""
    network = neohergm.debian()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        edges, nodes = write_files(network, folder)
        fit = neohergm.fit(
            network, demo.FORMULA, blocks=demo.BLOCKS, iterations=2 if quick else None
        )
        fit.save(folder / "fit")
        command = [*NEOHERGM, "gof", "--fit", folder / "fit", "--file", edges, "--nodes", nodes]
        run = measure([*command, "--json", *["--draws", 2] * quick])
    row = {"nodes": network.node_count, "links": network.link_count}
    draws = {} if run.failure else {"draws": json.loads(run.output)["settings"]["draws"]}
    print_table("Goodness of fit on Debian, from files", [row | draws | costs(run)])


def main() -> None:
    parts = {part.__name__: part for part in (block, shapes, sampler, gof)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--quick", action="store_true", help="smaller inputs")
    parser.add_argument("--step-two", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if set(given.parts) - set(parts):
        parser.error(f"choose from {', '.join(parts)}")
    warnings.simplefilter("ignore", neohergm.NeohergmWarning)
    if given.step_two:
        step_two(given.step_two, given.quick)
        return
    for name in given.parts or parts:
        parts[name](given.quick)


if __name__ == "__main__":
    main()
