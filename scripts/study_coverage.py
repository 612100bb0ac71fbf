"""How often each kind of 95% interval covers the true coefficient, on simulated networks.

python scripts/study_coverage.py [--model NAME] [--networks 200] [--bootstrapped 100]
"""

from __future__ import annotations

import argparse
import warnings

import numpy as np
import pandas as pd
from measuring import print_table

import neohergm
from neohergm.fitting.step_two import estimate_payoffs
from neohergm.graph.network import from_positions
from neohergm.payoffs.standard_errors import ERROR_KINDS, SANDWICH_BLOCKS
from neohergm.terms.formula import parse

BLOCK_SIZES = {
    "4 of 25": np.full(4, 25),
    "20 of 25": np.full(20, 25),
    "20 of 5 to 100": np.geomspace(5, 100, 20).round().astype(int),
}
MODELS = {
    "directed": (
        "edges + nodematch(x) + mutual + twopath",
        {"edges": -2.0, "nodematch.x": 0.6, "mutual": 1.5, "twopath": -0.1},
    ),
    "undirected": (
        "edges + nodematch(x) + kstar(2) + triangle",
        {"edges": -1.0, "nodematch.x": 0.6, "kstar2": -0.15, "triangle": 0.5},
    ),
}


def coverage(name: str, blocks: str, counts: dict[str, int], replicates: int) -> list[dict]:
    """A row for each kind of errors: the share of intervals that cover each true coefficient."""
    formula, truth = MODELS[name]
    numbers = np.arange(len(BLOCK_SIZES[blocks]))
    labels = np.repeat(numbers, BLOCK_SIZES[blocks])
    table = pd.DataFrame(
        {"block": labels, "x": np.random.default_rng(0).integers(3, size=len(labels))}
    )
    none = np.zeros(0, int)
    nodes = from_positions(range(len(labels)), none, none, table, directed=name == "directed")
    drawn = neohergm.simulate(
        nodes,
        formula=formula,
        coefficients={**truth, "between:edges": -7},
        blocks_from="block",
        draws=max(counts.values()),
    )
    rows = []
    # The bootstrap is studied where it is needed: with too few blocks for the sandwich.
    for kind in ERROR_KINDS if len(numbers) < SANDWICH_BLOCKS else ("hessian", "sandwich"):
        covered = []
        for draw in range(1, counts[kind] + 1):
            network = drawn.network(draw, like=nodes)
            try:
                found = estimate_payoffs(
                    *(network, parse(formula), labels, numbers),
                    errors=kind,
                    replicates=replicates,
                    seed=draw,
                ).estimates.head(len(truth))
            except neohergm.NeohergmError as error:
                if "degenerate" not in str(error):
                    raise
                continue  # The bootstrap cannot draw from this fit, so it gives no interval.
            covered.append(
                (found["estimate"] - list(truth.values())).abs() < 1.96 * found["std_error"]
            )
        shares = (f"{share:.0%}" for share in np.mean(covered, axis=0))
        heading = {
            "errors": kind,
            "networks": len(covered),
            "degenerate": counts[kind] - len(covered),
        }
        rows.append(heading | dict(zip(truth, shares, strict=True)))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", choices=MODELS, help="by default both")
    parser.add_argument("--networks", type=int, default=200)
    parser.add_argument(
        "--bootstrapped", type=int, default=100, help="networks that get a bootstrap"
    )
    parser.add_argument("--replicates", type=int, default=30)
    parser.add_argument("--quick", action="store_true", help="only check that the study runs")
    given = parser.parse_args()
    if given.quick:
        given.networks, given.bootstrapped, given.replicates = 10, 2, 5
    warnings.simplefilter("ignore", neohergm.NeohergmWarning)
    counts = dict.fromkeys(ERROR_KINDS, given.networks) | {"bootstrap": given.bootstrapped}
    for name in [given.model] if given.model else MODELS:
        for blocks in BLOCK_SIZES:
            rows = coverage(name, blocks, counts, given.replicates)
            print_table(f"Coverage of 95% intervals, {name}, blocks: {blocks}", rows)


if __name__ == "__main__":
    main()
