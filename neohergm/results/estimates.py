"""The table of estimates that ``fit`` and ``select`` share."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from neohergm.runtime.arrays import Floats

Z_95 = 1.959963984540054
"""The standard errors on each side of a 95% interval."""
ESTIMATE_COLUMNS = ("part", "term", "estimate", "std_error", "z", "p_value", "note")

BY_BLOCK = "clustered by block, which is larger"
FEW_DECIDE = "a few nodes decide it"
FEW_INFORM = "rests on a few nodes: the error may be too small"


def estimate_table(
    part: str, terms: Sequence[str], estimates: Floats, errors: Floats, notes: Sequence[str]
) -> pd.DataFrame:
    """One part's rows, with a Wald test wherever estimate and error are finite."""
    usable = np.isfinite(estimates) & np.isfinite(errors) & (errors > 0)
    z = np.divide(estimates, errors, out=np.full(len(terms), np.nan), where=usable)
    p_values = np.array([math.erfc(abs(each) / math.sqrt(2)) for each in z])
    columns = ([part] * len(terms), list(terms), estimates, errors, z, p_values, list(notes))
    return pd.DataFrame(dict(zip(ESTIMATE_COLUMNS, columns, strict=True)))


def no_estimates() -> pd.DataFrame:
    """The table of an analysis that estimates nothing."""
    return estimate_table("", [], np.empty(0), np.empty(0), [])
