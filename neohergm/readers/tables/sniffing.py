"""How a text table is laid out: what parts its cells, and where it begins."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from neohergm.readers import limits
from neohergm.readers.tables.cells import SPACES
from neohergm.readers.tables.table import (
    SAMPLE_ROWS,
    IsHeader,
    Row,
    filled,
    header_position,
    table_start,
)
from neohergm.readers.tables.values import looks_numeric

_SEPARATORS = "\t;,|"
_TAIL = re.compile(r"""^([^ "]++(?: ++[^ "]++)+?) ++(?:# .*|\{(?:'.*)?\})$""")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)


@dataclass(frozen=True)
class TextLayout:
    """A reading of a file's first lines.

    Attributes:
        separator: A space stands for any run of spaces and tabs.
        sample: The rows from the table's first on.
        first_line, last_line: The lines that the table's first row begins and ends in.
        title_rows: How many rows stand above the table, besides comments and blank ones.
        has_header: Whether the first row has known column names.
        evenness: The share of the rows that have as many cells as the first.
    """

    separator: str
    sample: list[Row]
    first_line: int
    last_line: int
    title_rows: int
    has_header: bool
    evenness: float

    @property
    def is_table(self) -> bool:
        """Whether the separator parts most rows evenly."""
        return bool(self.sample) and len(self.sample[0]) > 1 and self.evenness >= 0.5


def sniff(
    text: str, is_header: IsHeader, separator: str | None, comments: bool | None
) -> TextLayout:
    """The layout of the text at the start of a file."""
    lines = text.split("\n", 20 * SAMPLE_ROWS)[: 20 * SAMPLE_ROWS]
    if declared := _DECLARED.fullmatch(lines[0]):
        lines[0] = ""
        if declared[1].isascii() and declared[1] not in '"\0':
            separator = separator or declared[1]
    if separator is not None:
        return _layout(lines, separator, is_header, comments)
    present = [each for each in _SEPARATORS if any(each in line for line in lines)] or [","]
    layouts = [_layout(lines, each, is_header, comments) for each in present]
    best = max(
        layouts,
        key=lambda each: (
            each.is_table,
            each.has_header,
            each.evenness,
            not _has_text_with(present, (row[:2] for row in each.sample)),
        ),
    )
    spaced = _layout(lines, " ", is_header, comments)
    if best.is_table:
        return spaced if _is_spaced(spaced, best) else best
    if best.has_header and (best.first_line <= spaced.first_line or not spaced.has_header):
        return best
    return spaced if spaced.is_table or spaced.has_header else best


def _is_spaced(spaced: TextLayout, rival: TextLayout) -> bool:
    """Whether spaces part the cells of a text that another separator parts evenly too."""
    if not spaced.is_table or spaced.evenness < 1:
        return False
    if rival.separator == "\t":  # Columns lined up by eye take a varying number of tabs.
        return rival.evenness < 1
    if rival.has_header or spaced.first_line > rival.first_line:
        return False
    if spaced.has_header and spaced.first_line < rival.first_line:
        return True
    if any(rival.separator in row[0] + cell[:1] for row in spaced.sample for cell in row):
        return False
    # The rival may be a decimal comma, or stand in what follows a row's cells.
    return not _has_text_with([rival.separator], spaced.sample)


def _has_text_with(separators: Sequence[str], rows: Iterable[Row]) -> bool:
    """Whether a cell that is no number holds one of the separators."""
    return any(
        any(each in cell for each in separators) and not looks_numeric(cell)
        for row in rows
        for cell in row
    )


def split_rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """Rows of cells from lines that keep their ends."""
    if csv.field_size_limit() < limits.LINE_BYTES:
        csv.field_size_limit(limits.LINE_BYTES)
    if separator == " ":
        lines = map(_spaced, lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _spaced(line: str) -> str:
    """A whitespace-separated line, less a closing comment or the dict that NetworkX appends."""
    line = line.replace("\t", " ").strip(" \n")
    if " # " in line or line.endswith("}"):
        line = _TAIL.sub(r"\1", line)
    return line + "\n"


def may_be_data(line: str, separator: str, width: int) -> bool:
    """Whether a line that begins with ``#`` could as well be a row whose first id does."""
    text = line.strip(SPACES)
    if text[1:2] in ("", " ", "\t", "#") and text[1:2] != separator.strip():
        return False
    return len(next(split_rows([line], separator))) == width


def _layout(
    lines: list[str], separator: str, is_header: IsHeader, comments: bool | None
) -> TextLayout:
    spans, rows, remarks = _sampled(lines, separator, comments)
    start = table_start(rows, is_header)
    has_header = header_position(rows, is_header) is not None
    if not has_header and start < len(rows):
        # The last comment above the data may be the header, or a row whose id begins with "#".
        for number in [each for each in remarks if each < spans[start][0]][::-1]:
            line = lines[number - 1].lstrip(SPACES)
            names = _trimmed(next(split_rows([line.lstrip("#% ")], separator), []))
            if is_header(names) and len(names) == len(rows[start]):
                spans.insert(start, (number, number))
                rows.insert(start, names)
                has_header = True
                break
    sample = [row for row in rows[start:] if filled(row)]
    widths = Counter(len(row) for row in sample)
    evenness = widths[len(sample[0])] / len(sample) if sample else 0.0
    if len(sample) > 2 and _has_row_names(sample):
        sample[0], evenness = ["", *sample[0]], 1.0
    first_line, last_line = spans[start] if sample else (0, 0)
    title_rows = sum(1 for row in rows[:start] if filled(row))
    return TextLayout(separator, sample, first_line, last_line, title_rows, has_header, evenness)


def _sampled(
    lines: Sequence[str], separator: str, comments: bool | None
) -> tuple[list[tuple[int, int]], list[Row], list[int]]:
    """The first rows, the lines that each spans, and the numbers of the comment lines."""
    spans: list[tuple[int, int]] = []
    rows: list[Row] = []
    remarks: list[int] = []
    taken: list[int] = []

    def data_lines() -> Iterator[str]:
        marks: tuple[str, ...] = ("#", "% ", "%%", "%\n")
        for number, line in enumerate(lines, 1):
            text = line.lstrip(SPACES)
            if not taken and comments is not False and f"{text}\n".startswith(marks):
                remarks.append(number)
                continue
            marks = marks[:1] if text else marks  # "%" opens a comment only at the top.
            taken.append(number)
            yield line + "\n"

    count = 0
    for row in split_rows(data_lines(), separator):
        cells = _trimmed(row)
        if filled(cells) or (rows and filled(rows[-1])):
            spans.append((taken[0], taken[-1]))
            rows.append(cells)
        taken.clear()
        count += bool(filled(cells))
        if count == SAMPLE_ROWS:
            break
    return spans, rows, remarks


def _trimmed(row: Row) -> Row:
    return [cell.strip(SPACES) for cell in row]


def _has_row_names(sample: Sequence[Row]) -> bool:
    """R's ``write.table`` names the rows, and gives that column no cell in the header.

    The names are numbers, or in a matrix the columns' own names.
    """
    names = set(sample[0])
    return all(
        len(row) == len(sample[0]) + 1
        and row[-1]
        and (row[0] == str(number) or _is_matrix_row(row, names))
        for number, row in enumerate(sample[1:], 1)
    )


def _is_matrix_row(row: Row, names: set[str]) -> bool:
    cells = set(row[1:])
    return (len(row) > 3 and cells <= {"0", "1"}) or (
        row[0] in names and all(map(looks_numeric, cells))
    )
