"""What a term counts, in the three forms that estimation, the sampler and a recount need."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from neohergm.runtime.arrays import Array, Floats, Ints
from neohergm.terms.part_graph import PartGraph

Ends: TypeAlias = Literal["out", "in", "both"]
"""Which ends of a link count: its source, its target or both."""

NODE_EFFECTS: dict[str, Ends] = {"sender": "out", "receiver": "in", "sociality": "both"}
"""The terms that give each node log odds of its own, and the ends of a link at which they act."""


class Pairs(NamedTuple):
    """Kinds of pair i → j. One node stands for all that look the same to the model."""

    source: Ints
    target: Ints
    pattern: Ints
    linked: Ints
    returned: Ints
    walked: Floats


Changes: TypeAlias = Callable[[Pairs], list[Array]]


class Walk(NamedTuple):
    """The two-step walks from i to j through any k, each step along a link or against it.

    A walk adds 1, or else ``gain`` at the shared partners of each weighed step's link.
    """

    first_against: bool
    second_against: bool
    first_weighed: bool = False
    second_weighed: bool = False
    gain: Floats | None = None


@dataclass
class Needs:
    """What the statistics must know about a pair; pairs equal in all of it share a row."""

    graph: PartGraph
    source_keys: list[Array] = field(default_factory=list)
    target_keys: list[Array] = field(default_factory=list)
    matches: list[Ints] = field(default_factory=list)
    walks: list[list[Walk]] = field(default_factory=list)
    returned: bool = False

    def node_values(self, values: Array, ends: Ends) -> None:
        """Tell apart nodes with different values at these ends."""
        if ends != "in":
            self.source_keys.append(values)
        if ends != "out":
            self.target_keys.append(values)

    def match(self, codes: Ints) -> int:
        """The bit of ``Pairs.pattern`` that says whether the pair agrees on these codes."""
        self.matches.append(codes)
        return len(self.matches) - 1

    def walk(self, *walks: Walk) -> int:
        """The column of ``Pairs.walked`` that adds up these walks."""
        self.walks.append(list(walks))
        return len(self.walks) - 1


@dataclass
class LogOdds:
    """A model with its coefficients, as the sampler takes it: the parts of a link's log odds.

    ``out_gain``, ``in_gain`` and ``partner_gain`` are indexed by the count before the link.
    """

    directed: bool
    source: Floats
    target: Floats
    out_gain: Floats
    in_gain: Floats
    partner_gain: Floats
    matches: list[tuple[Ints, Floats]] = field(default_factory=list)
    distances: list[tuple[Floats, float, float]] = field(default_factory=list)
    two_path: float = 0.0
    mutual: float = 0.0
    cycle: float = 0.0

    @classmethod
    def zero(cls, node_count: int, directed: bool) -> LogOdds:
        """Every link as likely as not."""
        source, target, out_gain, in_gain, partner_gain = np.zeros((5, node_count))
        return cls(directed, source, target, out_gain, in_gain, partner_gain)

    def add_node_values(self, values: Floats, ends: Ends) -> None:
        """Add each node's value to the links that have it at these ends."""
        if ends != "in":
            self.source += values
        if ends != "out":
            self.target += values

    @property
    def dependent(self) -> bool:
        """Whether any link's odds depend on another link."""
        gains = self.out_gain.any() or self.in_gain.any() or self.partner_gain.any()
        return bool(gains or self.two_path or self.mutual or self.cycle)


class Statistic(ABC):
    """A kind of count on a network."""

    dependent = False
    """Whether the change that one link makes depends on other links."""
    by_level = False
    """Whether there is a count for each level; changes are then levels that gain 1, or -1."""

    def degree_ends(self) -> Ends | None:
        """The ends whose degrees decide the count, if any do: node effects there absorb it."""
        return None

    @abstractmethod
    def changes(self, needs: Needs) -> Changes:
        """Say what must be known of pairs; return the function that gives their change."""

    @abstractmethod
    def add_to(self, odds: LogOdds, coefficients: Floats) -> None:
        """Add the change, times the coefficients, to the sampler's log odds."""

    @abstractmethod
    def total(self, graph: PartGraph, size: int) -> Floats | float:
        """The count on a whole graph: ``size`` numbers, or one."""
