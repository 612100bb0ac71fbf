"""CSV, TSV and whitespace-separated text.

Blocks of regular rows go through Arrow's parser. Any other block goes through Python's, which is
slower but forgives comments, stray spaces and blank rows, and knows the line of each mistake.
"""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from neohergm.errors import NeohergmError, argument, counted
from neohergm.readers import foreign, limits
from neohergm.readers.files.decoding import line_count, text_blocks, too_long
from neohergm.readers.files.document import Document
from neohergm.readers.files.source import Source
from neohergm.readers.interface import TableFormat, Unreadable
from neohergm.readers.settings import ReadSettings
from neohergm.readers.tables.cells import SPACES
from neohergm.readers.tables.ends import known_ends
from neohergm.readers.tables.rowblocks import parse_block, whole_rows
from neohergm.readers.tables.sniffing import may_be_data, sniff, split_rows
from neohergm.readers.tables.table import IsHeader, Row, Table

_SLOW_BATCH = 50_000  # Rows held as Python lists at once: some 10 MB.
_RAGGED = 0.2  # Of the rows. People's tables have a slip or two; prose has hardly two lines alike.
_ODD_SPACES = (b"  ", b" \n", b"\n ")
_QUOTED = r'"[^"]*(?:""[^"]*)*"'


def recognises(document: Document) -> bool:
    """Any text but what is known to be no table. Reading it then looks for evidence of links."""
    # Below a header of links, a cell may quote anything: a drawn tree, or a list of requirements.
    header = [cell.strip('" ') for cell in re.split(r"[,;\t|]", document.opening_lines[0])]
    return known_ends(header) is not None or foreign.identified(document) is None


