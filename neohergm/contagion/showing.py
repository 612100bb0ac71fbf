"""What the three summaries share."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from neohergm.results import Section

ROWS_SHOWN = 10


def headed(table: pd.DataFrame, headings: Mapping[str, str]) -> pd.DataFrame:
    """Those of the named columns that the table has, under their printed headings."""
    return table[[name for name in headings if name in table]].rename(columns=headings)


def block_section(
    title: str, blocks: pd.DataFrame | None, headings: Mapping[str, str]
) -> list[Section]:
    """The first rows of a table by block, if there is one."""
    if blocks is None or len(blocks) == 0:
        return []
    if len(blocks) > ROWS_SHOWN:
        title += f" (the first {ROWS_SHOWN} of {len(blocks):,})"
    first = blocks.head(ROWS_SHOWN).astype({"block": str})  # A block's number is no quantity.
    headings = {"block": "block", "name": "name", "size": "packages", **headings}
    return [Section(title, table=headed(first, headings))]
