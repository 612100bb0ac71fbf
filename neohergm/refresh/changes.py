"""What differs between two results of one kind, as plain data and as text."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from neohergm.errors import counted, listed
from neohergm.presentation.text import Section, format_cell
from neohergm.results import Result
from neohergm.results.result import jsonable

_ROWS = 10
_EXAMPLES = 3
_LEAST_SHIFT = 5e-4
"""An estimate that moves less would print the same before and after."""

_TITLES = {
    "rose": "Systemicness rose most",
    "fell": "Systemicness fell most",
    "block_moves": "Largest moves between blocks",
    "estimates": "Largest shifts in estimates",
    "entered": "New on the protection list",
    "left": "No longer on the protection list",
}
_HEADINGS = {"id": "package", "std_errors": "in std. errors", "nodes": "packages"}


@dataclass
class _Changes:
    findings: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


def find_changes(
    before: Result, after: Result, *, since: str, since_time: datetime
) -> dict[str, Any]:
    """``findings`` in sentences and ``tables`` of the largest changes, ready for JSON."""
    changes = _Changes()
    _compare_inputs(before, after, changes)
    columns = set(before.nodes.columns) & set(after.nodes.columns)
    if "systemicness" in columns:
        _compare_systemicness(before, after, changes)
    if "block" in columns:
        _compare_blocks(before, after, changes)
    if "protection_rank" in columns:
        _compare_protection(before, after, changes)
    if len(after.estimates) or len(before.estimates):
        _compare_estimates(before, after, changes)
    return {
        "since": since,
        "since_time": since_time.isoformat(timespec="seconds"),
        "findings": changes.findings,
        "tables": {
            name: jsonable(table.head(_ROWS))
            for name, table in changes.tables.items()
            if len(table)
        },
    }


def change_sections(changes: Mapping[str, Any]) -> list[Section]:
    """What :func:`find_changes` found, to print."""
    when = datetime.fromisoformat(changes["since_time"])
    title = f"Changes since run {changes['since']} of {when:%Y-%m-%d %H:%M} UTC"
    sections = [Section(title, "\n".join(f"- {finding}" for finding in changes["findings"]))]
    for name, rows in changes["tables"].items():
        table = pd.DataFrame(rows).rename(columns=lambda c: _HEADINGS.get(c, c.replace("_", " ")))
        sections.append(Section(_TITLES.get(name, name), table=table))
    return sections


def _compare_inputs(before: Result, after: Result, changes: _Changes) -> None:
    if (before.node_count, before.link_count) != (after.node_count, after.link_count):
        changes.findings.append(
            f"The graph has {counted(after.node_count, 'node')} "
            f"({after.node_count - before.node_count:+,}) and {counted(after.link_count, 'link')} "
            f"({after.link_count - before.link_count:+,})."
        )
    if before.directed != after.directed:
        changes.findings.append(f"Links are now {'directed' if after.directed else 'undirected'}.")
    old, new = jsonable(before.settings), jsonable(after.settings)
    for name in new:
        # A refresh starts from the previous blocks, whatever the first run started from.
        if name in old and old[name] != new[name] and name != "start":
            changes.findings.append(
                f"The setting {name} is {json.dumps(new[name], ensure_ascii=False)}, "
                f"and was {json.dumps(old[name], ensure_ascii=False)}."
            )


def _paired(before: Result, after: Result, column: str) -> pd.DataFrame:
    """``id``, ``before`` and ``after`` for the nodes that have a value in both results."""
    old, new = _values(before, column), _values(after, column)
    places = old.index.get_indexer(new.index)
    both = places >= 0
    return pd.DataFrame(
        {
            "id": new.index[both],
            "before": old.to_numpy()[places[both]],
            "after": new.to_numpy()[both],
        }
    )


def _values(result: Result, column: str) -> pd.Series[Any]:
    return result.nodes.set_index("id")[column].dropna()


def _compare_systemicness(before: Result, after: Result, changes: _Changes) -> None:
    old, new = (
        [name for name in result.nodes.columns if name.removeprefix("systemicness_").isdigit()]
        for result in (before, after)
    )
    # More steps reach further by themselves, so only like is compared with like.
    column = "systemicness" if old == new else min(old, new, key=len)[-1]
    pairs = _paired(before, after, column)
    pairs["change"] = pairs["after"] - pairs["before"]
    rose, fell = pairs[pairs["change"] > 0], pairs[pairs["change"] < 0]
    changes.tables["rose"] = rose.nlargest(_ROWS, "change")
    changes.tables["fell"] = fell.nsmallest(_ROWS, "change")
    what = "Systemicness"
    if old != new:
        what += f" at step {column.removeprefix('systemicness_')}, the last that both runs have,"
    if len(rose) or len(fell):
        changes.findings.append(
            f"{what} rose for {counted(len(rose), 'package')} and fell for {len(fell):,}."
        )
    else:
        changes.findings.append(f"{what} is as it was for every package in both runs.")
    added = _values(after, column)
    added = added[~added.index.isin(pairs["id"])]
    if len(added):
        changes.findings.append(
            f"Of {counted(len(added), 'new package')}, the most systemic is "
            f"{listed([added.idxmax()])}, at {format_cell(added.max())}."
        )


def _compare_blocks(before: Result, after: Result, changes: _Changes) -> None:
    pairs = _paired(before, after, "block")
    if pairs.empty:
        return
    moved = pairs[pairs["before"] != pairs["after"]]
    changes.findings.append(
        f"{len(moved):,} of {counted(len(pairs), 'package')} in both runs "
        f"({len(moved) / len(pairs):.1%}) moved to another block."
    )
    moves = moved.groupby(["before", "after"])
    changes.tables["block_moves"] = pd.DataFrame(
        {
            "from_block": source,
            "to_block": target,
            "nodes": count,
            "examples": ", ".join(map(str, moves.get_group((source, target))["id"][:_EXAMPLES])),
        }
        for source, target, count in (
            moves.size().nlargest(_ROWS).reset_index().itertuples(index=False)
        )
    )
    old, new = set(_values(before, "block").unique()), set(_values(after, "block").unique())
    for blocks, words in ((new - old, "New blocks"), (old - new, "Blocks that are gone")):
        if blocks:
            changes.findings.append(f"{words}: {listed(sorted(blocks), _ROWS, quoted=False)}.")


def _compare_protection(before: Result, after: Result, changes: _Changes) -> None:
    old, new = (_values(each, "protection_rank").sort_values() for each in (before, after))
    entered, left = new[~new.index.isin(old.index)], old[~old.index.isin(new.index)]
    for name, ranks in (("entered", entered), ("left", left)):
        changes.tables[name] = pd.DataFrame({"id": ranks.index, "rank": ranks.to_numpy()})
    if len(entered) or len(left):
        changes.findings.append(
            f"{counted(len(entered), 'package')} entered the protection list, "
            f"and {len(left):,} left it."
        )
    else:
        order = "the same" if old.index.tolist() == new.index.tolist() else "another"
        changes.findings.append(f"The protection list has the same packages, in {order} order.")


def _compare_estimates(before: Result, after: Result, changes: _Changes) -> None:
    keys = ["part", "term"]
    old = before.estimates[[*keys, "estimate"]].rename(columns={"estimate": "before"})
    new = after.estimates[[*keys, "estimate", "std_error"]].rename(columns={"estimate": "after"})
    rows = new.merge(old, on=keys, how="outer", indicator="side")
    both = rows["side"] == "both"
    was_finite, is_finite = np.isfinite(rows["before"]), np.isfinite(rows["after"])
    events = {
        "New terms": rows["side"] == "left_only",
        "Terms that are gone": rows["side"] == "right_only",
        "No longer finite": both & was_finite & ~is_finite,
        "Finite again": both & ~was_finite & is_finite,
    }
    if after.kind == "select":
        events["Newly selected"] = both & (rows["before"] == 0) & (rows["after"] != 0)
        events["No longer selected"] = both & (rows["before"] != 0) & (rows["after"] == 0)
    names = (
        rows["term"] if rows["part"].nunique() == 1 else rows["term"] + " (" + rows["part"] + ")"
    )
    for words, chosen in events.items():
        if chosen.any():
            changes.findings.append(f"{words}: {listed(names[chosen], _ROWS, quoted=False)}.")

    rows = rows[was_finite & is_finite]
    if rows.empty:
        return
    change = rows["after"] - rows["before"]
    in_errors = change / rows["std_error"].where(rows["std_error"] > 0)
    shifts = rows[[*keys, "before", "after"]].assign(change=change, std_errors=in_errors)
    shifts = shifts[(change.abs() >= _LEAST_SHIFT) | (in_errors.abs() > 2)]
    changes.tables["estimates"] = shifts.sort_values(
        ["std_errors", "change"], key=abs, ascending=False
    )
    if shifts.empty:
        changes.findings.append("No estimate shifted in its first three decimals.")
    else:
        changes.findings.append(
            f"{len(shifts):,} of {counted(len(rows), 'estimate')} shifted, "
            f"{int((in_errors.abs() > 2).sum()):,} by more than two standard errors."
        )
