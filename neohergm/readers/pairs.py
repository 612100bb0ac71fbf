"""A table of pairs of nodes, with numbers for each pair."""

from __future__ import annotations

from contextlib import ExitStack
from os import PathLike
from pathlib import Path

import pandas as pd

from neohergm.errors import NeohergmError
from neohergm.readers.files.compression import open_source
from neohergm.readers.files.document import Document
from neohergm.readers.formats import format_of
from neohergm.readers.interface import TableFormat
from neohergm.readers.settings import ReadSettings
from neohergm.readers.tables.cells import Column, read_columns
from neohergm.readers.tables.links import link_header
from neohergm.readers.tables.values import typed_columns


def read_pairs(path: str | PathLike[str]) -> pd.DataFrame:
    """The table under its header, with ``source`` and ``target``, or the first two, as text."""
    settings = ReadSettings(header=True)
    with ExitStack() as scratch:
        document = Document(open_source(Path(path), scratch, None))
        found = format_of(document)
        if not isinstance(found, TableFormat):
            raise NeohergmError(f"Pairs come in a table, but {document.name} is {found.name}.")
        table = found.open(document.source, link_header(settings), settings, False)
        read = read_columns(table, [[position] for position in table.used_columns])
        columns = {each.text_at(0): Column(each.texts, each.codes[1:]) for each in read}
        if len(columns) < len(read):
            raise NeohergmError(f"Two columns of {document.name} have one name; rename one.")
        ends = [name for name in columns if name.casefold() in ("source", "target")]
        ends = ends if len(ends) == 2 else list(columns)[:2]
        texts = {name: each.texts.take(each.codes).to_pylist() for name, each in columns.items()}
        values = typed_columns({n: c for n, c in columns.items() if n not in ends}, None, table)
    return pd.DataFrame({name: texts[name] for name in ends} | values)[
        pd.DataFrame(texts).ne("").any(axis=1)
    ]
