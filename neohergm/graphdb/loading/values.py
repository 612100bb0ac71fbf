"""Which of the nodes' values a load changes, and which it must leave to the user."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from neohergm.graphdb.connection import StoredGraph
from neohergm.graphdb.load_record import Loads
from neohergm.graphdb.loading import removed
from neohergm.graphdb.reading.nodes import read_properties
from neohergm.runtime.arrays import Ints


def users_columns(
    graph: StoredGraph,
    loads: Loads,
    numbers: Ints,
    places: Ints,
    columns: Mapping[str, Sequence[Any]],
) -> list[str]:
    """The columns named like a property of the user's that is also on nodes where they are empty.

    Such a name is not recorded as loaded, or ``replace`` would take the user's values for a file's.

    Args:
        numbers: The stored nodes.
        places: For each row of the columns, its position in ``numbers``, or one beyond them.
    """
    loaded = removed.loaded_properties(loads)
    fresh, found = [name for name in columns if name not in loaded], []
    for name, stored in zip(fresh, read_properties(graph, numbers, fresh), strict=True):
        if held := {place for place, value in enumerate(stored) if value is not None}:
            given = zip(places.tolist(), columns[name], strict=True)
            if held.difference(place for place, value in given if value is not None):
                found.append(name)
    return found


def differing_values(
    graph: StoredGraph, numbers: Ints, columns: Mapping[str, Sequence[Any]], cleared: Sequence[str]
) -> dict[str, tuple[Ints, list[Any]]]:
    """The values that differ; a missing one removes a stored one only in ``cleared`` columns."""
    updates = {}
    stored = read_properties(removed.with_kept_label(graph), numbers, list(columns))
    for (name, values), present in zip(columns.items(), stored, strict=True):
        clears = name in cleared
        rows = [
            row
            for row, (new, old) in enumerate(zip(values, present, strict=True))
            if (new != old or isinstance(new, bool) != isinstance(old, bool))
            and (clears or new is not None)
        ]
        updates[name] = numbers[rows], [values[row] for row in rows]
    return updates
