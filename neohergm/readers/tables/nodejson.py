"""Node attributes in JSON: ``{id: value}``, ``{id: {name: value}}`` or a list of objects."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

import pandas as pd

from neohergm.errors import NeohergmError
from neohergm.graph.convert import ID_COLUMNS
from neohergm.readers.files.fields import Record, plain
from neohergm.readers.files.parsers import parse_json
from neohergm.readers.files.source import Source
from neohergm.readers.settings import ReadSettings, column_position
from neohergm.readers.subgraph import SubgraphBuilder


class _Pairs(list[tuple[str, Any]]):
    """An object with its repeated keys, which a dict would hide."""


def read(source: Source, settings: ReadSettings) -> pd.DataFrame:
    """The attributes by id. A bare value or list becomes one attribute, named after the file."""
    builder = SubgraphBuilder(source.name, ReadSettings(), [])
    for node, values in _entries(parse_json(source, object_pairs_hook=_Pairs), source, settings):
        if not node:
            raise NeohergmError(f"A node in {source.name} has no id; fill it in or delete it.")
        builder.add_distinct_node(node, values)
    return builder.attributes()


def _entries(document: Any, source: Source, settings: ReadSettings) -> Iterator[tuple[str, Record]]:
    if isinstance(document, _Pairs):
        for node, value in document:
            pairs = value if isinstance(value, _Pairs) else [(source.stem, value)]
            yield plain(node), {plain(name): _value(each) for name, each in pairs}
    elif isinstance(document, list) and all(isinstance(entry, _Pairs) for entry in document):
        for entry in document:
            values = {plain(name): _value(each) for name, each in entry}
            lower = {name.lower() for name in values}
            key = settings.id or next((name for name in ID_COLUMNS if name in lower), "id")
            position = column_position(key, values, f"field in {source.name} named")
            node = values.pop(list(values)[position])
            yield "" if node is None else str(node), values
    else:
        raise NeohergmError(
            f"{source.name} must map ids to values, or list objects with an 'id', to give nodes."
        )


def _value(value: Any, in_list: bool = False) -> Any:
    """A single value or a flat list of them; anything deeper is kept as JSON text."""
    if isinstance(value, str):
        return plain(value)
    if isinstance(value, _Pairs) or (isinstance(value, list) and in_list):
        return json.dumps(_unpaired(value))
    if isinstance(value, list):
        return [_value(item, in_list=True) for item in value if item is not None]
    return value


def _unpaired(value: Any) -> Any:
    if isinstance(value, _Pairs):
        return {name: _unpaired(each) for name, each in value}
    return [_unpaired(item) for item in value] if isinstance(value, list) else value
