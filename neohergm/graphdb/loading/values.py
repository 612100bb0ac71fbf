"""Which of the nodes' values a load changes, and which it must leave to the user."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from neohergm.graphdb.connection import StoredGraph
from neohergm.graphdb.load_record import Loads
from neohergm.graphdb.loading import removed
from neohergm.graphdb.reading.nodes import read_properties
from neohergm.runtime.arrays import Ints


def fresh_columns(
    graph: StoredGraph, loads: Loads, numbers: Ints, names: Iterable[str]
) -> dict[str, list[Any]]:
    """Of the names that no load has written, what each of these nodes holds."""
    loaded = removed.loaded_properties(loads)
    return _stored(graph, numbers, [name for name in names if name not in loaded])


def users_columns(
    fresh: Mapping[str, Sequence[Any]],
    live: int,
    places: Ints,
    columns: Mapping[str, Sequence[Any]],
) -> list[str]:
    """The columns named like a property of the user's that is also on nodes where they are empty.

    Such a name is not recorded as loaded, or ``replace`` would take the user's values for a file's.

    Args:
        fresh: From :func:`fresh_columns`; the first ``live`` of its nodes are in the graph.
        places: For each row of the columns, its position among those nodes, or one beyond them.
    """
    found = []
    for name, stored in fresh.items():
        if held := {place for place, value in enumerate(stored[:live]) if value is not None}:
            given = zip(places.tolist(), columns[name], strict=True)
            if held.difference(place for place, value in given if value is not None):
                found.append(name)
    return found


def differing_values(
    graph: StoredGraph,
    numbers: Ints,
    columns: Mapping[str, Sequence[Any]],
    cleared: Sequence[str],
    known: Mapping[str, list[Any]],
) -> dict[str, tuple[Ints, list[Any]]]:
    """The values that differ; a missing one removes a stored one only in ``cleared`` columns.

    Args:
        known: What these nodes hold, for the columns that have been read already.
    """
    updates = {}
    stored = {**known, **_stored(graph, numbers, [name for name in columns if name not in known])}
    for name, values in columns.items():
        clears = name in cleared
        rows = [
            row
            for row, (new, old) in enumerate(zip(values, stored[name], strict=True))
            if (new != old or isinstance(new, bool) != isinstance(old, bool))
            and (clears or new is not None)
        ]
        updates[name] = numbers[rows], [values[row] for row in rows]
    return updates


def _stored(graph: StoredGraph, numbers: Ints, names: Sequence[str]) -> dict[str, list[Any]]:
    values = read_properties(removed.with_kept_label(graph), numbers, names)
    return dict(zip(names, values, strict=True))
