"""Whether a table holds links, where neither its header nor the user says so.

The best evidence is that ids recur: what one row depends on, another row begins with.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from neohergm.errors import argument, warn
from neohergm.readers.interface import Unreadable
from neohergm.readers.tables.cells import Column
from neohergm.readers.tables.table import Table, is_heading

_DOTTED = "versions or measurements"
_KINDS = {
    "checksums": r"[0-9a-fA-F]{32,}|(?:h1|md5|sha[0-9]+)[:-]\S{16,}",
    "dates": r"[0-9]{4}-[0-9]{2}-[0-9]{2}.*|[0-9]{1,2}[/.][0-9]{1,2}[/.][0-9]{4}.*",
    "numbers": r"[+-]?[0-9]+",
    _DOTTED: r"[(v^~=<>-]*[0-9]+(?:[.,:][0-9]+)+\S*",
}
_NAMES = "names"
_ID = re.compile(r"[\w@#=+./-][^\s{}<>;\"]*(?<![:!?,'])(?: [^\s{}<>;]+){0,3}")
_NO_CODE = re.compile(r"[^{}<>;\"'=][^{}<>;\"]*(?<![:,])")
_ADDRESS = re.compile(r"[0-9]{1,3}(?:\.[0-9]{1,3}){3}(?::[0-9]+)?")
_MOST = 0.7  # Of a column's cells: a header and its underline must not hide a short list's kind.
_FEWEST_ROWS = 3  # Two rows share no id by chance as often as not.


def check_holds_links(
    table: Table, ends: tuple[int, int], tails: Column, heads: Column, header: bool
) -> None:
    """Refuse a table whose columns are plainly something else, and warn of a doubtful one."""
    rows = [row for row in table.sample[header:] if row[ends[0]] and row[ends[1]]]
    if not rows or (header and all(is_heading(table.sample[0][end]) for end in ends)):
        return
    size = len(tails.texts)
    as_source, as_target = (
        np.bincount(each.codes[header:], minlength=size) for each in (tails, heads)
    )
    if (blank := tails.code_of("")) >= 0:
        as_source[blank] = 0
    is_chained = bool(((as_source > 0) & (as_target > 0)).any())
    is_keyed = as_source.max() == 1
    one, other = (_kind([row[end] for row in rows]) for end in ends)
    further = [at for at in table.used_columns if at > max(ends)]
    words = [row[at] for row in rows for at in further if _kind([row[at]]) == _NAMES and row[at]]
    # Numbers and addresses can be ids of a second kind of node, which a version or date cannot.
    can_be_ids = all(
        kind in ("numbers", _NAMES) or all(_ADDRESS.fullmatch(row[end]) for row in rows)
        for kind, end in zip((one, other), ends, strict=True)
    )
    if not is_chained and one != other and (is_keyed or not can_be_ids):
        raise _refusal(table, f"has {one} beside {other}, which are no links")
    cells = [row[end] for row in rows for end in ends]
    are_short_fractions = all(re.fullmatch(r"-?[0-9]{1,3}\.[0-9]{1,3}", cell) for cell in cells)
    if further and are_short_fractions and not all(cell.endswith(".0") for cell in cells):
        raise _refusal(table, "has measurements in its first columns, which are no ids")
    if is_keyed and not header and not set(cells).isdisjoint(words):
        raise _refusal(table, "has ids in its further columns too, as an adjacency list does")
    if is_chained or not is_keyed:
        return
    # No source recurs, so only the look of the table speaks for it. Rows that share their targets,
    # and any further words, are more like a star of links than like prose.
    is_star = as_target.max() > 1 and (not words or len(set(words)) < len(words))
    is_wordy = table.is_spaced and ((words and not is_star) or table.notes)
    form = _NO_CODE if is_star else _ID
    if not header and (is_wordy or not all(map(form.fullmatch, cells))):
        raise _refusal(table, "is text with no sign of links in it")
    if len(rows) >= _FEWEST_ROWS:
        warn(
            f"No id in {table.name} is at both ends of a link, and none begins two, so it may be a "
            f"list of something else; if it holds links, name their columns with "
            f"{argument('source')} and {argument('target')}."
        )


def one_column(table: Table) -> Unreadable:
    """The error for a table with one column, which blames a separator only if it shows one."""
    cells = [row[table.used_columns[0]] for row in table.sample]
    advice = "give a table of links, a graph file, an SBOM or a lock file"
    if table.is_text and len({len(cell.split()) for cell in cells}) > 2:
        return Unreadable(
            f"{table.name} is lines of unequal length, as prose or an adjacency list is; {advice}."
        )
    for mark in ":^~!":
        if {cell.count(mark) for cell in cells} in ({1}, {2}):
            advice = f"if {mark!r} parts its cells, say so with {argument('separator')}"
    return Unreadable(
        f"{table.name} has one column, beginning {cells[0][:60]!r}, but links need two; {advice}."
    )


def _kind(cells: Sequence[str]) -> str:
    cells = [cell for cell in cells if cell.strip("-=")] or cells
    kinds = Counter(
        next((kind for kind, form in _KINDS.items() if re.fullmatch(form, cell[:200])), _NAMES)
        for cell in cells
    )
    # Some versions are whole numbers.
    if kinds[_DOTTED] > kinds["numbers"]:
        kinds[_DOTTED] += kinds.pop("numbers", 0)
    kind, count = kinds.most_common(1)[0]
    return kind if count >= _MOST * len(cells) else _NAMES


def _refusal(table: Table, what: str) -> Unreadable:
    return Unreadable(
        f"{table.name} {what}; give a table with one link in each row, or if this is one, name "
        f"the columns of the ends with {argument('source')} and {argument('target')}."
    )
