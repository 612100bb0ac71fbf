"""How two lists of affected services compare."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from neohergm.analyses.affected.result import AffectedResult
from neohergm.errors import counted, listed
from neohergm.presentation.changes import ROWS, Change, ChangeTable, Comparison
from neohergm.runtime.text_type import TEXT


def _compare(before: AffectedResult, after: AffectedResult) -> Iterator[Change | ChangeTable]:
    old, new = (
        pd.MultiIndex.from_frame(each.affected[["service", "package"]].astype(TEXT))
        for each in (before, after)
    )
    yield ChangeTable("now_held", new.difference(old).to_frame(index=False))
    yield ChangeTable("no_longer_held", old.difference(new).to_frame(index=False))
    was, now = (set(each.get_level_values("service")) for each in (old, new))
    for words, names in ("Newly affected", now - was), ("No longer affected", was - now):
        if names:
            yield Change("affected", f"{words}: {listed(sorted(names), ROWS)}.")
    if was == now:
        yield Change("affected", f"Affected as before: {counted(len(now), 'service')}.")


COMPARISON = Comparison(_compare, {"now_held": "Now held", "no_longer_held": "No longer held"})
