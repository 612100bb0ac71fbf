"""The table of estimates that ``fit`` and ``select`` share."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from neohergm.runtime.arrays import Floats

Z_95 = 1.959963984540054
"""The standard errors on each side of a 95% interval."""
_T_95_FEW = 2.7764451051977987
"""The same for Student's t with 4 degrees of freedom: the most that an error has if a few nodes
decide it. With the normal instead, noise on Debian is significant three times too often."""
ESTIMATE_COLUMNS = ("part", "term", "estimate", "std_error", "z", "p_value", "note")

ABSORBED = "absorbed"
"""How the note of a term begins if effects or rates leave it no estimate."""
BY_BLOCK = "clustered by block, which is larger"
FEW_DECIDE = "a few nodes decide it"
FEW_INFORM = "rests on a few nodes: the error may be too small"
_FEW = (FEW_DECIDE, FEW_INFORM)


def estimate_table(
    part: str, terms: Sequence[str], estimates: Floats, errors: Floats, notes: Sequence[str]
) -> pd.DataFrame:
    """One part's rows, with a Wald test wherever estimate and error are finite."""
    usable = np.isfinite(estimates) & np.isfinite(errors) & (errors > 0)
    z = np.divide(estimates, errors, out=np.full(len(terms), np.nan), where=usable)
    p_values = np.array([_p_value(*row) for row in zip(z, notes, strict=True)])
    columns = ([part] * len(terms), list(terms), estimates, errors, z, p_values, list(notes))
    return pd.DataFrame(dict(zip(ESTIMATE_COLUMNS, columns, strict=True)))


def errors_to_95(note: object) -> float:
    """The standard errors on each side of the 95% interval of a row with this note."""
    return _T_95_FEW if note in _FEW else Z_95


def half_widths(rows: pd.DataFrame) -> pd.Series:
    """Half of each row's 95% interval, from its ``upper`` end or its note; 0 with no error."""
    if "upper" in rows:
        return (rows["upper"] - rows["estimate"]).fillna(0)
    return rows["std_error"].fillna(0) * rows["note"].fillna("").map(errors_to_95).astype(float)


def _p_value(z: float, note: str) -> float:
    if note not in _FEW:
        return math.erfc(abs(z) / math.sqrt(2))
    x = abs(z) / math.hypot(2, z)
    return (1 - x) ** 2 * (2 + x) / 2  # Both tails of t with 4 degrees of freedom.


def no_estimates() -> pd.DataFrame:
    """The table of an analysis that estimates nothing."""
    return estimate_table("", [], np.empty(0), np.empty(0), [])
