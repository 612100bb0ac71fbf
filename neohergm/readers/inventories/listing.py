"""What one SBOM or lock file says, in the ids of the whole graph."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Listing:
    """One file's packages and links.

    Attributes:
        file: What messages call the file.
        path: Where it lies, unless it came from a stream or an archive.
        format: The name of its format.
        project: The name of what it describes, without a version, if it says.
        roots: What it describes: the project first, and then a workspace's members.
        packages: The attributes of all that it lists, roots included, by id.
        links: Source, target and kind, before any filter.
        dev: The packages that it marks as needed only for development.
        own: Those whose ids mean nothing outside its project.
        dropped: How much was left out, by reason.
        notes: What else the user should be told.
        aliases: The id behind each other spelling by which a node table may name a package.
        former_ids: The ids under which an earlier load may have stored a package.
    """

    file: str
    path: Path | None
    format: str
    project: str | None
    roots: tuple[str, ...]
    packages: Mapping[str, Mapping[str, object]]
    links: Sequence[tuple[str, str, str]]
    dev: frozenset[str] = frozenset()
    own: frozenset[str] = frozenset()
    dropped: Counter[str] = field(default_factory=Counter)
    notes: Sequence[str] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)
    former_ids: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
