"""A table of text cells, and where it begins among a file's rows."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import pandas as pd
import pyarrow as pa

from neohergm.errors import NeohergmError, counted
from neohergm.readers import limits

Row: TypeAlias = list[str]
IsHeader: TypeAlias = Callable[[Row], int]
"""How many known column names make a row a header; 0 if it is none."""

SAMPLE_ROWS = 200
"""Enough rows to tell a layout by, and few enough to parse once for each separator."""

_TITLE_ROWS = 30  # What a person puts above a table fits on one screen.
_HEADING = re.compile(
    r"(?:(?:source|target|from|to|src|dst|dest|destination|start|end|parent|child|package|pkg"
    r"|crate|dependency|dependent|dependson|dep|requires|node|vertex|name|id|sender|receiver|ego"
    r"|alter)[12ab]?)+|v[12]|x[12]|col(?:umn)?[12]"
)


class Table(ABC):
    """Rows of equal width. Row 0 may be a header or data; that is for the reader to decide.

    Attributes:
        sample: The first rows, trimmed.
        has_header: Whether the format guarantees that row 0 is a header.
        ends_abruptly: Whether reading has met a last line with no line end.
        is_text: Whether the cells come from a text file, where they may be guarded.
        is_spaced: Whether mere spaces part them.
        remarks: The comments above the table.
        notes: What was passed over.
    """

    has_header = False
    ends_abruptly = False
    is_text = False
    is_spaced = False
    remarks = ""

    def __init__(self, name: str, sample: list[Row], title_rows: int = 0) -> None:
        if not sample:
            raise NeohergmError(f"{name} has no rows; check that it was written in full.")
        if len(sample[0]) > limits.COLUMNS:
            raise NeohergmError(f"{name} has over {limits.COLUMNS:,} columns, which is the limit.")
        self.name = name
        self.width = len(sample[0])
        self.sample = [(row + [""] * self.width)[: self.width] for row in sample]
        self.notes: list[str] = []
        if title_rows:
            self.notes.append(
                f"Passed over {counted(title_rows, 'row')} above the table in {name}."
            )

    @abstractmethod
    def batches(self, columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        """The given columns of every row after row 0, as text, plain or dictionary-encoded."""

    @abstractmethod
    def place(self, row: int) -> str:
        """Where the user finds a row: ``line 12``."""

    def stored_values(self, column: int) -> pd.Series[Any] | None:
        """A column after row 0 with the type that the file gives it, if the format has types."""
        return None

    @cached_property
    def used_columns(self) -> list[int]:
        """The columns that have anything in the sample."""
        return [at for at in range(self.width) if any(row[at] for row in self.sample)]


def filled(row: Row) -> int:
    """How many cells of a trimmed row have a value."""
    return len(row) - row.count("")


def is_heading(cell: str) -> bool:
    """Whether a cell is made of the words that head columns of ids."""
    return bool(_HEADING.fullmatch(re.sub(r"[\W_]", "", cell.lower())))


def words_of(name: str) -> list[str]:
    """The words of a column's name, in lower case: ``appVersion`` and ``app_version`` have two."""
    return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def header_position(rows: Sequence[Row], is_header: IsHeader) -> int | None:
    """The first row with known column names, unless it is merely a row of the data."""
    for position, row in enumerate(rows[:_TITLE_ROWS]):
        if not filled(row) or not is_header(row):
            continue
        alike = [above for above in rows[:position] if filled(above) == filled(row)]
        if not filled(rows[position - 1]) or all(above[0].endswith(":") for above in alike):
            return position
        # Two known names are no chance, unless the rows above share ids with those below.
        below = {cell for later in rows[position + 1 :] for cell in later if cell}
        if is_header(row) > 1 and all(below.isdisjoint(above[:1]) for above in alike):
            return position
    return None


def table_start(rows: Sequence[Row], is_header: IsHeader) -> int:
    """Where the table begins: at its header, or else below any title."""
    position = header_position(rows, is_header)
    if position is not None:
        return position
    counts = Counter(min(filled(row), 2) for row in rows if filled(row))
    least = 2 if counts[2] >= counts[1] else 1
    starts = (at for at, row in enumerate(rows[:_TITLE_ROWS]) if filled(row) >= least)
    return next(starts, next((at for at, row in enumerate(rows) if filled(row)), len(rows)))
