"""The ids of a graph file's nodes, which the file often just numbers."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence

from neohergm.errors import NeohergmError, argument
from neohergm.readers.settings import ReadSettings, column_position

_NUMBERED = re.compile(r"(?:n|N|node|Node)?-?[0-9]+(?:::n[0-9]+)*")
LABEL = "label"


def are_numbered(own_ids: Iterable[str]) -> bool:
    """Whether a file's own ids are mere numbers: ``7``, ``n7``, ``node7``."""
    return all(map(_NUMBERED.fullmatch, own_ids))


def chosen_ids(
    own_ids: Sequence[str],
    values_of: Callable[[str], list[str]],
    attributes: Collection[str],
    candidates: Sequence[str],
    name: str,
    settings: ReadSettings,
) -> tuple[list[str], str | None]:
    """Each node's id, and the attribute that gave them, if one did.

    Args:
        values_of: An attribute's text for each node, which is empty where it has none.
        candidates: The attributes to try, unless the user has named one.
    """
    if settings.id is not None:
        if settings.id == "id" and "id" not in attributes:
            return list(own_ids), None
        position = column_position(settings.id, attributes, f"node attribute in {name} named")
        key = list(attributes)[position]
        ids = values_of(key)
        if "" in ids:
            raise NeohergmError(
                f"The node {own_ids[ids.index('')]!r} of {name} has no value for "
                f"{argument('id')} to use."
            )
        return ids, key
    for key in (each for each in candidates if each in attributes):
        ids = values_of(key)
        counts = Counter(filter(None, ids))
        if len(counts) == len(ids):
            return ids, key
        # People give two boxes one label, or none. Labels that mostly repeat are classes.
        if key == LABEL and 2 * len(counts) > len(ids):
            ids = [
                label if counts[label] == 1 else f"{label} ({own})" if label else own
                for own, label in zip(own_ids, ids, strict=True)
            ]
            if len(set(ids)) == len(ids):
                return ids, key
    return list(own_ids), None
