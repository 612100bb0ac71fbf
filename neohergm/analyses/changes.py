"""Reading back the changes that a refresh stored with a result."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from neohergm.analyses import ANALYSES
from neohergm.presentation.changes import Changes
from neohergm.results import Result


def read_changes(result: Result) -> Changes | None:
    """What a refresh found changed since the run before; None if it compared with none."""
    stored = result.figures.get("changes")
    return changes_from(stored) if stored else None


def changes_from(stored: Mapping[str, Any]) -> Changes:
    """The records of changes as they were stored, with their tables' titles."""
    titles = {
        name: title
        for analysis in ANALYSES.values()
        if analysis.comparison is not None
        for name, title in analysis.comparison().titles.items()
    }
    return Changes.from_dict(stored, titles)
