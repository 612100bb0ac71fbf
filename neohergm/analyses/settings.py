"""An analysis's settings: one declaration gives a Python argument, a flag and a refresh key."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import MISSING, dataclass, field, fields
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self

from neohergm.analyses.value_types import ValueType
from neohergm.errors import NeohergmError, check_int

if TYPE_CHECKING:
    from neohergm.graph.convert import NetworkLike
    from neohergm.graph.network import Network
    from neohergm.results import Result


@dataclass(frozen=True)
class Option:
    """How users give one setting.

    Attributes:
        value_type: The values that it may take.
        help: Its line in ``--help`` and in the Python function's docstring.
        metavar: What that line calls its value.
        key: Its flag and its key in a refresh file, if that is not the setting's name.
        positional: Whether it is the command's argument, and has no flag.
        decides: False if it says how a result is reached and not what it is, so that a refresh
            need not run again when it changes.
        doc: Its text in the Python function's docstring, where that must say more than ``help``.
    """

    value_type: ValueType
    help: str = ""
    metavar: str | None = None
    key: str | None = None
    positional: bool = False
    decides: bool = True
    doc: str = ""


def setting(option: Option, default: Any = MISSING) -> Any:
    """A field of :class:`Settings` that users can give; with no default they must."""
    return field(default=default, metadata={"option": option})


@dataclass(frozen=True)
class Declared:
    """A setting's name in Python, its default, and its option."""

    name: str
    default: Any
    option: Option

    @property
    def key(self) -> str:
        """Its key in a refresh file."""
        return self.option.key or self.name

    @property
    def required(self) -> bool:
        """Whether it has no default."""
        return self.default is MISSING


class StoredRuns(Protocol):
    """The graph's current run of a kind, with those of its node columns that are named."""

    def __call__(self, kind: str, columns: Sequence[str] | None = None) -> Result | None: ...


def nothing_stored(kind: str, columns: Sequence[str] | None = None) -> None:
    """The :class:`StoredRuns` of a graph that is in no database."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What an analysis is asked for. Making one checks all that needs no network."""

    numerical: ClassVar[bool] = True
    """False if the analysis has no use for a seed or for threads, which are then not offered."""
    reports_unread: ClassVar[bool] = False
    """True if its result lists unread projects, so that it runs even if none could be read."""

    seed: int = 0
    threads: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", check_int("seed", self.seed, least=0))
        for each in self.declared():
            value = getattr(self, each.name)
            if value is not None or each.default is not None:
                object.__setattr__(self, each.name, each.option.value_type.check(each.name, value))
        self.check()

    @classmethod
    def declared(cls) -> list[Declared]:
        """The settings that are the analysis's own; every analysis has ``seed`` besides."""
        return [
            Declared(each.name, each.default, each.metadata["option"])
            for each in fields(cls)
            if "option" in each.metadata
        ]

    def values(self, *names: str) -> dict[str, Any]:
        """The named settings, as a result records them."""
        return {name: getattr(self, name) for name in names}

    def check(self) -> None:
        """Refuse settings that do not go together."""

    def convert(self, network: NetworkLike) -> Network:
        """The network that the Python function analyses, from whatever it was given."""
        from neohergm.graph.convert import as_network

        return as_network(network)

    def with_stored(self, stored: StoredRuns, *, continuing: bool = False) -> Self:
        """The settings with what a command or a refresh takes from the graph's earlier runs.

        Args:
            continuing: Whether to build on this analysis's own last run, as a refresh does.
        """
        return self

    def attributes(self) -> Sequence[str] | None:
        """The node attributes to read from the database; None for all."""
        return ()

    def command_attributes(self) -> Sequence[str] | None:
        """Those that the command reads, if more than a refresh should watch for changes."""
        return self.attributes()

    def needs_links(self) -> bool:
        """False if the services' own links will do, so that the merged ones need not be read."""
        return True

    def needs_dates(self) -> bool:
        """Whether the links' dates must be read, and a change in them makes a run stale."""
        return False

    def undirected(self) -> bool:
        """Whether the graph must be read without direction."""
        return False

    def outside_inputs(self, network: Network) -> str:
        """A digest of what it reads besides the graph, by which a refresh knows of a change."""
        return ""

    def deliver(self, result: Any) -> NeohergmError | None:
        """Write any further file that was asked for, and say if the result should fail the job.

        A command or a refresh ends with that error only once everything else is done.
        """
        return None


def attribute_names(*sources: object) -> list[str]:
    """Each name once, of settings that may also be absent or be a result."""
    return list(dict.fromkeys(each for each in sources if isinstance(each, str)))
