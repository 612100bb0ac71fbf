"""The functions of a dyad's odds that a fit sums, and the levels' factors of those odds."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from neohergm.payoffs.fixed_effects.design import FixedEffectsDesign
from neohergm.runtime.arrays import Floats
from neohergm.runtime.kernels import llvm_inline_kernel, no_alloc_kernel

MAX_LOG_ODDS = 55.0
"""The twelfth power of any higher odds overflows, so their logarithms are used instead."""


class OddsFunction(NamedTuple):
    """log(1 + λ), or else p (c₀ + c₁ q + c₂ q²), where p = λ / (1 + λ) and q = 1 − p."""

    logarithm: bool
    constant: float = 0.0
    linear: float = 0.0
    square: float = 0.0


LOG_PARTITION = OddsFunction(True)
PROBABILITY = OddsFunction(False, constant=1.0)
VARIANCE = OddsFunction(False, linear=1.0)
SQUARED_PROBABILITY = OddsFunction(False, constant=1.0, linear=-1.0)
THIRD_CUMULANT = OddsFunction(False, linear=-1.0, square=2.0)


class LevelOdds(NamedTuple):
    """Each level's factor of the odds, and its logarithm.

    A dyad type that no dyad has gets the factor 0. One whose logarithm is over ``MAX_LOG_ODDS``
    gets NaN, as products could overflow.
    """

    factors: Floats
    logs: Floats

    @classmethod
    def of(cls, design: FixedEffectsDesign, log_odds: Floats) -> LevelOdds:
        logs = log_odds.copy()
        logs[design.first_type :][design.dyad_counts == 0] = -np.inf
        return cls(np.exp(np.where(logs > MAX_LOG_ODDS, np.nan, logs)), logs)


@llvm_inline_kernel
def value_at(function: OddsFunction, odds: float) -> float:
    """The function of one dyad's odds."""
    if function.logarithm:
        return math.log1p(odds)
    complement = 1 / (1 + odds)
    return (
        odds
        * complement
        * (function.constant + complement * (function.linear + complement * function.square))
    )


@no_alloc_kernel
def value_at_log(function: OddsFunction, log_odds: float) -> float:
    """The same from the log odds, which is slower but cannot overflow."""
    if function.logarithm and log_odds > MAX_LOG_ODDS:
        return log_odds
    return value_at(function, math.exp(min(log_odds, MAX_LOG_ODDS)))


def values_at_logs(function: OddsFunction, log_odds: Floats) -> Floats:
    """:func:`value_at_log` of an array."""
    if function.logarithm:
        return np.asarray(np.logaddexp(0, log_odds))
    complement = expit(-log_odds)
    factor = function.constant + complement * (function.linear + complement * function.square)
    return np.asarray(expit(log_odds) * factor)
