"""An analysis between its settings and its network, as commands and the refresh both run it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from neohergm.graph.network import Network
    from neohergm.results import Result


class Stored(Protocol):
    """The graph's current run of a kind, with those of its node columns that are named."""

    def __call__(self, kind: str, columns: Sequence[str] | None = None) -> Result | None: ...


@dataclass(frozen=True)
class Job:
    """What a command knows besides its own flags.

    Attributes:
        seed: The seed of every random choice.
        stored: Finds earlier runs; with ``--file`` there are none.
        continuing: Whether to build on the current run, as a refresh does.
    """

    seed: int
    stored: Stored
    continuing: bool = False


@dataclass(frozen=True)
class Plan:
    """An analysis whose settings have been checked, ready for its network.

    Attributes:
        run: Does the work.
        attributes: The node attributes to read from the database; None for all.
        directed: The direction to read the graph with, where that is not up to the flags.
    """

    run: Callable[[Network], Result]
    attributes: Sequence[str] | None = ()
    directed: bool | None = None


def nothing_stored(kind: str, columns: Sequence[str] | None = None) -> None:
    """A :class:`Stored` for where there is no database."""
