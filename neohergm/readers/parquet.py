"""Parquet files."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from neohergm.errors import NeohergmError
from neohergm.readers.sources import Source, damaged
from neohergm.readers.tables.table import Table

_BATCH_ROWS = 2**20
_PLAIN_TYPES = (
    *(pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean),
    *(pa.types.is_string, pa.types.is_large_string),
)


class ParquetTable(Table):
    """A Parquet file, whose row 0 is its column names."""

    has_header = True

    def __init__(self, source: Source) -> None:
        with _readable(source.name):
            self._file = source.scratch.enter_context(parquet.ParquetFile(source.on_disk()))
            metadata, self._schema = self._file.metadata, self._file.schema_arrow
            sizes = (
                metadata.row_group(at).total_byte_size for at in range(metadata.num_row_groups)
            )
            source.allowance.spend(max(sum(sizes), metadata.num_rows))
        # pandas stores an index that has no name under a name of its own making.
        names = ["" if name.startswith("__index_level_") else name for name in self._schema.names]
        super().__init__(source.name, [[name.strip() for name in names]] if any(names) else [])

    def batches(self, columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        names = [self._schema.names[column] for column in columns]
        with _readable(self.name):
            for batch in self._file.iter_batches(_BATCH_ROWS, columns=names, use_threads=False):
                yield [_as_text(batch.column(name)) for name in names]

    def place(self, row: int) -> str:
        return f"row {row:,}"

    def stored_values(self, column: int) -> pd.Series[Any] | None:
        kind = self._schema.types[column]
        if not any(test(getattr(kind, "value_type", kind)) for test in _PLAIN_TYPES):
            return None
        with _readable(self.name):
            values = self._file.read([self._schema.names[column]], use_threads=False).column(0)
            return pd.Series(values.to_pylist(), dtype=object).convert_dtypes()


def _as_text(values: pa.Array) -> pa.Array:
    if pa.types.is_nested(values.type):
        return pa.array(
            ["" if each is None else str(each) for each in values.to_pylist()], pa.string()
        )
    if pa.types.is_floating(values.type):
        values = pc.if_else(pc.is_nan(values), None, values)
    texts = pc.cast(values, pa.string()).fill_null("")
    texts.validate(full=True)
    return texts


@contextmanager
def _readable(name: str) -> Iterator[None]:
    try:
        yield
    except NeohergmError:
        raise
    except (pa.ArrowException, OSError, KeyError, ValueError) as error:
        raise damaged(name, error) from error
