"""A table as bytes, so that a run keeps exact numbers and types in a single property."""

from __future__ import annotations

import io
import json
from collections.abc import Sequence

import pandas as pd

_JSON_COLUMNS = b"neohergm.json_columns"


def pack(table: pd.DataFrame) -> bytes:
    """The table as Parquet. A column of mixed types, as ids can be, is held as JSON texts."""
    import pyarrow as pa
    from pyarrow import parquet

    mixed = [name for name in table.columns if table[name].dtype == object]
    texts = {name: [json.dumps(each, default=str) for each in table[name]] for name in mixed}
    columns = pa.Table.from_pandas(table.assign(**texts), preserve_index=False)
    metadata = {**columns.schema.metadata, _JSON_COLUMNS: json.dumps(mixed)}
    buffer = io.BytesIO()
    parquet.write_table(columns.replace_schema_metadata(metadata), buffer, compression="zstd")
    return buffer.getvalue()


def unpack(data: bytes, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """The table that :func:`pack` was given, or those of the named columns that it has."""
    import pyarrow as pa
    from pyarrow import parquet

    file = parquet.ParquetFile(pa.BufferReader(data))
    schema = file.schema_arrow
    names = [name for name in schema.names if columns is None or name in columns]
    table: pd.DataFrame = file.read(names, use_threads=False).to_pandas(use_threads=False)
    for name in set(json.loads(schema.metadata[_JSON_COLUMNS])).intersection(names):
        table[name] = pd.Series([json.loads(each) for each in table[name]], dtype=object)
    return table
