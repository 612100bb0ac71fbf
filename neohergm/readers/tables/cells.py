"""Columns of text cells, held as codes so that each distinct text is cleaned once."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from neohergm.readers import limits
from neohergm.readers.files.decoding import too_long
from neohergm.readers.tables.table import Table
from neohergm.results.csvtext import unguard
from neohergm.runtime.arrays import Ints
from neohergm.runtime.parallel import thread_map
from neohergm.runtime.text_type import TEXT

SPACES = " \t\n\r\0\x0b\x0c\x1a\xa0\u200b\u202f\u3000\ufeff"

_WAITING_BYTES = 48 * 2**20  # More saves rebuilding hash tables, and costs as much in peak memory.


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
    coders = {position: _Coder() for position in positions}
    waiting = 0
    first = [pa.array([table.sample[0][position]], pa.string()) for position in positions]
    for batch in itertools.chain([first], table.batches(positions)):
        for coder, cells in zip(coders.values(), batch, strict=True):
            coder.waiting += getattr(cells, "chunks", [cells])
        waiting += sum(cells.nbytes for cells in batch)
        if waiting > _WAITING_BYTES:
            thread_map(_Coder.encode, coders.values())
            waiting = 0
    thread_map(_Coder.encode, coders.values())
    if any(
        pc.max(pc.binary_length(each.texts)).as_py() > limits.LINE_BYTES for each in coders.values()
    ):
        raise too_long(table.name)
    shared = thread_map(lambda group: _shared([coders[at] for at in group], table.is_text), groups)
    return [column for columns in shared for column in columns]


class _Coder:
    """Codes for the cells of one column, so that the columns can be coded side by side.

    Arrow cannot keep a hash table between calls, so each round rebuilds it from the texts met so
    far. Cells wait until there are enough of them to be worth that.
    """

    def __init__(self) -> None:
        self.texts = pa.array([], pa.large_string())
        self.codes: list[Ints] = []
        self.waiting: list[pa.Array] = []

    def encode(self) -> None:
        if not self.waiting:
            return
        texts = [self.texts, *(getattr(cells, "dictionary", cells) for cells in self.waiting)]
        self.texts, codes = _encoded(texts)
        for cells, own in zip(self.waiting, codes[1:], strict=True):
            is_coded = pa.types.is_dictionary(cells.type)
            self.codes.append(own[cells.indices.to_numpy()] if is_coded else own)
        self.waiting = []


def _shared(coders: Sequence[_Coder], guarded: bool) -> list[Column]:
    """The coders' columns over one list of clean texts. A coder may serve several groups."""
    clean = [_cleaned(coder.texts, guarded) for coder in coders]
    if len(coders) == 1 and clean[0].equals(coders[0].texts):
        return [Column(clean[0], np.concatenate(coders[0].codes))]
    texts, recodings = _encoded(clean)
    return [
        Column(texts, recoding[np.concatenate(coder.codes)])
        for coder, recoding in zip(coders, recodings, strict=True)
    ]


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
        texts = pa.array(unguard(pd.Series(texts, dtype=TEXT)).tolist(), pa.large_string())
    if not pc.all(pc.string_is_ascii(texts)).as_py():
        normal = pd.Series(texts, dtype=TEXT).str.normalize("NFC")
        texts = pa.array(normal.tolist(), pa.large_string())
    return texts
