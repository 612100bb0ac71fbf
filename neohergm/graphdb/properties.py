"""Attribute columns as Neo4j's property values, and back."""

from __future__ import annotations

import datetime
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from neohergm.errors import NeohergmError

_LARGEST = 2**63 - 1
_PLAIN = (bool, float, bytes, datetime.date, datetime.time, datetime.timedelta)


def bolt_values(column: pd.Series[Any]) -> list[Any]:
    """Python's own numbers and texts, with None for a missing value: Neo4j would store a NaN."""
    if column.dtype.kind in "bif" and isinstance(column.dtype, np.dtype) and not column.hasnans:
        return list(column.tolist())
    return list(column.astype(object).where(column.notna(), None).tolist())


def to_properties(column: pd.Series[Any]) -> list[Any]:
    """The values as the driver takes them, None where missing; refuses what Neo4j cannot hold."""
    values = bolt_values(column)
    if isinstance(column.dtype, pd.StringDtype) and column.dtype.storage == "pyarrow":
        return values  # Arrow holds nothing but valid text.
    if column.dtype.kind in "bif":
        return values
    properties = []
    for node, value in zip(column.index, values, strict=True):
        try:
            properties.append(None if value is None else _property(value))
        except ValueError as error:
            raise NeohergmError(
                f"Neo4j cannot store the {column.name!r} of {node!r}, which is {error}; "
                "change it or leave that attribute out."
            ) from error
    return properties


def _property(value: Any) -> Any:
    if not isinstance(value, list | tuple | set | frozenset | np.ndarray):
        return _single(value)
    items = [_single(item) for item in value]
    kinds = {float if type(item) is int else type(item) for item in items}
    if len(kinds) > 1 or bytes in kinds:
        raise ValueError("a list of mixed types")
    return sorted(items) if isinstance(value, set | frozenset) else items


def _single(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):
        if not value.isascii() and value.encode(errors="replace").decode() != value:
            raise ValueError("text that is not valid Unicode")
    elif isinstance(value, int) and not -_LARGEST - 1 <= value <= _LARGEST:
        raise ValueError("an integer beyond 64 bits")
    elif value is None or value is pd.NA:
        raise ValueError("a list with a missing value")
    elif not isinstance(value, (int, *_PLAIN)):
        raise ValueError(f"a {type(value).__name__}, or a list with one")
    return value


def native(values: list[Any]) -> list[Any]:
    """Values from the driver, with Python's dates, times and durations in place of its own."""
    kinds = set(map(type, values))
    if kinds <= {str, int, float, bool, type(None)}:
        return values
    return [_native(value) for value in values]


def _native(value: Any) -> Any:
    from neo4j.time import Duration

    if isinstance(value, list):
        return [_native(item) for item in value]
    if isinstance(value, Duration) and not value.months:
        return datetime.timedelta(value.days, value.seconds, value.nanoseconds // 1000)
    return value.to_native() if hasattr(value, "to_native") else value


def to_column(values: list[Any], loaded_as: str | None = None) -> pd.Series[Any]:
    """A column of those values, with the type that it was loaded with if they still fit it."""
    found = pd.Series(values, dtype=object)
    if set(map(type, values)) - {type(None)} == {int}:
        column = pd.Series(pd.array(values, "Int64"))  # Inference would round them through floats.
    else:
        with np.errstate(invalid="ignore"):  # pandas tries infinities as integers.
            column = found.convert_dtypes()
    if loaded_as is None or loaded_as == str(column.dtype):
        return column
    with suppress(TypeError, ValueError, OverflowError):
        typed = found.astype(pd.api.types.pandas_dtype(loaded_as))
        if typed.dropna().tolist() == found.dropna().tolist():
            return typed
    return column
