"""What the three summaries share."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

ROWS_SHOWN = 10


def headed(table: pd.DataFrame, headings: Mapping[str, str]) -> pd.DataFrame:
    """Those of the named columns that the table has, under their printed headings."""
    shown = table[[name for name in headings if name in table]]
    if "block" in shown:  # A block's number is no quantity.
        shown = shown.assign(block=shown["block"].astype(str))
    return shown.rename(columns=headings)


def first_of(count: int) -> str:
    """Words for a title, if only the first rows of ``count`` are printed."""
    return f" (the first {ROWS_SHOWN} of {count:,})" if count > ROWS_SHOWN else ""
