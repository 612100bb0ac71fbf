"""What differs between two results of one kind: their inputs, then what the analysis compares."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

from neohergm import __version__
from neohergm.analyses import ANALYSES
from neohergm.analyses.changes import changes_from
from neohergm.errors import counted
from neohergm.presentation.changes import GRAPH, ROWS, Change, Changes, ChangeTable
from neohergm.presentation.text import Section
from neohergm.results import Result
from neohergm.results.result import jsonable


def find_changes(
    before: Result, after: Result, *, since: str, since_time: datetime, first: Sequence[Change] = ()
) -> dict[str, Any]:
    """The changes as a run stores them: see :class:`Changes`. Those in ``first`` lead."""
    found: list[Change | ChangeTable] = [*first, *_compare_inputs(before, after)]
    if (comparison := ANALYSES[after.kind].comparison) is not None:
        found += comparison().differences(before, after)
    findings = tuple(each for each in found if isinstance(each, Change))
    tables = tuple(
        replace(each, rows=each.rows.head(ROWS))
        for each in found
        if isinstance(each, ChangeTable) and len(each.rows)
    )
    return Changes(since, since_time, findings, tables).to_dict()


def upgrade_since(version: str) -> Iterator[Change]:
    """That another release made the earlier run, if one did."""
    if version != __version__:
        yield Change(
            "version",
            f"The earlier run is by neohergm {version} and this one by {__version__}, so a change "
            "may be a corrected result or id; see the changelog.",
        )


def change_sections(changes: Mapping[str, Any]) -> list[Section]:
    """What :func:`find_changes` found, to print."""
    return changes_from(changes).sections()


def _compare_inputs(before: Result, after: Result) -> Iterator[Change]:
    if (before.node_count, before.link_count) != (after.node_count, after.link_count):
        yield Change(
            GRAPH,
            f"The graph has {counted(after.node_count, 'node')} "
            f"({after.node_count - before.node_count:+,}) and {counted(after.link_count, 'link')} "
            f"({after.link_count - before.link_count:+,}).",
        )
    if before.directed != after.directed:
        yield Change(
            "direction", f"Links are now {'directed' if after.directed else 'undirected'}."
        )
    old, new = jsonable(before.settings), jsonable(after.settings)
    for name in new:
        # A refresh starts from the previous blocks, whatever the first run started from.
        if name in old and old[name] != new[name] and name != "start":
            yield Change(
                "settings",
                f"The setting {name} is {json.dumps(new[name], ensure_ascii=False)}, "
                f"and was {json.dumps(old[name], ensure_ascii=False)}.",
            )
