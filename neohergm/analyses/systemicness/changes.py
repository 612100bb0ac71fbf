"""How two runs of ``systemicness`` compare."""

from __future__ import annotations

from collections.abc import Iterator

from neohergm.analyses.comparing import (
    have,
    node_values,
    paired,
)
from neohergm.errors import counted, listed
from neohergm.presentation.changes import ROWS, Change, ChangeTable, Comparison
from neohergm.presentation.text import format_cell
from neohergm.results import Result


def _compare_systemicness(before: Result, after: Result) -> Iterator[Change | ChangeTable]:
    if not have(before, after, "systemicness"):
        return
    old, new = (
        [name for name in result.nodes.columns if name.removeprefix("systemicness_").isdigit()]
        for result in (before, after)
    )
    # More steps reach further by themselves, so only like is compared with like.
    column = "systemicness" if old == new else min(old, new, key=len)[-1]
    pairs = paired(before, after, column)
    pairs["change"] = pairs["after"] - pairs["before"]
    rose, fell = pairs[pairs["change"] > 0], pairs[pairs["change"] < 0]
    yield ChangeTable("rose", rose.nlargest(ROWS, "change"))
    yield ChangeTable("fell", fell.nsmallest(ROWS, "change"))
    what = "Systemicness"
    if old != new:
        what += f" at step {column.removeprefix('systemicness_')}, the last that both runs have,"
    if len(rose) or len(fell):
        yield Change(
            "systemicness",
            f"{what} rose for {counted(len(rose), 'package')} and fell for {len(fell):,}.",
        )
    else:
        yield Change("systemicness", f"{what} is as it was for every package in both runs.")
    added = node_values(after, column)
    added = added[~added.index.isin(pairs["id"])]
    if len(added):
        yield Change(
            "new_packages",
            f"Of {counted(len(added), 'new package')}, the most systemic is "
            f"{listed([added.idxmax()])}, at {format_cell(added.max())}.",
        )


COMPARISON = Comparison(
    _compare_systemicness, {"rose": "Systemicness rose most", "fell": "Systemicness fell most"}
)
