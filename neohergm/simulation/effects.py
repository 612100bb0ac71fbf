"""What a fit absorbed, read back from its result: node effects, and rates for pairs of blocks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from neohergm.errors import NeohergmError, argument
from neohergm.graph.network import Network, find_ids
from neohergm.results import Result
from neohergm.runtime.arrays import Floats, Ints
from neohergm.terms.bound_formula import BoundFormula
from neohergm.terms.statistic import NODE_EFFECTS, LogOdds

MOST_PAIRED_BLOCKS = 5_000
"""The rates between blocks are drawn from a full table, which takes 200 MB at this size."""


class Effects(NamedTuple):
    """Log odds that are no term's coefficient. −inf forbids a link, and there is no +inf."""

    source: Floats  # (n,)
    target: Floats  # (n,)
    rates: tuple[Ints, Floats] | None = None  # Each node's block, and a (blocks, blocks) table.

    def add_to(self, odds: LogOdds) -> None:
        odds.source += self.source
        odds.target += self.target
        if self.rates is not None:
            odds.mixing.append(self.rates)


def fitted_effects(
    fit: Result, part: str, model: BoundFormula, network: Network, labels: Ints, numbers: Ints
) -> Effects:
    """The effects of one part, on nodes that the fit has; ``numbers`` are its names for blocks."""
    source, target = np.zeros((2, network.node_count))
    for name in model.effects:
        values = _node_effect(fit, f"{name}_{part}", network)
        if NODE_EFFECTS[name] != "in":
            source += values
        if NODE_EFFECTS[name] != "out":
            target += values
    if not model.block_pairs:
        return Effects(source, target)
    table = fit.tables["block_pairs"]
    rows, columns = (
        pd.Index(numbers).get_indexer(pd.Index(table[end]))
        for end in ("source_block", "target_block")
    )
    kept = (rows >= 0) & (columns >= 0) & ((rows == columns) == (part == "within"))
    rows, columns, odds = rows[kept], columns[kept], table["log_odds"].to_numpy(np.float64)[kept]
    if part == "within":
        halves = np.full(len(numbers), -np.inf)
        halves[rows] = odds / 2
        return Effects(source + halves[labels], target + halves[labels])
    if len(numbers) > MOST_PAIRED_BLOCKS:
        raise NeohergmError(
            f"Networks are drawn with a rate for each pair of at most {MOST_PAIRED_BLOCKS:,} "
            f"blocks, and this fit has {len(numbers):,}; fit without "
            f"{argument('block_pairs', True)}."
        )
    rates = np.full((len(numbers), len(numbers)), -np.inf)
    rates[rows, columns] = odds
    if not network.directed:
        rates[columns, rows] = odds
    return Effects(source, target, (labels, rates))


def _node_effect(fit: Result, column: str, network: Network) -> Floats:
    if column not in fit.nodes:
        raise NeohergmError(
            f"The fit has no node column {column!r}, so this is not the network that was fitted; "
            "fit it again."
        )
    values = fit.nodes[column].to_numpy(np.float64, na_value=np.nan, copy=True)
    ids = pd.Index(fit.nodes["id"])
    if (finite := fit.tables.get("finite_effects")) is not None:
        finite = finite[finite["effect"] == column]
        values[find_ids(ids, pd.Index(finite["id"]))] = finite["value"]
    return np.where(np.isnan(values), -np.inf, values)[find_ids(ids, network.ids)]
