"""Columns of text cells, held as codes so that each distinct text is cleaned once."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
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

_WAITING_BYTES = 48 * 2**20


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
    positions = list(dict.fromkeys(position for group in groups for position in group))
    coders = [_Coder(group) for group in groups]
    waiting = 0
    first = [pa.array([table.sample[0][position]], pa.string()) for position in positions]
    for batch in itertools.chain([first], table.batches(positions)):
        for coder in coders:
            coder.add(dict(zip(positions, batch, strict=True)))
        waiting += sum(cells.nbytes for cells in batch)
        if waiting > _WAITING_BYTES:
            thread_map(_Coder.encode, coders)
            waiting = 0
    finished = thread_map(lambda coder: coder.finish(table.is_text), coders)
    return [column for columns in finished for column in columns]


class _Coder:
    """Codes for the cells of columns that share their texts.

    Arrow cannot keep a hash table between calls, so each round rebuilds it from the texts met so
    far. Cells wait until there are enough of them to be worth that.
    """

    def __init__(self, positions: Sequence[int]) -> None:
        self._texts = pa.array([], pa.large_string())
        self._codes: dict[int, list[Ints]] = {position: [] for position in positions}
        self._waiting: list[tuple[int, pa.Array]] = []

    def add(self, batch: Mapping[int, pa.Array]) -> None:
        for position in self._codes:
            chunks = getattr(batch[position], "chunks", [batch[position]])
            self._waiting += [(position, cells) for cells in chunks]

    def encode(self) -> None:
        texts = [self._texts, *(getattr(cells, "dictionary", cells) for _, cells in self._waiting)]
        self._texts, codes = _encoded(texts)
        for (position, cells), own in zip(self._waiting, codes[1:], strict=True):
            is_coded = pa.types.is_dictionary(cells.type)
            self._codes[position].append(own[cells.indices.to_numpy()] if is_coded else own)
        self._waiting = []

    def finish(self, guarded: bool) -> list[Column]:
        self.encode()
        columns = [np.concatenate(self._codes.pop(position)) for position in list(self._codes)]
        clean = _cleaned(self._texts, guarded)
        if not clean.equals(self._texts):
            clean, (recoded,) = _encoded([clean])
            columns = [recoded[codes] for codes in columns]
        return [Column(clean, codes) for codes in columns]


def _encoded(arrays: Sequence[pa.Array]) -> tuple[pa.Array, list[Ints]]:
    """The distinct texts in order of appearance, and each array's codes."""
    wide = [pc.cast(each, pa.large_string()) for each in arrays if len(each)]
    chunks = pc.dictionary_encode(pa.chunked_array(wide, pa.large_string())).chunks
    found = (chunk.indices.to_numpy() for chunk in chunks)
    codes = [next(found) if len(each) else np.empty(0, np.int32) for each in arrays]
    return chunks[0].dictionary, codes


def _cleaned(texts: pa.Array, guarded: bool) -> pa.Array:
    texts = pc.utf8_trim(texts, SPACES)
    if guarded and pc.any(pc.starts_with(texts, "'")).as_py():
        texts = pa.array(unguard(pd.Series(texts, dtype="str")).tolist(), pa.large_string())
    if not pc.all(pc.string_is_ascii(texts)).as_py():
        normal = pd.Series(texts, dtype="str").str.normalize("NFC")
        texts = pa.array(normal.tolist(), pa.large_string())
    return texts
