"""The sets of pairs that a model is selected on: all of them, or those within or between blocks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from neohergm.graph.network import Network, link_positions
from neohergm.runtime.arrays import Bools, Ints


@dataclass(frozen=True, eq=False)
class DyadSet:
    """A set of unordered pairs, and the links on them.

    Attributes:
        name: ``dyad``, ``within`` or ``between``.
        groups: Both nodes of a pair are in one of these; -1 is in none.
        apart: If given, the pairs inside one of these groups are not in the set.
    """

    name: str
    groups: Ints
    apart: Ints | None
    sources: Ints
    targets: Ints

    @cached_property
    def pair_count(self) -> int:
        """The number of pairs, N."""
        return self.pairs_matching(np.zeros_like(self.groups))

    @cached_property
    def _sorted_keys(self) -> Ints:
        return np.sort(self.keys(self.sources, self.targets))

    @cached_property
    def linked_keys(self) -> Ints:
        """The sorted keys of the pairs that have a link."""
        return without_repeats(self._sorted_keys)

    @property
    def mutual_count(self) -> int:
        """How many pairs are linked both ways."""
        return len(self.sources) - len(self.linked_keys)

    def keys(self, first: Ints, second: Ints) -> Ints:
        """One number for each unordered pair of nodes."""
        lower = np.minimum(first, second).astype(np.int64)
        keys: Ints = lower * len(self.groups) + np.maximum(first, second)
        return keys

    def pairs_matching(self, codes: Ints) -> int:
        """How many of the pairs have equal codes."""
        outside = 0 if self.apart is None else _pairs_inside(self.apart, codes)
        return _pairs_inside(self.groups, codes) - outside

    def links_matching(self, codes: Ints) -> int:
        """How many of the links have equal codes at their ends."""
        return int(together(codes, self.sources, self.targets).sum())


def dyad_sets(network: Network, blocks: Ints | None) -> list[DyadSet]:
    """The whole network, or with ``blocks`` (-1 where missing) its two parts."""
    sources, targets = link_positions(network)
    everyone = np.zeros(network.node_count, np.int32)
    if blocks is None:
        return [DyadSet("dyad", everyone, None, sources, targets)]
    inside = together(blocks, sources, targets)
    return [
        DyadSet("within", blocks, None, sources[inside], targets[inside]),
        DyadSet("between", everyone, blocks, sources[~inside], targets[~inside]),
    ]


def together(groups: Ints, first: Ints, second: Ints) -> Bools:
    """Whether the two nodes of each pair share a group."""
    own = groups[first]
    shared: Bools = (own == groups[second]) & (own >= 0)
    return shared


def without_repeats(ordered: Ints) -> Ints:
    """A sorted array's distinct values."""
    fresh = np.ones(len(ordered), bool)
    np.not_equal(ordered[1:], ordered[:-1], out=fresh[1:])
    return ordered[fresh]


def _pairs_inside(groups: Ints, codes: Ints) -> int:
    known = (groups >= 0) & (codes >= 0)
    keys = groups[known].astype(np.int64) * (int(codes.max()) + 1) + codes[known]
    sizes: Any = np.unique(keys, return_counts=True)[1].astype(np.int64)
    return int((sizes * (sizes - 1) // 2).sum())
