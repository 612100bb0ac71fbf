"""Estimates in plain words, the same in summaries, the demo and the report."""

from __future__ import annotations

import math

PARTS = {"within": "inside a block", "between": "between blocks", "dyad": "all pairs"}
"""The links that each part of the estimates is about."""


def odds_change(log_odds: float) -> str:
    """Ends "The odds are ...": ``3.5 times as high``, ``32% lower`` or ``far higher``."""
    direction = "higher" if log_odds > 0 else "lower"
    if abs(log_odds) > math.log(1e9):
        return f"far {direction}"
    if abs(log_odds) < 1e-5:
        return "all but unchanged"
    if abs(log_odds) < math.log(2):
        return f"{float(f'{100 * abs(math.expm1(log_odds)):.2g}'):g}% {direction}"
    factor = math.exp(abs(log_odds))
    times = f"{factor:,.0f}" if factor >= 10 else f"{factor:.1f}"
    return f"{times} times {'as high' if log_odds > 0 else 'lower'}"
