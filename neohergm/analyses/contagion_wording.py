"""What the summaries about packages share."""

from __future__ import annotations

import re
import textwrap
from collections import Counter
from collections.abc import Mapping

import pandas as pd

from neohergm.graph.network import Network
from neohergm.graph.package_names import PACKAGE_URL, short_name
from neohergm.presentation.text import Section

ROWS_SHOWN = 10
"""With three tables, a summary still fits on one screen."""
_NAMING_COLUMNS = ("id", "package", "via", "chain", "first_choices", "most_systemic")
_LONG_NAME, _NARROW_HEADING = 22, 10
"""Beside a longer name, headings must wrap for a table to fit in 100 columns."""


def merged_notes(network: Network, measure: str, remedy: str = "") -> list[str]:
    """Says that a measure is taken on the merged graph, if several services were merged."""
    if network.services is None or len(network.services.records) < 2:
        return []
    return [
        f"{measure} is measured on the merged graph of {len(network.services.records):,} services, "
        f"in which a chain can join the links of different services. {remedy}".strip()
    ]


def headed(table: pd.DataFrame, headings: Mapping[str, str]) -> pd.DataFrame:
    """Those of the named columns that the table has, under their printed headings.

    Package URLs are shortened, unless two would then read alike, and headings make room for them.
    """
    table = table[[name for name in headings if name in table]]
    texts = {
        name: table[name].fillna("").tolist()
        for name in _NAMING_COLUMNS
        if name in table and pd.api.types.is_string_dtype(table[name].dropna())
    }
    text = " ".join(cell for cells in texts.values() for cell in cells)
    short = {url[0]: short_name(url[0]) for url in PACKAGE_URL.finditer(text)}
    uses = Counter(short.values())

    def shown(url: re.Match[str]) -> str:
        return short[url[0]] if uses[short[url[0]]] == 1 else url[0]

    table = table.assign(
        **{name: [PACKAGE_URL.sub(shown, cell) for cell in cells] for name, cells in texts.items()}
    )
    if any(len(word) > _LONG_NAME for word in PACKAGE_URL.sub(shown, text).split()):
        headings = {
            name: each if name in texts else _narrowed(each) for name, each in headings.items()
        }
    return table.rename(columns=headings)


def _narrowed(heading: str) -> str:
    return textwrap.fill(heading, _NARROW_HEADING, break_long_words=False)


def block_section(
    title: str, blocks: pd.DataFrame | None, headings: Mapping[str, str]
) -> list[Section]:
    """The first rows of a table by block, if there is one."""
    if blocks is None or len(blocks) == 0:
        return []
    if len(blocks) > ROWS_SHOWN:
        title += f" (the first {ROWS_SHOWN} of {len(blocks):,})"
    first = blocks.head(ROWS_SHOWN).astype({"block": str})  # A block's number is no quantity.
    name = "description" if "description" in first else "name"
    headings = {"block": "block", name: name, "size": "packages", **headings}
    return [Section(title, table=headed(first, headings))]
