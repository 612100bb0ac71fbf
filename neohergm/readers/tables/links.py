"""A table of links: whether it has a header, and which rows stay."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from neohergm.errors import NeohergmError, argument, counted, warn
from neohergm.readers.settings import Condition, ReadSettings
from neohergm.readers.subgraph import FILTERED, Subgraph
from neohergm.readers.tables.cells import Column, read_columns
from neohergm.readers.tables.ends import end_columns, known_ends
from neohergm.readers.tables.evidence import check_holds_links
from neohergm.readers.tables.matrix import margins_of, read_matrix
from neohergm.readers.tables.table import (
    SAMPLE_ROWS,
    IsHeader,
    Row,
    Table,
    filled,
    is_heading,
)
from neohergm.readers.tables.values import looks_numeric
from neohergm.runtime.arrays import Bools
from neohergm.runtime.text_type import TEXT


def link_header(settings: ReadSettings) -> IsHeader:
    """Recognises the header of a table of links."""
    return lambda row: 2 * _is_header(row, settings)


def read_links(table: Table, settings: ReadSettings) -> Subgraph:
    """The links of a table."""
    first = table.sample[0]
    is_stated = _is_header(first, settings)
    if (settings.matrix or not is_stated) and (margins := margins_of(table, settings)):
        return read_matrix(table, margins, settings)
    directed = _is_directed(table)
    header = _has_header(table, settings)
    source, target = end_columns(table, settings, header)
    names = first if header else [str(number + 1) for number in range(table.width)]
    tested = [[each.position(names, table.name)] for each in settings.conditions]
    tails, heads, *others = read_columns(table, [[source, target], *tested])
    if not (is_stated or settings.source or settings.target):
        check_holds_links(table, (source, target), tails, heads, bool(header))
    if header is None:
        _check_first_row_is_a_link(table, tails, heads)
    if table.ends_abruptly:
        _warn_if_cut(table, tails, heads)
    notes = list(table.notes)
    if not header:
        notes.append(
            f"{table.name} has no header: links run from column {source + 1} to {target + 1}."
        )
    elif not _is_header(first, settings):
        notes.append(f"Links in {table.name} run from {first[source]!r} to {first[target]!r}.")
    keep, lone = _rows_with_ids(table, tails, heads, bool(header), notes)
    dropped = Counter({"empty link": int(lone.sum())})
    for condition, column in zip(settings.conditions, others, strict=True):
        dropped[FILTERED] += _filter(keep, condition, column)
    used = np.zeros(len(tails.texts), bool)
    sources, targets = tails.codes[keep], heads.codes[keep]
    for codes in (sources, targets, tails.codes[lone]):
        used[codes] = True
    position = np.cumsum(used, dtype=np.int32) - np.int32(1)
    ids = pd.Index(pd.array(tails.texts.filter(used), dtype=TEXT))
    return Subgraph(ids, position[sources], position[targets], None, directed, +dropped, notes)


def shows_links(table: Table, is_saved_as_table: bool) -> bool:
    """Whether a table that nobody has pointed to has a header of links, or ids at both ends."""
    if known_ends(table.sample[0]):
        return True
    if table.width < 2:
        return False
    sources, targets = ({row[at] for row in table.sample} - {""} for at in (0, 1))
    is_plain = is_saved_as_table or table.width == 2
    is_headed = all(map(is_heading, table.sample[0]))
    return is_plain and (
        is_headed or not sources.isdisjoint(targets) or (is_saved_as_table and table.width == 2)
    )


def _is_directed(table: Table) -> bool:
    """What the comments at the top say, in the words of KONECT and of SNAP."""
    if re.match(r"%\s*bip\b", table.remarks):
        raise NeohergmError(
            f"{table.name} is a bipartite network of KONECT, whose two kinds of node share their "
            "numbers; give each kind ids of its own, and delete the line '% bip'."
        )
    first = re.search(r"(?i)\A%\s*a?sym\b|(?m:^)#\s*(?:un)?directed\b", table.remarks)
    return first is None or first[0].lstrip("%#").strip().lower() in ("asym", "directed")


def _is_header(row: Row, settings: ReadSettings) -> bool:
    if settings.header is False:
        return False
    named = {name.strip().lower() for name in (settings.source, settings.target) if name}
    named = {name for name in named if not name.isdigit()}
    if named and filled(row) > 1 and named <= {cell.lower() for cell in row}:
        return True
    return known_ends(row) is not None


def _has_header(table: Table, settings: ReadSettings) -> bool | None:
    """Whether row 0 is a header; None if that takes the whole table to tell."""
    if table.has_header:
        return True
    if settings.header is not None:
        return settings.header
    first, *rest = table.sample
    if _is_header(first, settings):
        return True
    if any(name and not name.isdigit() for name in (settings.source, settings.target)):
        return True
    ends = table.used_columns[:2]
    if any(looks_numeric(cell) for cell in first):
        # A title can have a number in it, but then its cells are not like those below.
        is_odd = any(
            all(looks_numeric(row[end]) != looks_numeric(first[end]) for row in rest)
            for end in ends
        )
        return None if is_odd else False
    if any(first[end] == row[other] != "" for end in ends for other in ends for row in rest):
        return None
    if all(is_heading(first[end]) for end in ends):
        return True
    for column in range(table.width):
        values = [row[column] for row in rest if row[column]]
        if first[column] and len(values) > 1 and all(map(looks_numeric, values)):
            return True
    return None


def _check_first_row_is_a_link(table: Table, tails: Column, heads: Column) -> None:
    """Two names that never recur, above ids that do, may as well be a header."""
    size = len(tails.texts)
    counts = np.bincount(tails.codes, minlength=size) + np.bincount(heads.codes, minlength=size)
    if counts[tails.codes[0]] == counts[heads.codes[0]] == 1 and counts.max() > 1:
        raise NeohergmError(
            f"{tails.text_at(0)[:60]!r} and {heads.text_at(0)[:60]!r} in {table.place(0)} of "
            f"{table.name} may be column names or a link; say which with "
            f"{argument('header', True)} or {argument('header', False)}."
        )


def _warn_if_cut(table: Table, tails: Column, heads: Column) -> None:
    """Text has no end mark, but a file cut inside its last id leaves a stump of another."""
    if len(tails.codes) < SAMPLE_ROWS:  # Short files are typed by hand.
        return
    for end in (tails, heads):
        code, text = end.codes[-1], end.text_at(-1)
        is_new = np.count_nonzero(tails.codes == code) + np.count_nonzero(heads.codes == code) == 1
        if is_new and text and pc.sum(pc.starts_with(end.texts, text)).as_py() > 1:
            warn(f"{table.name} ends in {text!r} with no line end, so it may be cut short.")


def _rows_with_ids(
    table: Table, tails: Column, heads: Column, header: bool, notes: list[str]
) -> tuple[Bools, Bools]:
    """The rows that are links, and those that name only a package with no dependency."""
    blank = tails.code_of("")
    no_tail, no_head = tails.codes == blank, heads.codes == blank
    data = ~(no_tail & no_head)
    if header:  # Files that were joined end to end repeat it.
        data &= (tails.codes != tails.codes[0]) | (heads.codes != heads.codes[0])
    if (data & no_tail).any():
        row = int(np.argmax(data & no_tail))
        raise NeohergmError(
            f"The link to {heads.text_at(row)[:60]!r} in {table.place(row)} of {table.name} has no "
            "source; fill it in or delete the row."
        )
    last = len(data) - 1 - int(np.argmax(data[::-1]))
    if data[last] and no_head[last] and tails.text_at(last).lower() in ("total", "totals"):
        data[last] = False
    if passed := len(data) - int(data.sum()) - header:
        notes.append(f"Passed over {counted(passed, 'row')} with no link in {table.name}.")
    return data & ~no_head, data & no_head


def _filter(keep: Bools, condition: Condition, column: Column) -> int:
    """Clear the rows that fail a condition, and count them."""
    before = int(keep.sum())
    accepted = np.zeros(len(column.texts), bool)
    accepted[column.codes[keep]] = True
    for code in np.flatnonzero(accepted):
        accepted[code] = condition.accepts(column.texts[int(code)].as_py())
    keep &= accepted[column.codes]
    return before - int(keep.sum())
