"""What the report's chapters on estimates share: the plot of the clearest, and their limits."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import pandas as pd

from neohergm.presentation.chapter import Chart
from neohergm.presentation.charts import chart
from neohergm.presentation.intervals import interval_plot

MOST_LISTED = 300
"""Rows of a table of estimates: a term with thousands of levels would swamp the page."""
_MOST_DRAWN = 16
"""Terms in a plot of intervals: as many as one screen of a phone holds."""
DOTS = "Each dot is an estimate and its bar a 95% interval; right of ×1, links are likelier."


def clearest_intervals(rows: pd.DataFrame, caption: str) -> list[Chart]:
    """The intervals of the terms with the clearest evidence, in the order of ``rows``."""
    if rows.empty:
        return []
    evidence = (rows["estimate"] / rows["std_error"]).abs().to_numpy(float)
    terms = rows["term"].iloc[(-evidence).argsort(kind="stable")].unique()
    if len(terms) > _MOST_DRAWN:
        caption += f" These are the {_MOST_DRAWN} clearest of {len(terms):,} terms."
    return [chart(partial(interval_plot, rows[rows["term"].isin(terms[:_MOST_DRAWN])]), caption)]


def cut_off(count: int) -> Sequence[str]:
    """The note, if one is needed, that a table of so many rows is not whole."""
    return [f"The table has the first {MOST_LISTED} of {count:,} rows."] * (count > MOST_LISTED)
