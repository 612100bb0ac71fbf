"""The search for the coefficients at which the statistics' mean is what was observed.

Draws speak only for the neighbourhood that they cover (Hummel, Hunter and Handcock 2012), so Newton
steps are taken only where that holds the observed statistics. From further off, the coefficients
are steered there by stochastic approximation.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from neohergm.fitting.likelihood.moments import CHAINS, States
from neohergm.fitting.likelihood.rounds import LikelihoodProblem, Round, draw_round
from neohergm.runtime import progress
from neohergm.runtime.arrays import Floats
from neohergm.simulation.block_chains import Degenerate

PRECISION = 0.05
"""The Monte Carlo error to reach, in standard errors. It widens an interval by an eighth of 1%."""
_ARRIVED = 0.3
"""The last step, which is not checked, is at most so many standard errors for each coefficient.
What it leaves undone goes as its square, and is then less than the Monte Carlo error."""
_NEAR = 3 * _ARRIVED
"""From here the next round may be the last, so its precision is worth paying for."""
_COVERED = 2.0
"""As far as a round of draws reaches from its mean, in standard deviations."""
_ROUNDS = 20
"""A search that converges takes under ten."""
_SLOW = 10
"""With an autocorrelation time of more scans, chains are tapered."""
_FEWEST_SCANS = 12
_FEWEST_LINKS_SCANNED = 8_000
"""Below this a round costs more to set up than to run, so a tiny network gets more scans."""
_FEWEST_LINKS_AT_THE_END = 100_000
"""Some hundredths of a second, which nearly halve a tiny network's Monte Carlo error."""
_LINKS_SCANNED = 4_000_000
"""The most in one chain and round, some ten seconds, unless that is under ``_ENOUGH_SCANS``."""
_ENOUGH_SCANS = 400
"""Two chains of these give the precision wherever a scan or two forget the past."""
_MOST_TAPERED_SCANS = 3_000
"""Tapered chains are set up anew every few scans, which for these takes seconds on any network."""
_STEERING = (8, 16, 32, 64, 128)
"""The updates in each leg. Their 500 scans are several times what slow clusters need to form."""


class Search(NamedTuple):
    """The last round that stood, and how the search ended."""

    last: Round
    rounds: int
    arrived: bool


def search(problem: LikelihoodProblem, start: Floats) -> Search:
    """Climb from ``start``.

    Raises:
        Degenerate: The chains run away even while they are steered.
    """
    chains = problem.chains_at(start)
    blocks, links = chains.counter.linkable, chains.counter.observed
    observed = CHAINS * [{block: chains.begin(links[block]) for block in blocks}]
    work = sum(map(len, links)) + 20 * len(blocks)
    for_covariance = min(3 * len(problem.free), _ENOUGH_SCANS // 2)
    fewest = max(_FEWEST_SCANS, for_covariance, _FEWEST_LINKS_SCANNED // work)
    most = int(np.clip(_LINKS_SCANNED // work, _ENOUGH_SCANS, 20_000_000 // (1000 + len(start))))
    last, tapered, steered, longest = None, False, 0, 0
    with progress.task("Maximum likelihood"):
        with suppress(Degenerate):
            last = draw_round(problem, start, observed, _FEWEST_SCANS // 2, fewest)
        for number in range(1, _ROUNDS):
            if last is None or last.gap > _COVERED * (1 + last.tapered):
                if steered == 2 and last is not None:
                    break
                start, states = _steer(problem, start, observed)
                tapered, steered = steered > 0, steered + 1
                last = draw_round(problem, start, states, fewest // 2, 2 * fewest, tapered=tapered)
                continue
            precise = last.noise <= PRECISION or last.scans >= most
            if precise and last.gap <= _ARRIVED + last.noise:
                return Search(last, number, arrived=True)
            longest += last.scans >= most
            if longest == 3:
                break
            tapered = tapered or last.time > _SLOW
            most = min(most, _MOST_TAPERED_SCANS) if tapered else most
            near = last.gap < _NEAR and not tapered
            least = max(fewest, near * _FEWEST_LINKS_AT_THE_END // work)
            scans = int(np.clip(_scans_needed(last), least, most))
            tuned = int(np.clip(2 * last.time, _FEWEST_SCANS // 3, scans))
            at = problem.moved(last.coefficients, last.step * min(1, 1 / max(last.gap, 1e-9)))
            try:
                last = draw_round(problem, at, last.moments.states, tuned, scans, tapered=tapered)
            except Degenerate:
                if tapered:
                    raise
                last, steered = None, 1
    if last is None:
        last = draw_round(problem, start, observed, fewest // 2, fewest, tapered=True)
    return Search(last, number, arrived=False)


def _scans_needed(last: Round) -> float:
    """Some way from the estimate a rough step will do; the precision is bought at the end."""
    precise = 1.3 * last.scans * (last.noise / PRECISION) ** 2  # The errors are only estimates.
    if last.noise < 3 * PRECISION and last.gap < _NEAR:
        return precise
    return min(precise / 6, 6 * last.scans)


def _steer(problem: LikelihoodProblem, start: Floats, states: States) -> tuple[Floats, States]:
    """Change the coefficients after every other scan, to hold a chain at the observed statistics.

    Half the pull acts at once and a quarter stays, so what stays gathers the change that the chain
    needs to keep still. It never strays to where it could run away or collapse. This is the
    equilibrium expectation of Byshkin and others (2018), scaled by the ruler.
    """
    staying = acting = start
    states = states[:1]
    for updates in _STEERING:
        trail, statistics = [], []
        for _ in range(updates):
            moments = problem.sample([acting], states, 1, 1)
            states, pull = moments.states, problem.pull(moments.mean)
            staying = problem.moved(staying, pull / 4)
            acting = problem.moved(staying, pull / 2)
            trail.append(staying)
            statistics.append(moments.mean)
        if problem.miss(np.mean(statistics, axis=0)) < _ARRIVED:
            break
    return np.mean(trail[updates // 2 :], axis=0), CHAINS * list(states)
