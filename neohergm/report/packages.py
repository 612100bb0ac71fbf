"""The package table: the results' node values side by side, as data for the page's script."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from neohergm.errors import counted
from neohergm.presentation.chapter import Table, table
from neohergm.presentation.colours import block_colour
from neohergm.results import Result

MOST_ROWS = 100_000
PAGE_SIZE = 20
NODE_COLUMNS = {
    "fit": ["block"],
    "select": [],
    "systemicness": ["systemicness_1", "systemicness", "systemicness_unlimited", "upstream_count"],
    "protect": ["protection_rank"],
}
"""The kinds of result that a report shows, and what it needs of each one's node table."""


@dataclass(frozen=True)
class Packages:
    """The first page, which shows even where scripts do not run, and the data of all pages."""

    first_page: Table
    data: Mapping[str, Any]
    block_names: Mapping[int, str]
    left_out: int


def node_values(results: Mapping[str, Result]) -> pd.DataFrame:
    """One row for each package of any result, the most systemic first.

    Ids are joined as text, since a result from a folder has no other kind.
    """
    frames = [
        result.nodes[names]
        .astype("Int64")
        .set_axis(pd.Index(map(str, result.nodes["id"].tolist())))
        for kind, result in results.items()
        if (names := [name for name in NODE_COLUMNS[kind] if name in result.nodes])
    ]
    if not frames:
        return pd.DataFrame({"id": []})
    nodes = pd.concat([frame[~frame.index.duplicated()] for frame in frames], axis=1)
    for name, rising in (("protection_rank", True), ("systemicness", False)):
        if name in nodes:
            nodes = nodes.sort_values(name, ascending=rising, kind="stable")
    return nodes.rename_axis("id").reset_index()


def packages(nodes: pd.DataFrame, results: Mapping[str, Result]) -> Packages:
    """The table of the first ``MOST_ROWS`` packages, and of any other that is to be protected."""
    kept = nodes.index < MOST_ROWS
    if "protection_rank" in nodes:
        kept |= nodes["protection_rank"].notna().to_numpy()
    rows = nodes[kept]
    first_page = table(
        rows.head(PAGE_SIZE),
        headings := {"id": "package", **_headings(results)},
        shown=PAGE_SIZE,
        bar="systemicness",
        minor=("systemicness_unlimited", "upstream_count", "systemicness_1"),
    )
    names = [name for name in headings if name in rows][1:]
    columns = [
        {
            "name": name,
            "style": heading.style,
            "rising": name in ("block", "protection_rank"),
            "most": int(rows[name].max()) if name == "systemicness" else 0,
            "values": [None if value is pd.NA else value for value in rows[name].tolist()],
        }
        for name, heading in zip(names, first_page.headings[1:], strict=True)
    ]
    block_names = {}
    if "block" in rows:
        blocks = results["fit"].tables["blocks"].sort_values("block")
        block_names = dict(zip(blocks["block"].tolist(), blocks["name"].tolist(), strict=True))
    data = {
        "ids": rows["id"].tolist(),
        "columns": columns,
        "colours": {block: block_colour(block) for block in block_names},
        "pageSize": PAGE_SIZE,
    }
    return Packages(first_page, data, block_names, len(nodes) - len(rows))


def _headings(results: Mapping[str, Result]) -> dict[str, str]:
    steps = results["systemicness"].settings["steps"] if "systemicness" in results else 0
    return {
        "block": "block",
        "systemicness_1": "direct dependents",
        "systemicness": f"reach in {counted(steps, 'step')}",
        "systemicness_unlimited": "reach at any distance",
        "upstream_count": f"depends on, in {counted(steps, 'step')}",
        "protection_rank": "protection rank",
    }
