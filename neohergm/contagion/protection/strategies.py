"""The strategies side by side: each one's order of packages, and the exposure that it leaves."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from neohergm.contagion import centrality
from neohergm.contagion.protection.exposure import Exposure
from neohergm.contagion.protection.gains import Gains
from neohergm.contagion.protection.local_search import LocalSearch
from neohergm.contagion.reach.bounded import reach
from neohergm.contagion.reach.unlimited import unlimited_reach
from neohergm.errors import counted
from neohergm.graph.network import Network
from neohergm.runtime import progress
from neohergm.runtime.arrays import Array, Bools, Ints
from neohergm.runtime.lanes import LANES
from neohergm.runtime.streams import generator

SEARCH = "search"
"""The name of our own strategy."""
STRATEGIES = (
    *(SEARCH, "hybrid", "hybrid-paper", "betweenness", "expected-fatality"),
    *("expected-fatality-paper", "in-degree", "systemicness", "random"),
)
EXACT_VISITS = 100_000_000
"""The search weighs every pair while one pass over them follows at most this many links."""
_FEWEST_SAMPLES = 32  # With fewer, the search would fit the sample's own dependencies.
_CURVE_VISITS = 1_000_000_000  # Keeps the exact curves about as cheap as the search.
_MOST_CURVE_POINTS = 200  # A plot shows no more.
_RANDOM_STREAM, _SAMPLE_STREAM = 3, 4


class Contest:
    """Runs every strategy with one budget.

    Attributes:
        total: The exposure before.
        beyond: The further pairs that only longer chains join.
        orders: The nodes that each strategy chooses, first choice first.
        curves: The exposure that each leaves at each of the budgets measured.
        optimal: Whether no set leaves less exposure than the search's.
        notes: What was sampled or left out to save time.
    """

    def __init__(
        self, network: Network, steps: int, budget: int, eligible: Bools, seed: int
    ) -> None:
        self._network, self._steps, self._budget = network, steps, budget
        self._eligible, self._seed = eligible, seed
        self._before = reach(network, steps)
        self._exposure = Exposure(network, steps, self._before.upstream)
        nearer = self._before.by_step[:, -2] if steps > 1 else np.zeros_like(eligible, np.int64)
        self._visits = centrality.link_visits(network, nearer)
        # Searches in one batch share their links, so one exact measurement follows fewer.
        batches = -(-network.node_count // LANES)
        self._points = _CURVE_VISITS / min(
            self._visits / 4, batches * steps * network.adjacency.nnz
        )
        self._budgets = _budgets(budget, min(self._points, _MOST_CURVE_POINTS))
        self.total = self._exposure.total
        self._unlimited = unlimited_reach(network)[0]
        self.beyond = int(self._unlimited.sum()) - self.total
        self.notes: list[str] = []
        rankings = self._rankings()
        self.orders = {name: ranking[:budget] for name, ranking in rankings.items()}
        self.curves: dict[str, Ints] = {}
        with progress.task("Trying the rankings", len(rankings)) as advance:
            for name, order in self.orders.items():
                self.curves[name] = self._exposure.along(order, self._budgets)
                advance(1)
        with progress.task("Searching for the best set"):
            self.optimal = self._search([rankings[name] for name in rankings if name != "random"])
        if len(self._budgets) < budget:
            self.notes.append(
                f"The curve is measured at {len(self._budgets)} of the {budget:,} budgets."
            )

    def _rankings(self) -> dict[str, Ints]:
        """The eligible nodes, best first, by each score; ties go in the order of the ids."""
        network = self._network
        between, sampled = centrality.betweenness(network, self._unlimited, self._seed)
        self.notes += centrality.sampling_notes(sampled)
        fatality = centrality.expected_fatality(network)
        paper_fatality = centrality.expected_fatality(network, paper=True)
        scores: dict[str, Array] = {
            "hybrid": centrality.hybrid(between, fatality),
            "hybrid-paper": centrality.hybrid(between, paper_fatality),
            "betweenness": between,
            "expected-fatality": fatality,
            "expected-fatality-paper": paper_fatality,
            "in-degree": self._before.by_step[:, 0],
            "systemicness": self._before.by_step[:, -1],
            "random": generator(self._seed, _RANDOM_STREAM).random(network.node_count),
        }
        nodes = np.flatnonzero(self._eligible)
        return {
            name: nodes[np.argsort(-score[nodes], kind="stable")] for name, score in scores.items()
        }

    def _search(self, rankings: Sequence[Ints]) -> bool:
        """Add our own strategy, and say whether its choice is proven best."""
        sources = self._sample()
        gains = Gains(self._network, self._steps, sources)
        search = LocalSearch(gains, self._eligible, self._budget)
        greedy = search.filled(gains.start)
        proven = search.exhaustive(greedy) if sources is None else None
        best = proven or search.improved(greedy, rankings, self._seed)
        orders: list[Ints] = []
        for own in search.ordered(best.chosen), list(greedy.chosen):
            if sources is not None:  # A sample can run out of exposure before the network does.
                own = list(dict.fromkeys(own + rankings[0][: self._budget].tolist()))
            orders.append(np.array(own[: self._budget], np.int64))
        curves = [self._exposure.along(order, self._budgets) for order in orders]
        orders += self.orders.values()
        curves += self.curves.values()
        winner = int(np.argmin([curve[-1] for curve in curves]))
        self.orders = {SEARCH: orders[winner], **self.orders}
        self.curves = {SEARCH: np.min(curves, axis=0), **self.curves}
        return proven is not None or bool(curves[winner][-1] == 0)

    def _sample(self) -> Ints | None:
        """The packages whose pairs guide the search, if all would be too many."""
        sources = np.flatnonzero(np.diff(self._network.adjacency.indptr))
        count = max(len(sources) * EXACT_VISITS // self._visits, _FEWEST_SAMPLES)
        if count >= len(sources):
            return None
        self.notes.append(
            f"The search was guided by the dependencies of {counted(count, 'package')} drawn at "
            "random. Every reduction shown is exact."
        )
        return generator(self._seed, _SAMPLE_STREAM).choice(sources, count, replace=False)

    def chosen_table(self, strategy: str) -> pd.DataFrame:
        """A strategy's packages, with what each cuts after those above it."""
        order = self.orders[strategy]
        ranks = np.arange(1, len(order) + 1)
        measured = _budgets(len(order), 10 * self._points)
        reductions = np.full(len(order), np.nan)
        reductions[np.array(measured, int) - 1] = (
            1 - self._exposure.along(order, measured) / self.total
        )
        return pd.DataFrame(
            {
                "rank": ranks,
                "id": self._network.ids[order],
                "gain": np.diff(reductions, prepend=0),
                "reduction": reductions,
                "systemicness": self._before.by_step[order, -1],
                "dependents": self._before.by_step[order, 0],
            }
        )

    def curve_table(self) -> pd.DataFrame:
        """Each strategy's reduction at each budget from 0."""
        budgets = [0, *self._budgets]
        parts = [
            pd.DataFrame({"strategy": name, "budget": budgets, "exposure": [self.total, *left]})
            for name, left in self.curves.items()
        ]
        curve = pd.concat(parts, ignore_index=True)
        curve.insert(2, "reduction", 1 - curve["exposure"] / self.total)
        return curve

    def strategy_table(self) -> pd.DataFrame:
        """What each strategy achieves with the whole budget, best first."""
        rows = [
            {
                "strategy": name,
                "reduction": 1 - left[-1] / self.total,
                "exposure": left[-1],
                "first_choices": ", ".join(map(str, self._network.ids[self.orders[name][:3]])),
            }
            for name, left in self.curves.items()
        ]
        return pd.DataFrame(rows).sort_values("exposure", kind="stable", ignore_index=True)


def _budgets(budget: int, points: float) -> Sequence[int]:
    """Every budget up to this one, or at most ``points`` of them in geometric steps."""
    if budget <= points:
        return range(1, budget + 1)
    return sorted({round(each) for each in np.geomspace(budget, 1, max(int(points), 1))})
