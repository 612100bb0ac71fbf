"""The Result that every analysis returns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import repeat
from os import PathLike
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from neohergm.results.estimates import no_estimates
from neohergm.results.files import Picture, write_folder

FORMAT_VERSION = 1
_PLAIN_TYPES = {str, int, bool}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The answer of an analysis: plain data, so that it can be saved, stored and opened again.

    >>> import neohergm
    >>> result = neohergm.systemicness([("app", "lib"), ("lib", "libc")], steps=2)
    >>> result.nodes.set_index("id")["systemicness_2"].to_dict()
    {'app': 0, 'lib': 1, 'libc': 2}

    Attributes:
        node_count: The nodes of the network analysed.
        link_count: Its links.
        directed: Whether it was directed.
        nodes: ``id`` and the values for each node; empty if the analysis has none.
        estimates: ``part``, ``term``, ``estimate``, ``std_error``, ``z``, ``p_value``, ``note``.
        tables: Further tables by name, such as ``blocks``.
        settings: What was asked for.
        figures: Single findings, such as ``lower_bound``.
        notes: What a reader should know about this answer.
    """

    kind: ClassVar[str]
    """The name of the command that gives this result."""
    _bulky_tables: ClassVar[tuple[str, ...]] = ()
    """Tables of numbers and ids that are too long for JSON, and are saved as CSV only."""
    _folder_only_tables: ClassVar[tuple[str, ...]] = ()
    """Bulky tables that are too long even for a database to keep with the run."""
    _tables_saved_empty: ClassVar[tuple[str, ...]] = ()
    """Tables that are saved even with no rows, since scripts read them and none is an answer."""

    node_count: int
    link_count: int
    directed: bool
    nodes: pd.DataFrame = field(default_factory=pd.DataFrame)
    estimates: pd.DataFrame = field(default_factory=no_estimates)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    figures: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def summary(self) -> str:
        """The findings as text to read."""
        raise NotImplementedError

    def _pictures(self) -> Mapping[str, Picture]:
        """What is saved beside the tables, by name."""
        return {}

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints: all but the node table, with null for NaN and infinities."""
        tables = {
            name: table for name, table in self.tables.items() if name not in self._bulky_tables
        }
        document = {
            "format_version": FORMAT_VERSION,
            "kind": self.kind,
            "nodes": self.node_count,
            "links": self.link_count,
            "directed": self.directed,
            "settings": self.settings,
            **self.figures,
            "estimates": self.estimates,
            "tables": tables,
            "notes": self.notes,
        }
        return {name: jsonable(value) for name, value in document.items()}

    def save(self, folder: str | PathLike[str]) -> None:
        """Write ``summary.json`` and the tables as CSV; :func:`neohergm.load_result` opens them."""
        tables = {"nodes": self.nodes, "estimates": self.estimates, **self.tables}
        tables = {k: v for k, v in tables.items() if len(v) or k in self._tables_saved_empty}
        write_folder(folder, self.to_dict(), tables, self._pictures())

    def __repr__(self) -> str:
        return str(self.summary())


def jsonable(value: Any) -> Any:
    """The value in JSON's own types; a table becomes a list of rows."""
    if type(value) in _PLAIN_TYPES:
        return value
    if isinstance(value, pd.DataFrame):
        names = list(map(str, value.columns))
        columns = [_jsonable_column(column) for _, column in value.items()]
        return list(map(dict, map(zip, repeat(names), zip(*columns, strict=True))))
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): jsonable(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [jsonable(each) for each in value]
    if value is None or value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value if isinstance(value, str | int | float) else str(value)


def _jsonable_column(column: pd.Series[Any]) -> list[Any]:
    values = column.tolist()
    return values if _PLAIN_TYPES.issuperset(map(type, values)) else list(map(jsonable, values))
