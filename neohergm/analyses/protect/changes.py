"""How two protection lists compare."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from neohergm.analyses.comparing import (
    have,
    node_values,
)
from neohergm.errors import counted
from neohergm.presentation.changes import Change, ChangeTable, Comparison
from neohergm.results import Result


def _compare_protection(before: Result, after: Result) -> Iterator[Change | ChangeTable]:
    if not have(before, after, "protection_rank"):
        return
    old, new = (node_values(each, "protection_rank").sort_values() for each in (before, after))
    entered, left = new[~new.index.isin(old.index)], old[~old.index.isin(new.index)]
    for name, ranks in (("entered", entered), ("left", left)):
        yield ChangeTable(name, pd.DataFrame({"id": ranks.index, "rank": ranks.to_numpy()}))
    if len(entered) or len(left):
        yield Change(
            "protection",
            f"{counted(len(entered), 'package')} entered the protection list, "
            f"and {len(left):,} left it.",
        )
    else:
        order = "the same" if old.index.tolist() == new.index.tolist() else "another"
        yield Change("protection", f"The protection list has the same packages, in {order} order.")


COMPARISON = Comparison(
    _compare_protection,
    {"entered": "New on the protection list", "left": "No longer on the protection list"},
)
