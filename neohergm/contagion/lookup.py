"""From what users name to the network's nodes: packages by id, and blocks."""

from __future__ import annotations

import difflib
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from neohergm.analyses.contagion_wording import short_name
from neohergm.errors import NeohergmError, counted, listed
from neohergm.graph.covariates import categories_of
from neohergm.graph.network import Network, find_ids
from neohergm.results.blocks import BlockSource, block_names, block_values, source_name
from neohergm.runtime.arrays import Array, Ints

Ids: TypeAlias = Iterable[Hashable] | Hashable
"""One package's id, or several."""

_SUGGESTIONS = 5
_CLOSEST_COMPARED = 20_000


def positions(network: Network, ids: Ids) -> Ints:
    """The distinct, sorted positions of these ids, or an error that suggests near matches."""
    several = isinstance(ids, Iterable) and not isinstance(ids, str | bytes)
    if isinstance(ids, tuple) and network.ids.dtype == object and ids in network.ids:
        several = False
    wanted = list(ids) if several and isinstance(ids, Iterable) else [ids]
    if ids is None or not wanted:
        return np.empty(0, np.int64)
    found = find_ids(network.ids, pd.Index(wanted, tupleize_cols=False))
    if len(missing := np.flatnonzero(found < 0)):
        texts = network.ids.astype(str)
        short = texts.map(short_name)
        found[missing] = [_by_short_name(str(wanted[each]), texts, short) for each in missing]
    return np.unique(found)


def _by_short_name(name: str, ids: pd.Index[str], short: pd.Index[str]) -> int:
    """The position of the one package that a summary prints under this name."""
    meant = np.flatnonzero(short == name)
    if len(meant) == 1:
        return int(meant[0])
    if len(meant):
        raise NeohergmError(f"{name!r} names several packages; choose from {listed(ids[meant])}.")
    near = _near_matches(name, ids)
    hint = f"did you mean {listed(near)}?" if near else f"ids look like {ids[0]!r}."
    raise NeohergmError(f"There is no package {name!r}; {hint}")


def _near_matches(name: str, ids: pd.Index[str]) -> list[str]:
    """Ids that are spelt nearly alike, then the shortest that contain the name."""
    name, lower = name.lower(), ids.str.lower()
    lengths = lower.str.len().to_numpy()
    # difflib is slow, so it sees only the ids that share most pairs of letters with the name.
    overlap = -np.abs(lengths - len(name)) / 2
    for start in range(min(len(name) - 1, 30)):
        overlap += lower.str.contains(name[start : start + 2], regex=False)
    closest = np.argsort(-overlap, kind="stable")[:_CLOSEST_COMPARED]
    by_lower = dict(zip(lower[closest], ids[closest], strict=True))
    alike = [by_lower[each] for each in difflib.get_close_matches(name, by_lower, 3, 0.7)]
    holding = np.flatnonzero(lower.str.contains(name, regex=False))
    shortest = ids[holding[np.argsort(lengths[holding], kind="stable")[:_SUGGESTIONS]]]
    return list(dict.fromkeys([*alike, *shortest]))[:_SUGGESTIONS]


@dataclass(frozen=True, eq=False)
class Blocks:
    """Groups of nodes to sum up by.

    Attributes:
        codes: Each node's row in ``table``, -1 for none.
        table: ``block``, ``name`` if a fit named them, and ``size``.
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


def blocks_of(network: Network, blocks_from: BlockSource) -> Blocks | None:
    """The blocks that an attribute or a fit gives."""
    if blocks_from is None:
        return None
    origin = str(source_name(blocks_from))
    given = categories_of(origin, block_values(network, blocks_from))
    codes, table = given.codes, pd.DataFrame({"block": list(given.levels)})
    if (names := block_names(blocks_from)) is not None:
        table["name"] = table["block"].map(names)
    table["size"] = np.bincount(codes + 1, minlength=len(table) + 1)[1:]
    outside = int((codes < 0).sum())
    note = f"The summary by block leaves out {counted(outside, 'package')} with no block."
    return Blocks(codes, table, origin, [note] if outside else [])
