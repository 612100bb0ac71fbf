"""What a refresh needs to know of the analysis commands. The command line hands it in."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from neohergm.network import Network
    from neohergm.results import Result

KINDS = ("fit", "select", "systemicness", "protect")
"""The analyses that a refresh can run, in the order in which it does."""


class Stored(Protocol):
    """The graph's current run of a kind, with those of its node columns that are named."""

    def __call__(self, kind: str, columns: Sequence[str] | None = None) -> Result | None: ...


class Plan(Protocol):
    """An analysis whose settings have been checked, ready for its network."""

    @property
    def run(self) -> Callable[[Network], Result]: ...

    @property
    def attributes(self) -> Sequence[str] | None: ...

    @property
    def directed(self) -> bool | None: ...


class Command(Protocol):
    """An analysis command."""

    @property
    def keys(self) -> Sequence[str]:
        """The keys that its table may have, with underscores."""

    def parse(self, table: Mapping[str, Any], folder: Path) -> dict[str, Any]:
        """The value of each of its flags; paths are taken from ``folder``."""

    def plan(
        self, flags: Mapping[str, Any], *, seed: int, stored: Stored, continuing: bool
    ) -> Plan:
        """Check the flags against each other, and make the analysis ready."""
