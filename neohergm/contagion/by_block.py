"""Blocks as groups of nodes to sum a measure over."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from neohergm.errors import counted
from neohergm.graph.covariates import categories_of
from neohergm.graph.network import Network
from neohergm.results.blocks import (
    BlockSource,
    block_names,
    block_values,
    descriptions_of,
    source_name,
)
from neohergm.runtime.arrays import Array, Ints


@dataclass(frozen=True, eq=False)
class BlockGroups:
    """Groups of nodes to sum up by.

    Attributes:
        codes: Each node's row in ``table``, -1 for none.
        table: ``block``, ``name`` and ``description`` if a fit gave them, and ``size``.
        origin: The attribute's name, or ``fit``.
        notes: What the user should know.
    """

    codes: Ints
    table: pd.DataFrame
    origin: str
    notes: list[str]

    def sums(self, values: Array) -> Array:
        """The sum of the nodes' values in each block."""
        return np.bincount(self.codes + 1, values, len(self.table) + 1)[1:]

    def leaders(self, values: Array) -> Ints:
        """The position of the node with the highest value in each block."""
        order = np.argsort(-values, kind="stable")
        codes, firsts = np.unique(self.codes[order], return_index=True)
        return order[firsts[codes >= 0]]


def blocks_of(network: Network, blocks_from: BlockSource) -> BlockGroups | None:
    """The blocks that an attribute or a fit gives."""
    if blocks_from is None:
        return None
    origin = str(source_name(blocks_from))
    given = categories_of(origin, block_values(network, blocks_from))
    codes, table = given.codes, pd.DataFrame({"block": list(given.levels)})
    if (names := block_names(blocks_from)) is not None:
        table["name"] = table["block"].map(names)
    if (descriptions := descriptions_of(blocks_from)) is not None:
        table["description"] = table["block"].map(descriptions)
    table["size"] = np.bincount(codes + 1, minlength=len(table) + 1)[1:]
    outside = int((codes < 0).sum())
    note = f"The summary by block leaves out {counted(outside, 'package')} with no block."
    return BlockGroups(codes, table, origin, [note] if outside else [])
