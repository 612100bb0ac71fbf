"""The search for the set of packages whose protection leaves the least exposure.

The objective is not submodular: two libraries that offer parallel routes are worth little apart
and much together. So greedy choice is followed by swaps, and by restarts that force in packages
which the rankings favour. Effort is counted in links followed, so results do not depend on a clock.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from neohergm.contagion.protection.gains import Gains, Standing
from neohergm.runtime.arrays import Bools, Ints
from neohergm.runtime.streams import generator

# The allowance grows with the budget, since each member is swapped in turn.
_PASSES_A_PACKAGE = 10  # A swap searches only nearby sources, so this buys several rounds.
_LEAST_PASS_VISITS = 500_000  # A small network can afford many more passes in the same time.
_VISITS_A_PACKAGE = 30_000_000  # About a fifth of a second.
_MOST_VISITS = 1_500_000_000  # About ten seconds, whatever the budget.
_MOST_SETS_TRIED = 2_000  # Each costs a call from Python, which visits do not count.
_FRUITLESS_RESTARTS = 30  # Ends the search early on a network whose best set is easy to find.
_STREAM = 2


class LocalSearch:
    """Looks for the best ``budget`` nodes among the eligible ones."""

    def __init__(self, gains: Gains, eligible: Bools, budget: int) -> None:
        self._gains = gains
        self._eligible = eligible
        self._budget = budget
        self._pass_visits = gains.visits
        each = min(_PASSES_A_PACKAGE * max(gains.visits, _LEAST_PASS_VISITS), _VISITS_A_PACKAGE)
        self._allowance = min(each * max(budget, 10), _MOST_VISITS)

    def exhaustive(self, greedy: Standing) -> Standing | None:
        """The best set of all, if there are few enough to try; greedy's own if that is as good.

        The last member needs no trying, since the gains name it.
        """
        if greedy.exposure == 0:
            return greedy
        useful = np.flatnonzero(self._eligible & (self._gains.start.gains > 0)).tolist()
        size = max(min(self._budget, len(useful)) - 1, 0)
        if min(size, len(useful) - size) > 10:
            return None
        sets = math.comb(len(useful), size)
        if sets > _MOST_SETS_TRIED or sets * self._pass_visits > self._allowance:
            return None
        trials = (
            self.filled(self._gains.moved(self._gains.start, chosen))
            for chosen in itertools.combinations(useful, size)
        )
        return min(itertools.chain([greedy], trials), key=_exposure)

    def filled(self, standing: Standing, among: Bools | None = None) -> Standing:
        """Greedy choice: add the node that gains most, until the budget or the gains run out."""
        while len(standing.chosen) < self._budget:
            node, gain = self._best(standing, among)
            if gain == 0:
                break
            standing = self._gains.moved(standing, (*standing.chosen, node))
        return standing

    def improved(self, greedy: Standing, rankings: Sequence[Ints], seed: int) -> Standing:
        """The best set that swaps and restarts find within the allowance of effort."""
        self._allowance += self._gains.visits
        starts = [self._gains.moved(greedy, each[: self._budget].tolist()) for each in rankings]
        best = self._swapped(min([greedy, *starts], key=_exposure))
        pool = np.unique(np.concatenate([each[: 2 * self._budget + 10] for each in rankings]))
        rng = generator(seed, _STREAM)
        fruitless = 0
        while best.exposure and fruitless < _FRUITLESS_RESTARTS and self._has_effort():
            trial = self._swapped(self._shaken(best, pool, rng), known=best)
            fruitless = 0 if trial.exposure < best.exposure else fruitless + 1
            best = min(best, trial, key=_exposure)
        return best

    def ordered(self, chosen: Iterable[int]) -> list[int]:
        """The nodes that gain something, with the one that adds most to those before it next."""
        among = np.zeros(len(self._eligible), bool)
        among[list(chosen)] = True
        return list(self.filled(self._gains.start, among).chosen)

    def _has_effort(self) -> bool:
        return self._gains.visits < self._allowance

    def _best(self, standing: Standing, among: Bools | None = None) -> tuple[int, int]:
        gains = standing.gains * (self._eligible if among is None else among)
        node = int(gains.argmax())
        return node, int(gains[node])

    def _swapped(self, standing: Standing, known: Standing | None = None) -> Standing:
        """Give up each member in turn for the best node of all, until no swap helps.

        No swap helps ``known``, so the work ends on coming back to it.
        """
        standing = self.filled(standing)
        turns = list(standing.chosen)
        settled = 0
        while settled < len(turns) and self._has_effort():
            if known is not None and set(turns) == set(known.chosen):
                break
            turns.pop()
            short = self._gains.moved(standing, turns)
            node, gain = self._best(short)
            if short.exposure - gain < standing.exposure:
                standing = self._gains.moved(short, (*turns, node))
                settled = 0
            turns.insert(0, next(iter(set(standing.chosen) - set(turns))))
            settled += 1
        return standing

    def _shaken(self, standing: Standing, pool: Ints, rng: np.random.Generator) -> Standing:
        """Trade a few members for some of the pool, leaving a place for the best partner."""
        outsiders = np.setdiff1d(pool, standing.chosen)
        dropped = min(int(rng.integers(2, 5)), len(standing.chosen))
        kept = rng.permutation(np.array(standing.chosen, np.int64))[dropped:]
        forced = rng.permutation(outsiders)[: max(dropped - 1, 0)]
        return self._gains.moved(standing, [*forced.tolist(), *kept.tolist()])


def _exposure(standing: Standing) -> int:
    return standing.exposure
