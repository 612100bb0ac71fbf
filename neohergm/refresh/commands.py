"""What a refresh needs to know of the analysis commands. The command line hands it in."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

from neohergm.planning import Job, Plan

KINDS = ("fit", "select", "systemicness", "protect")
"""The analyses that a refresh can run, in the order in which it does."""


class Command(Protocol):
    """An analysis command."""

    @property
    def keys(self) -> Sequence[str]:
        """The keys that its table may have, with underscores."""

    def parse(self, table: Mapping[str, Any], folder: Path) -> dict[str, Any]:
        """The value of each of its flags; paths are taken from ``folder``."""

    def plan(self, job: Job, flags: Mapping[str, Any]) -> Plan:
        """Check the flags against each other, and make the analysis ready."""
