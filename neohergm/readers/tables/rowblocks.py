"""Blocks of whole rows of CSV, and their parsing by Arrow."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import pyarrow as pa
from pyarrow import csv as arrow_csv

from neohergm.readers import limits
from neohergm.readers.files.decoding import too_long


def parse_block(block: bytes, separator: str, width: int, columns: Sequence[int]) -> pa.Table:
    """Some columns of a block of whole, regular rows, as text."""
    names = [str(column) for column in range(width)]
    return arrow_csv.read_csv(
        pa.py_buffer(block),
        arrow_csv.ReadOptions(use_threads=False, block_size=len(block) + 1, column_names=names),
        arrow_csv.ParseOptions(delimiter=separator, newlines_in_values=True),
        arrow_csv.ConvertOptions(
            column_types={names[column]: pa.string() for column in columns},
            include_columns=[names[column] for column in columns],
        ),
    )


def whole_rows(blocks: Iterable[bytes], name: str) -> Iterator[bytes]:
    """Blocks of whole lines, cut anew so that none ends inside a quoted cell."""
    rest = b""
    for block in blocks:
        if len(rest) + block.find(b'"') % (len(block) + 1) > limits.LINE_BYTES and _opens_cell(
            rest
        ):
            raise too_long(name)
        block = rest + block
        end = len(block)
        is_open = block.count(b'"') % 2 if b'"' in block else 0
        while is_open:
            start = block.rfind(b"\n", 0, block.rfind(b'"', 0, end)) + 1
            is_open ^= block.count(b'"', start, end) % 2
            end = start
        if len(block) - end > limits.LINE_BYTES:  # A stray quote: the parser will judge it.
            end = len(block)
        rest = block[end:]
        if end:
            yield block[:end]
    if rest:
        yield rest


def _opens_cell(rest: bytes) -> bool:
    """Whether the last quote begins a cell, unlike the one in ``5" disk``."""
    at = rest.rfind(b'"')
    return at >= 0 and rest[max(0, at - 1) : at] in b',;|\t "'
