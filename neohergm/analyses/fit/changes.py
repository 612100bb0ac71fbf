"""How two fits compare: who moved between blocks, and which estimates shifted."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from neohergm.analyses.comparing import (
    ESTIMATE_TITLES,
    compare_estimates,
    have,
    node_values,
    paired,
)
from neohergm.errors import counted, listed
from neohergm.presentation.changes import ROWS, Change, ChangeTable, Comparison
from neohergm.presentation.chapter import NAMED
from neohergm.results import Result


def _compare_fits(before: Result, after: Result) -> Iterator[Change | ChangeTable]:
    if have(before, after, "block"):
        yield from _compare_blocks(before, after)
    yield from compare_estimates(before, after)


def _compare_blocks(before: Result, after: Result) -> Iterator[Change | ChangeTable]:
    pairs = paired(before, after, "block")
    if pairs.empty:
        return
    moved = pairs[pairs["before"] != pairs["after"]]
    yield Change(
        "block_moves",
        f"{len(moved):,} of {counted(len(pairs), 'package')} in both runs "
        f"({len(moved) / len(pairs):.1%}) moved to another block.",
    )
    moves = moved.groupby(["before", "after"])
    largest = pd.DataFrame(
        {
            "from_block": source,
            "to_block": target,
            "nodes": count,
            "examples": ", ".join(map(str, moves.get_group((source, target))["id"][:NAMED])),
        }
        for source, target, count in (
            moves.size().nlargest(ROWS).reset_index().itertuples(index=False)
        )
    )
    yield ChangeTable("block_moves", largest)
    old, new = set(node_values(before, "block").unique()), set(node_values(after, "block").unique())
    for blocks, words in ((new - old, "New blocks"), (old - new, "Blocks that are gone")):
        if blocks:
            yield Change("blocks", f"{words}: {listed(sorted(blocks), ROWS, quoted=False)}.")


COMPARISON = Comparison(
    _compare_fits, {"block_moves": "Largest moves between blocks", **ESTIMATE_TITLES}
)
