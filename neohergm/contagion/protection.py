"""Which packages to secure: the rankings of Fritz et al. beside our own search."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from neohergm.arrays import Array, Bools, Ints
from neohergm.contagion import centrality
from neohergm.contagion.closure import unlimited_reach
from neohergm.contagion.exposure import Exposure
from neohergm.contagion.gains import MOST_STEPS, Gains
from neohergm.contagion.lookup import Ids, positions
from neohergm.contagion.protect_result import SEARCH, ProtectResult
from neohergm.contagion.reach import Reach, reach
from neohergm.contagion.search import Search
from neohergm.contagion.walking import cut_off
from neohergm.convert import NetworkLike, as_network
from neohergm.errors import NeohergmError, check_choice, check_whole, counted
from neohergm.network import Network, require_links
from neohergm.runtime import progress
from neohergm.runtime.parallel import use_threads
from neohergm.runtime.streams import generator

STRATEGIES = (
    *(SEARCH, "hybrid", "hybrid-paper", "betweenness", "expected-fatality"),
    *("expected-fatality-paper", "in-degree", "systemicness", "random"),
)
EXACT_VISITS = 100_000_000
"""The search weighs every pair while one pass over them follows at most this many links."""
_FEWEST_SAMPLES = 32
_CURVE_VISITS = 5_000_000_000
_MOST_CURVE_POINTS = 200
_RANDOM_STREAM, _SAMPLE_STREAM = 3, 4


def protect(
    network: NetworkLike,
    *,
    budget: int = 10,
    steps: int = 5,
    strategy: str = SEARCH,
    protected: Ids = (),
    exclude: Ids = (),
    seed: int = 0,
    threads: int | None = None,
) -> ProtectResult:
    """Choose the packages whose protection cuts exposure most, and compare the ways to choose.

    A protected package neither catches nor passes on a vulnerability. Exposure is the sum of all
    packages' systemicness.

    >>> import neohergm
    >>> links = [("app", "lib"), ("tool", "lib"), ("lib", "libc")]
    >>> result = neohergm.protect(links, budget=1)
    >>> result.tables["protected"]["id"].tolist(), result.figures["reduction"]
    (['lib'], 1.0)

    Args:
        network: Anything that :func:`as_network` takes.
        budget: How many more packages can be protected.
        steps: How many links a vulnerability may cross (k), up to 60.
        strategy: Whose choice is the answer: ``search``, which is never worse than the others,
            ``hybrid``, ``hybrid-paper``, ``betweenness``, ``expected-fatality``,
            ``expected-fatality-paper``, ``in-degree``, ``systemicness`` or ``random``.
        protected: Ids that are protected already, outside the budget.
        exclude: Ids that cannot be protected.
        seed: The seed of the random strategy, of the search's restarts and of any sample.
        threads: By default, all cores.
    """
    budget, steps = check_settings(budget, steps, strategy)
    seed = check_whole("seed", seed, least=0)
    whole = as_network(network)
    require_links(whole)
    secured, barred = positions(whole, protected), positions(whole, exclude)
    eligible = np.ones(whole.node_count, bool)
    eligible[secured] = eligible[barred] = False
    network = cut_off(whole, secured)
    if network.link_count == 0:
        raise NeohergmError("The packages protected already leave no exposure to reduce.")
    if not eligible.any():
        raise NeohergmError("Every package is protected already or excluded; exclude fewer.")
    most = min(budget, int(eligible.sum()))
    with use_threads(threads):
        before = reach(network, steps)
        rankings, notes = _rankings(network, before, eligible, seed)
        choice = _Choice(network, steps, before, most, rankings)
        optimal = choice.search(eligible, seed)
        shown = np.arange(1, len(choice.orders[strategy]) + 1)
        left = choice.exposure.along(choice.orders[strategy], choice.budgets)
        unprotected = int(reach(whole, steps).upstream.sum()) if len(secured) else None
    order, total = choice.orders[strategy], choice.exposure.total
    if len(order) < budget:
        reason = "no other can be protected" if len(order) == most else "no other lowers exposure"
        notes.append(f"The budget is not spent after {counted(len(order), 'package')}: {reason}.")
    ranks = pd.array(np.full(network.node_count, None), dtype="Int64")
    ranks[order] = shown
    reductions = pd.Series(1 - left / total, index=choice.budgets)
    cumulative = reductions.reindex(shown).to_numpy(copy=True)
    cumulative[-1:] = reductions.iloc[-1]
    table = pd.DataFrame(
        {
            "rank": shown,
            "id": network.ids[order],
            "gain": np.diff(cumulative, prepend=0),
            "reduction": cumulative,
            "systemicness": before.by_step[order, -1],
            "dependents": before.by_step[order, 0],
        }
    )
    return ProtectResult(
        node_count=whole.node_count,
        link_count=whole.link_count,
        directed=whole.directed,
        nodes=pd.DataFrame({"id": network.ids, "protection_rank": ranks}),
        tables={"protected": table, **choice.tables()},
        settings={
            "budget": budget,
            "steps": steps,
            "strategy": strategy,
            "protected": network.ids[secured].tolist(),
            "exclude": network.ids[barred].tolist(),
            "seed": seed,
        },
        figures={
            "exposure": total,
            "exposure_after": int(left[-1]),
            "reduction": float(reductions.iloc[-1]),
            "exposure_unprotected": unprotected or total,
            "optimal": optimal and bool(left[-1] == choice.curves[SEARCH][-1]),
        },
        notes=(*notes, *choice.notes),
    )


def check_settings(budget: object, steps: object, strategy: object) -> tuple[int, int]:
    """The budget and steps as whole numbers, refusing settings that cannot work."""
    check_choice("strategy", strategy, STRATEGIES)
    budget, steps = check_whole("budget", budget), check_whole("steps", steps)
    if steps > MOST_STEPS:
        raise NeohergmError(f"protect follows at most {MOST_STEPS} steps, not {steps:,}.")
    return budget, steps


def _rankings(
    network: Network, before: Reach, eligible: Bools, seed: int
) -> tuple[dict[str, Ints], list[str]]:
    """The eligible nodes, best first, by each score; ties go in the order of the ids."""
    between, sampled = centrality.betweenness(network, unlimited_reach(network)[0], seed)
    fatality = centrality.expected_fatality(network)
    paper_fatality = centrality.expected_fatality(network, paper=True)
    scores: dict[str, Array] = {
        "hybrid": centrality.hybrid(between, fatality),
        "hybrid-paper": centrality.hybrid(between, paper_fatality),
        "betweenness": between,
        "expected-fatality": fatality,
        "expected-fatality-paper": paper_fatality,
        "in-degree": before.by_step[:, 0],
        "systemicness": before.by_step[:, -1],
        "random": generator(seed, _RANDOM_STREAM).random(network.node_count),
    }
    nodes = np.flatnonzero(eligible)
    rankings = {
        name: nodes[np.argsort(-score[nodes], kind="stable")] for name, score in scores.items()
    }
    return rankings, centrality.sampling_notes(sampled)


class _Choice:
    """Each strategy's order of packages, and the exact exposure left at each budget."""

    def __init__(
        self, network: Network, steps: int, before: Reach, budget: int, rankings: Mapping[str, Ints]
    ) -> None:
        self._network, self._steps, self._budget, self._rankings = network, steps, budget, rankings
        nearer = before.by_step[:, -2] if steps > 1 else np.zeros(network.node_count, np.int64)
        self._visits = centrality.link_visits(network, nearer)
        self.exposure = Exposure(network, steps, before.upstream)
        self.budgets = _budgets(budget, self._visits)
        self.orders = {name: ranking[:budget] for name, ranking in rankings.items()}
        self.curves: dict[str, Ints] = {}
        self.notes: list[str] = []
        with progress.task("Trying the rankings", len(rankings)) as advance:
            for name, order in self.orders.items():
                self.curves[name] = self.exposure.along(order, self.budgets)
                advance(1)
        if len(self.budgets) < budget:
            self.notes.append(
                f"Reductions are measured at {len(self.budgets)} of the {budget:,} budgets."
            )

    def search(self, eligible: Bools, seed: int) -> bool:
        """Add our own strategy, and say whether its choice is proven best."""
        sources = self._sample(seed)
        with progress.task("Searching for the best set"):
            gains = Gains(self._network, self._steps, sources)
            search = Search(gains, eligible, self._budget)
            greedy = search.filled(gains.start)
            proven = search.exhaustive() if sources is None else None
            rankings = [each for name, each in self._rankings.items() if name != "random"]
            best = proven or search.improved(greedy, rankings, seed)
            own = [search.ordered(best.chosen), greedy.chosen]
            orders = [np.array(order, np.int64) for order in own]
            curves = [self.exposure.along(order, self.budgets) for order in orders]
        orders += self.orders.values()
        curves += self.curves.values()
        winner = int(np.argmin([curve[-1] for curve in curves]))
        self.orders = {SEARCH: orders[winner], **self.orders}
        self.curves = {SEARCH: np.min(curves, axis=0), **self.curves}
        return proven is not None or bool(curves[winner][-1] == 0)

    def _sample(self, seed: int) -> Ints | None:
        """The packages whose pairs guide the search, if all would be too many."""
        sources = np.flatnonzero(np.diff(self._network.adjacency.indptr))
        count = max(len(sources) * EXACT_VISITS // self._visits, _FEWEST_SAMPLES)
        if count >= len(sources):
            return None
        self.notes.append(
            f"The search was guided by what {counted(count, 'package')} drawn at random depend "
            "on. Every reduction shown is exact."
        )
        return generator(seed, _SAMPLE_STREAM).choice(sources, count, replace=False)

    def tables(self) -> dict[str, pd.DataFrame]:
        """``strategies``, best first, and ``curve``."""
        total = self.exposure.total
        curve = pd.concat(
            pd.DataFrame(
                {"strategy": name, "budget": [0, *self.budgets], "exposure": [total, *left]}
            )
            for name, left in self.curves.items()
        ).reset_index(drop=True)
        curve.insert(2, "reduction", 1 - curve["exposure"] / total)
        last = curve[curve["budget"] == self._budget].drop(columns="budget")
        last["first_choices"] = [
            ", ".join(map(str, self._network.ids[self.orders[name][:3]])) for name in self.curves
        ]
        best_first = last.sort_values("exposure", kind="stable", ignore_index=True)
        return {"strategies": best_first, "curve": curve}


def _budgets(budget: int, visits: int) -> Sequence[int]:
    """Every budget up to this one, or a geometric selection where that would be slow."""
    points = min(max(_CURVE_VISITS // visits, 3), _MOST_CURVE_POINTS)
    if budget <= points:
        return range(1, budget + 1)
    return sorted({round(each) for each in np.geomspace(1, budget, points)})
