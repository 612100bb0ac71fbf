"""What differs between two runs of one analysis, as records."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import pandas as pd

from neohergm.presentation.text import Section
from neohergm.results.result import jsonable

ROWS = 10
"""Rows of a table of changes, and names in a sentence: a refresh's output is read in a mail."""
GRAPH = "graph"
"""The topic of a change in the graph's size, which every analysis of a refresh reports alike."""
_HEADINGS = {"id": "package", "std_errors": "in std. errors", "nodes": "packages"}


@dataclass(frozen=True)
class Change:
    """One difference: what it is about, in a word that programs can rely on, and its sentence."""

    topic: str
    sentence: str


@dataclass(frozen=True, eq=False)
class ChangeTable:
    """The largest differences of one sort, largest first; ``name`` is its key in JSON."""

    name: str
    rows: pd.DataFrame
    title: str = ""

    def headed(self) -> pd.DataFrame:
        """The rows under headings for people."""
        return self.rows.rename(columns=lambda name: _HEADINGS.get(name, name.replace("_", " ")))


@dataclass(frozen=True)
class Comparison:
    """How two results of an analysis compare.

    Attributes:
        differences: Yields what differs between the earlier result and the later.
        titles: The heading of each table that it yields, by name.
    """

    differences: Callable[[Any, Any], Iterable[Change | ChangeTable]]
    titles: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Changes:
    """All that differs from the run ``since``."""

    since: str
    since_time: datetime
    findings: tuple[Change, ...]
    tables: tuple[ChangeTable, ...]

    def to_dict(self) -> dict[str, Any]:
        """What a run stores and ``refresh --json`` prints."""
        return {
            "since": self.since,
            "since_time": self.since_time.isoformat(timespec="seconds"),
            "findings": [change.sentence for change in self.findings],
            "topics": [change.topic for change in self.findings],
            "tables": {table.name: jsonable(table.rows) for table in self.tables},
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], titles: Mapping[str, str]) -> Changes:
        """The records again, from :meth:`to_dict` of this release or an earlier one."""
        sentences = stored["findings"]
        # The first release stored no topics, and its wording can no longer change.
        topics = stored.get("topics") or [GRAPH * s.startswith("The graph has ") for s in sentences]
        return cls(
            stored["since"],
            datetime.fromisoformat(stored["since_time"]),
            tuple(map(Change, topics, sentences)),
            tuple(
                ChangeTable(name, pd.DataFrame(rows), titles.get(name, name))
                for name, rows in stored["tables"].items()
            ),
        )

    def sections(self) -> list[Section]:
        """The changes, to print."""
        title = f"Changes since run {self.since} of {self.since_time:%Y-%m-%d %H:%M} UTC"
        return [
            Section(title, "\n".join(f"- {change.sentence}" for change in self.findings)),
            *(Section(table.title, table=table.headed()) for table in self.tables),
        ]
