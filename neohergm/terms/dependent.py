"""Statistics to which a link adds more or less according to the links around it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from neohergm.runtime.arrays import Array, Floats, Ints
from neohergm.terms.part_graph import PartGraph
from neohergm.terms.statistic import Changes, Ends, LogOdds, Needs, Pairs, Statistic, Walk

Gain: TypeAlias = Callable[[Floats], Floats]
"""For each count d, f(d + 1) − f(d), where the statistic sums f over counts and f(0) = 0."""


def gain_table(gain: Gain, most: int) -> Floats:
    """The gain at each count from 0 to ``most``."""
    return np.asarray(gain(np.arange(most + 1.0)), np.float64)


def _values(gain: Gain, most: int) -> Floats:
    return np.concatenate([[0.0], np.cumsum(gain_table(gain, most))])


def sum_over(gain: Gain, counts: Ints) -> float:
    """The sum of f over the counts."""
    return float(_values(gain, int(counts.max(initial=0)))[counts].sum())


@dataclass(eq=False)
class DegreeSum(Statistic):
    """A function of each node's in-degree or out-degree; ``both`` for undirected degree."""

    gain: Gain
    ends: Ends
    at_zero: float = 0
    dependent = True

    def degree_ends(self) -> Ends:
        return self.ends

    def _degrees(self, graph: PartGraph) -> Ints:
        return graph.in_degrees if self.ends == "in" else graph.out_degrees

    def changes(self, needs: Needs) -> Changes:
        degrees = self._degrees(needs.graph)
        needs.node_values(degrees, self.ends)
        gains = gain_table(self.gain, int(degrees.max(initial=0)))

        def change(pairs: Pairs) -> list[Array]:
            nodes = pairs.target if self.ends == "in" else pairs.source
            gained = gains[degrees[nodes] - pairs.linked]
            if self.ends == "both":
                gained += gains[degrees[pairs.target] - pairs.linked]
            return [gained]

        return change

    def add_to(self, odds: LogOdds, coefficients: Floats) -> None:
        gains = coefficients[0] * gain_table(self.gain, len(odds.out_gain) - 1)
        if self.ends != "in":
            odds.out_gain += gains
        if self.ends != "out":
            odds.in_gain += gains

    def total(self, graph: PartGraph, size: int) -> float:
        return sum_over(self.gain, self._degrees(graph)) + self.at_zero * graph.node_count


class Isolates(Statistic):
    """The nodes of a directed network that have no link."""

    dependent = True

    def degree_ends(self) -> Ends:
        return "both"

    def changes(self, needs: Needs) -> Changes:
        degrees = np.minimum(needs.graph.in_degrees + needs.graph.out_degrees, 2)
        needs.node_values(degrees, "both")
        return lambda pairs: [
            -1.0 * (degrees[pairs.source] == pairs.linked) - (degrees[pairs.target] == pairs.linked)
        ]

    def add_to(self, odds: LogOdds, coefficients: Floats) -> None:
        odds.isolate += coefficients[0]

    def total(self, graph: PartGraph, size: int) -> float:
        return float(np.sum(graph.in_degrees + graph.out_degrees == 0))


class MutualPairs(Statistic):
    """The pairs linked both ways."""

    dependent = True

    def changes(self, needs: Needs) -> Changes:
        needs.returned = True
        return lambda pairs: [pairs.returned]

    def add_to(self, odds: LogOdds, coefficients: Floats) -> None:
        odds.mutual += coefficients[0]

    def total(self, graph: PartGraph, size: int) -> float:
        return graph.mutual_pairs


class TwoPaths(Statistic):
    """The directed paths of two links between different nodes."""

    dependent = True

    def degree_ends(self) -> Ends:
        return "both"  # Σ in · out, less twice the mutual pairs, which are the term ``mutual``.

    def changes(self, needs: Needs) -> Changes:
        into, out_of = needs.graph.in_degrees, needs.graph.out_degrees
        needs.node_values(into, "out")
        needs.node_values(out_of, "in")
        needs.returned = True
        return lambda pairs: [into[pairs.source] + out_of[pairs.target] - 2 * pairs.returned]

    def add_to(self, odds: LogOdds, coefficients: Floats) -> None:
        odds.two_path += coefficients[0]

    def total(self, graph: PartGraph, size: int) -> float:
        return float(graph.in_degrees @ graph.out_degrees - 2 * graph.mutual_pairs)


@dataclass(eq=False)
class Triples(Statistic):
    """Transitive triples, cycles of three links, or both. An undirected triangle is a cycle."""

    transitive: bool = False
    cyclic: bool = False
    dependent = True

    def changes(self, needs: Needs) -> Changes:
        walks = [Walk(True, True)] if self.cyclic else []
        if self.transitive:
            walks += [Walk(False, False), Walk(False, True), Walk(True, False)]
        column = needs.walk(*walks)
        return lambda pairs: [pairs.walked[:, column]]

    def add_to(self, odds: LogOdds, coefficients: Floats) -> None:
        odds.partner_gain += coefficients[0] * self.transitive
        odds.cycle += coefficients[0] * self.cyclic

    def total(self, graph: PartGraph, size: int) -> float:
        transitive = int(graph.shared_partners.sum()) if self.transitive else 0
        return transitive + (graph.cycles if self.cyclic else 0)


@dataclass(eq=False)
class PartnerSum(Statistic):
    """A function of each link's shared partners: for i → j, the nodes k with i → k → j."""

    gain: Gain
    dependent = True

    def changes(self, needs: Needs) -> Changes:
        most = int(needs.graph.out_degrees.max(initial=0))
        gains, values = gain_table(self.gain, most), _values(self.gain, most)
        own = needs.walk(Walk(False, False))
        if needs.graph.directed:
            # i → j makes j a partner of each i → k with j → k, and i one of each k → j with k → i.
            others = needs.walk(
                Walk(False, True, first_weighed=True, gain=gains),
                Walk(True, False, second_weighed=True, gain=gains),
            )
        else:
            others = needs.walk(Walk(False, False, True, True, gains))
        return lambda pairs: [
            values[pairs.walked[:, own].astype(np.intp)] + pairs.walked[:, others]
        ]

    def add_to(self, odds: LogOdds, coefficients: Floats) -> None:
        odds.partner_gain += coefficients[0] * gain_table(self.gain, len(odds.partner_gain) - 1)

    def total(self, graph: PartGraph, size: int) -> float:
        return sum_over(self.gain, graph.shared_partners)