class TextTable(Table):
    """A table in a text file."""

    is_text = True

    def __init__(self, source: Source, is_header: IsHeader, settings: ReadSettings) -> None:
        self._source = source
        self._comments = settings.comments
        opening = next(text_blocks(source))
        end = opening.find(b"\n", limits.MEGABYTE) + 1 or len(opening)
        text = opening[:end].decode()
        try:
            layout = sniff(text, is_header, settings.separator, settings.comments)
        except csv.Error:
            raise too_long(source.name) from None
        super().__init__(source.name, layout.sample, layout.title_rows)
        self._layout = layout
        self._separator = layout.separator
        self.is_spaced = layout.separator == " "
        self.remarks = "\n".join(
            text.split("\n", layout.first_line)[: layout.first_line - 1]
        ).strip()
        separator = re.escape(layout.separator)
        cell = rf'(?:{_QUOTED}|[^"{separator}\n]*)'
        self._regular = rf"\A(?:{cell}[{separator}\n])*{cell}\z"
        loose_cell = rf'(?:[ \t]*{_QUOTED}[ \t]*?|(?! *")[^{separator}\n]*)'
        self._sound = re.compile(rf"(?:{loose_cell}(?:[{separator}\n]|\Z))*+")
        if not layout.has_header and layout.separator != " ":
            for number, line in enumerate(
                text.split("\n", layout.first_line)[: layout.first_line - 1], 1
            ):
                self._is_comment(line, number)

    def batches(self, columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        line = self._layout.last_line + 1
        blocks = whole_rows(self._body(), self.name)
        for block in blocks:
            self.ends_abruptly = not block.endswith(b"\n")
            if b'"' in block and not self._has_regular_quotes(block):
                # Only the slow parser can tell where such rows end, so it takes over for good.
                yield from self._slow_batches(itertools.chain([block], blocks), line, columns)
            elif (batch := self._fast_batch(block, columns)) is not None:
                yield batch
            else:
                yield from self._slow_batches([block], line, columns)
            line += line_count(block)

    def place(self, row: int) -> str:
        line = self._layout.first_line
        if row:
            rows = self._rows(self._body(), self._layout.last_line + 1)
            line, _ = next(itertools.islice(rows, row - 1, None))
        return f"line {line:,}"

    def _body(self) -> Iterator[bytes]:
        """The text after row 0."""
        blocks = text_blocks(self._source)
        opening, start = next(blocks), 0
        for _ in range(self._layout.last_line):
            start = opening.find(b"\n", start) + 1 or len(opening)
        head = opening[:start].decode().split("\n", self._layout.first_line - 1)[-1]
        if '"' in head and not head.lstrip().startswith("#"):
            self._check_quotes(
                head, self._layout.first_line, self._layout.last_line > self._layout.first_line
            )
        yield opening[start:]
        del opening
        yield from blocks

    def _has_regular_quotes(self, block: bytes) -> bool:
        cells = pa.array([block], pa.large_binary())
        return bool(pc.match_substring_regex(cells, self._regular)[0].as_py())

    def _fast_batch(self, block: bytes, columns: Sequence[int]) -> list[pa.Array] | None:
        if b"#" in block and self._comments is not False and re.search(rb"(?m)^[ \t]*#", block):
            return None
        if not block.endswith(b"\n"):  # The last line, which may be cut short.
            return None
        if self._separator == " ":
            block = block.replace(b"\t", b" ")
            if block.startswith(b" ") or any(odd in block for odd in _ODD_SPACES):
                if b'"' in block:
                    return None
                block = re.sub(rb"  +", b" ", block).replace(b" \n", b"\n").replace(b"\n ", b"\n")
                block = block.lstrip(b" ")
        try:
            return list(parse_block(block, self._separator, self.width, columns).columns)
        except pa.ArrowInvalid:
            return None

    def _slow_batches(
        self, blocks: Iterable[bytes], line: int, columns: Sequence[int]
    ) -> Iterator[list[pa.Array]]:
        rows = (row for _, row in self._rows(blocks, line))
        while batch := list(itertools.islice(rows, _SLOW_BATCH)):
            yield [pa.array([row[column] for row in batch], pa.string()) for column in columns]

    def _rows(self, blocks: Iterable[bytes], first_line: int) -> Iterator[tuple[int, Row]]:
        """Each row with the line that it begins in."""
        taken: list[str] = []
        number = first_line - 1

        def data_lines() -> Iterator[str]:
            nonlocal number
            for block in blocks:
                for line in re.findall(r"[^\n]*\n|[^\n]+", block.decode()):
                    number += 1
                    if taken or "#" not in line or not self._is_comment(line, number):
                        taken.append(line)
                        yield line
            if taken:
                self._check_quotes("".join(taken), number - len(taken) + 1, True)

        try:
            for row in split_rows(data_lines(), self._separator):
                start = number - len(taken) + 1
                if len(taken) > 1:
                    self._check_quotes("".join(taken), start, True)
                if row and (len(row) != self.width or not taken[-1].endswith("\n")):
                    row = self._fitted(row, start, taken[-1].endswith("\n"))
                taken.clear()
                if row:
                    yield start, row
        except csv.Error:
            raise too_long(self.name) from None

    def _is_comment(self, line: str, number: int) -> bool:
        if self._comments is False or not line.lstrip(" \t").startswith("#"):
            return False
        if self._comments is None and may_be_data(line, self._separator, self.width):
            raise NeohergmError(
                f"Line {number:,} of {self.name}, {line.strip()[:60]!r}, may be a comment or a row "
                f"whose id begins with '#'; say which with {argument('comments', True)} or "
                f"{argument('comments', False)}."
            )
        return True

    def _check_quotes(self, text: str, line: int, spans_lines: bool) -> None:
        """A stray quote would swallow the rows after it."""
        if spans_lines and not self._sound.fullmatch(text):
            raise NeohergmError(
                f"The quote that opens in line {line:,} of {self.name} is never closed; "
                "the file is cut short, or the quote must be doubled."
            )

    def _is_ragged(self) -> bool:
        """Whether rows of another width are the rule, and not one slip."""
        odd = 1 - self._layout.evenness
        return odd > _RAGGED and (self.is_spaced or round(odd * len(self.sample)) > 1)

    def _fitted(self, row: Row, line: int, ended: bool) -> Row:
        """The row at the table's width, if that adds or removes nothing but blanks."""
        cells = [cell.strip(SPACES) for cell in row]
        needed = self.used_columns[-1] + 1
        if any(cells) and (len(cells) < needed or any(cells[self.width :])):
            if not self._layout.has_header and self._is_ragged():
                raise Unreadable(
                    f"{self.name} is no table: line {line:,} has {counted(len(cells), 'part')} "
                    f"where line {self._layout.first_line:,} has {self.width:,}, as in prose or an "
                    "adjacency list; give a table with one link in each row."
                )
            hint = (
                "the file may be cut short"
                if len(cells) < needed
                else "quote cells with a separator in them"
            )
            raise NeohergmError(
                f"Line {line:,} of {self.name}, {self._separator.join(cells)[:60]!r}, has "
                f"{counted(len(cells), 'cell')} where line {self._layout.first_line:,} has "
                f"{self.width:,}; {hint}, or name another separator with {argument('separator')}."
            )
        if (
            not ended
            and needed == 2 == len(cells)
            and cells[0]
            and not cells[1]
            and all(each[1] for each in self.sample[:-1])
        ):
            raise NeohergmError(
                f"{self.name} ends in the middle of line {line:,}, so it seems cut short; "
                "if that line is whole, end it with a line break."
            )
        return (row + [""] * self.width)[: self.width]


def _open(source: Source, is_header: IsHeader, settings: ReadSettings, _: bool) -> Table:
    return TextTable(source, is_header, settings)


FORMAT = TableFormat("text table", recognises, _open)
