"""The columns of an audit's tables, and their types."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from neohergm.runtime.text_type import TEXT

COLUMNS = {
    "services": ("service", "file", "packages"),
    "findings": (
        *("package", "advisory", "aliases", "kind", "severity", "epss", "known_exploited"),
        *("fixed", "services", "dependents"),
    ),
    "upgrades": ("rank", "package", "to", "cleared", "services", "share_so_far"),
    "unchecked": ("package", "reason"),
    "affected": ("service", "package", "depth", "via", "chain"),
    "unfixed": ("package", "advisories", "service", "via", "only_route"),
    "brought": ("package", "to", "advisory", "kind", "severity"),
    "set_aside": ("package", "advisory", "service", "status", "reason", "file"),
    "advisories": ("advisory", "summary"),
    "damaged": ("file", "reason"),
    "ecosystems": ("ecosystem", "packages", "checked", "records", "newest"),
}
_TYPES = {
    **dict.fromkeys(("packages", "dependents", "rank", "cleared", "checked", "records"), "int64"),
    **dict.fromkeys(("services", "depth"), "Int64"),
    **dict.fromkeys(("epss", "share_so_far"), "float64"),
    **dict.fromkeys(("known_exploited", "only_route"), "bool"),
}
"""All other columns are text."""


def typed(name: str, rows: pd.DataFrame | Sequence[Sequence[Any]]) -> pd.DataFrame:
    """A table with all its columns and their types, which JSON loses from an empty one."""
    columns = list(COLUMNS[name])
    frame = rows if isinstance(rows, pd.DataFrame) else pd.DataFrame(rows, columns=columns)
    frame = frame.reindex(columns=columns).reset_index(drop=True)
    frame = frame.astype({column: _TYPES.get(column, TEXT) for column in columns})
    return frame.fillna({column: "" for column in columns if column not in _TYPES})
