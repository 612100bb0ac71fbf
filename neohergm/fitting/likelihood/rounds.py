"""Rounds of draws, and the Newton step that each gives.

The log-likelihood's gradient is the observed statistics less their mean, and its curvature their
covariance (Geyer and Thompson 1992; Hunter and Handcock 2006).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from neohergm.fitting.likelihood.moments import Moments, Plan, States, joined, sample
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.replicates import Scheduler
from neohergm.simulation.block_chains import BlockChains
from neohergm.simulation.mixing import diagnose

_TAPER = 0.1
_TAPERED_SCANS = 6
"""Tapered chains get new coefficients after so many scans. With the product of the two under 1 they
are pulled back without swinging, and the pull adds at most a twentieth to a standard error."""


@dataclass(frozen=True, eq=False)
class LikelihoodProblem:
    """What the search works on. It moves the ``free`` columns only.

    Attributes:
        ruler: The pseudolikelihood's inverse Hessian. It measures all rounds alike, and says what
            change of the coefficients moves the statistics by a given amount in about one scan.
    """

    chains_at: Callable[[Floats], BlockChains]
    observed: Floats
    names: list[str]
    free: Ints
    ruler: Floats
    seed: int
    scheduler: Scheduler
    _streams: Iterator[int] = field(default_factory=itertools.count)

    def sample(self, at: Sequence[Floats], states: States, tuned: int, scans: int) -> Moments:
        """Go on from ``states``, with coefficients for each chain or one set for all."""
        plan = Plan(self.seed, next(self._streams), tuned, scans)
        return sample([self.chains_at(each) for each in at], states, plan, self.scheduler)

    def moved(self, coefficients: Floats, step: Floats) -> Floats:
        """The coefficients with a step added to the free ones."""
        coefficients = coefficients.copy()
        coefficients[self.free] += step
        return coefficients

    def pull(self, statistics: Floats) -> Floats:
        """The step that would bring a chain from these statistics to the observed ones."""
        return np.asarray(self.ruler @ (self.observed - statistics)[self.free])

    def miss(self, statistics: Floats) -> float:
        """How far these statistics are from the observed ones, for each coefficient."""
        squares = (self.observed - statistics)[self.free] @ self.pull(statistics)
        return math.sqrt(max(float(squares), 0) / len(self.free))


class Round(NamedTuple):
    """The draws at some coefficients, and the Newton step of the free ones from there."""

    coefficients: Floats
    moments: Moments
    gradient: Floats
    inverse: Floats  # Of the covariance of the free statistics.
    errors: Floats  # The step's Monte Carlo errors.
    time: float  # The longest autocorrelation time, in scans.
    tapered: bool

    @property
    def scans(self) -> int:
        return int(self.moments.totals.shape[1])

    @property
    def step(self) -> Floats:
        return np.asarray(self.inverse @ self.gradient)

    @property
    def noise(self) -> float:
        """The largest Monte Carlo error, in standard errors."""
        return float((self.errors / np.sqrt(np.diag(self.inverse))).max())

    @property
    def gap(self) -> float:
        """The step for each coefficient in standard errors, unless one alone has far more to go."""
        together = math.sqrt(max(float(self.gradient @ self.step), 0) / len(self.gradient))
        return max(together, float(np.abs(self.step / np.sqrt(np.diag(self.inverse))).max()) / 2)


def draw_round(
    problem: LikelihoodProblem,
    at: Floats,
    states: States,
    tuned: int,
    scans: int,
    *,
    tapered: bool = False,
) -> Round:
    """Tune for some scans, and record some.

    Near a jump, chains wander far and slowly. Tapered ones are pulled back towards the observed
    statistics, which leaves in place the coefficients at which those are the mean (after Fellows
    and Handcock 2017).
    """
    if not tapered:
        return _round(problem, at, problem.sample([at], states, tuned, scans), tapered)
    pieces = [problem.sample([at], states, 1, 2)]
    warming = 1 + math.ceil(tuned / _TAPERED_SCANS)
    while len(pieces) < warming + scans / _TAPERED_SCANS:
        ends = pieces[-1].totals[:, -1]
        pulled = [problem.moved(at, _TAPER * problem.pull(each)) for each in ends]
        tuning = int(len(pieces) < warming)
        pieces.append(problem.sample(pulled, pieces[-1].states, tuning, _TAPERED_SCANS))
        pieces[-2] = pieces[-2]._replace(states=[])
    return _round(problem, at, joined(pieces[warming:]), tapered)


def _round(problem: LikelihoodProblem, at: Floats, moments: Moments, tapered: bool) -> Round:
    free = problem.free
    gradient = (problem.observed - moments.mean)[free]
    covariance = moments.covariance[np.ix_(free, free)]
    # A count that never moved gets a variance that makes its step about one unit of log odds.
    still = np.diag(covariance) <= 1e-18 * (1 + problem.observed[free] ** 2)
    covariance = covariance + np.diag(still * np.maximum(np.abs(gradient), 1e-3))
    spreads = np.sqrt(np.diag(covariance))
    scale = np.outer(spreads, spreads)
    inverse = np.linalg.inv(covariance / scale + 1e-10 * np.eye(len(free))) / scale
    steps = moments.totals[:, :, free] @ inverse
    times = diagnose(steps).times
    errors = np.sqrt(steps.var(axis=(0, 1), ddof=1) * times / steps[..., 0].size)
    return Round(at, moments, gradient, inverse, errors, float(times.max()), tapered)
