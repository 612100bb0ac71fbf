"""Which two columns of a table hold the links' ends."""

from __future__ import annotations

from neohergm.errors import NeohergmError, argument, listed
from neohergm.graph.convert import LINK_COLUMNS
from neohergm.readers.settings import ReadSettings, column_position
from neohergm.readers.tables.evidence import one_column
from neohergm.readers.tables.table import Row, Table, words_of
from neohergm.readers.tables.values import looks_numeric

_SOURCE_NAMES = {source for source, _ in LINK_COLUMNS} | {"dependent", "start"}
_TARGET_NAMES = {target for _, target in LINK_COLUMNS} | {"depends_on", "requires", "end"}
_ARROWS = {"->", "-->", "=>", "→", "--"}


def known_ends(row: Row) -> tuple[int, int] | None:
    """The columns of the source and the target, if the row has a known pair of names."""
    lower = [cell.lower() for cell in row]
    pairs = (pair for pair in LINK_COLUMNS if pair[0] in lower and pair[1] in lower)
    return next(((lower.index(source), lower.index(target)) for source, target in pairs), None)


def end_columns(table: Table, settings: ReadSettings, header: bool | None) -> tuple[int, int]:
    """The columns of the source and the target: as named, as headed, or else the first two."""
    first, used = table.sample[0], table.used_columns
    if len(used) < 2:
        raise one_column(table)
    source, target = (_named(table, name, header) for name in (settings.source, settings.target))
    known = known_ends(first) if header else None
    has_arrows = len(used) > 2 and all(row[used[1]] in _ARROWS for row in table.sample)
    pair = known or (used[0], used[2 if has_arrows else 1])
    if source is None or target is None:
        if header and known is None and len(used) > 2:
            raise NeohergmError(
                f"{table.name} has the columns {listed(filter(None, first))}; say which hold the "
                f"links' ends with {argument('source')} and {argument('target')}, or give a "
                f"table of nodes with {argument('nodes')}."
            )
        if not header and _has_row_numbers(table):
            raise NeohergmError(
                f"{table.name} has no header, and its first column may number the rows; say which "
                f"columns hold the links' ends, as with {argument('source', 2)} and "
                f"{argument('target', 3)}."
            )
        backwards = header and not known and _is_backwards(first[pair[0]], first[pair[1]])
        if source == pair[1] or target == pair[0] or backwards:
            pair = pair if source == pair[0] or target == pair[1] else (pair[1], pair[0])
    source, target = pair[0] if source is None else source, pair[1] if target is None else target
    if source == target:
        raise NeohergmError(
            f"{argument('source')} and {argument('target')} must name two different columns."
        )
    for end in (source, target):
        if header and first[end] and first.count(first[end]) > 1:
            raise NeohergmError(f"{table.name} has two columns named {first[end]!r}; rename one.")
    return source, target


def _is_backwards(left: str, right: str) -> bool:
    """Whether two column names put the dependency first. A ``package`` can be either end."""
    if left.lower() in _TARGET_NAMES or right.lower() in _SOURCE_NAMES - {"package"}:
        return True
    return bool(_TARGET_NAMES & {*words_of(left)[:1]} and _SOURCE_NAMES & {*words_of(right)[:1]})


def _has_row_numbers(table: Table) -> bool:
    """Whether the first column counts the rows, and two columns of names follow it."""
    start = int(table.sample[0][0] == "1")
    return (
        table.width > 2
        and len(table.sample) > 1
        and all(row[0] == str(number) for number, row in enumerate(table.sample, start))
        and not any(all(looks_numeric(row[at]) for row in table.sample) for at in (1, 2))
    )


def _named(table: Table, name: str | None, header: bool | None) -> int | None:
    """The column with a name, or else with a number from 1."""
    if name is None:
        return None
    names = table.sample[0] if header else []
    numbers = [str(number + 1) for number in range(table.width)]
    if not names or (name in numbers and name not in names):
        names = numbers
    return column_position(name, names, f"column in {table.name} named")
