"""Columns of text cells, held as codes so that each distinct text is cleaned once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from neohergm.arrays import Ints
from neohergm.csvtext import unguard
from neohergm.readers.tables.table import Table
from neohergm.runtime.parallel import thread_map

SPACES = " \t\n\r\0\x0b\x0c\x1a\xa0\u200b\u202f\u3000\ufeff"


@dataclass(frozen=True)
class Column:
    """Row i holds ``texts[codes[i]]``; the texts are distinct."""

    texts: pa.Array
    codes: Ints

    def code_of(self, text: str) -> int:
        """The code of a text, or -1."""
        return int(pc.index(self.texts, text).as_py())

    def text_at(self, row: int) -> str:
        """The text in a row."""
        return str(self.texts[int(self.codes[row])].as_py())


def read_columns(table: Table, groups: Sequence[Sequence[int]]) -> list[Column]:
    """Columns of the whole table, row 0 included, trimmed and in one Unicode form.

    The columns of one group share their texts. They are returned in order, without the grouping.
    """
    positions = [position for group in groups for position in group]
    distinct = list(dict.fromkeys(positions))
    pieces = {at: [_encoded(pa.array([table.sample[0][at]], pa.string()))] for at in distinct}
    for batch in table.batches(distinct):
        for position, piece in zip(distinct, thread_map(_encoded, batch), strict=True):
            pieces[position].append(piece)
    columns = []
    for group in groups:
        columns += _joined([pieces[position] for position in group], table.is_text)
    return columns


def _encoded(cells: pa.Array | pa.ChunkedArray) -> Column:
    encoded = cells if pa.types.is_dictionary(cells.type) else pc.dictionary_encode(cells)
    if isinstance(encoded, pa.ChunkedArray):
        encoded = encoded.combine_chunks()
    return Column(encoded.dictionary, encoded.indices.to_numpy())


def _joined(columns: Sequence[Sequence[Column]], guarded: bool) -> list[Column]:
    raw = _encoded(pa.chunked_array([piece.texts for pieces in columns for piece in pieces]))
    clean = _encoded(_cleaned(raw.texts, guarded))
    recoded = clean.codes[raw.codes]
    joined, offset = [], 0
    for pieces in columns:
        codes = np.empty(sum(len(piece.codes) for piece in pieces), np.int32)
        row = 0
        for piece in pieces:
            codes[row : row + len(piece.codes)] = recoded[offset:].take(piece.codes)
            row += len(piece.codes)
            offset += len(piece.texts)
        joined.append(Column(clean.texts, codes))
    return joined


def _cleaned(texts: pa.Array, guarded: bool) -> pa.Array:
    texts = pc.utf8_trim(texts, SPACES)
    if guarded and pc.any(pc.starts_with(texts, "'")).as_py():
        texts = pa.array(unguard(pd.Series(texts, dtype="str")).tolist(), pa.string())
    if not pc.all(pc.string_is_ascii(texts)).as_py():
        normal = pd.Series(texts, dtype="str").str.normalize("NFC")
        texts = pa.array(normal.tolist(), pa.string())
    return texts
