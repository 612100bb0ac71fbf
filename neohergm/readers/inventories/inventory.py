"""The packages and links of one SBOM or lock file, under the file's own references."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count, repeat
from operator import attrgetter
from pathlib import Path, PurePosixPath
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import DTypeLike

from neohergm.errors import NeohergmError
from neohergm.files.document import Document
from neohergm.files.fields import Malformed, normalize_text
from neohergm.files.source import damaged
from neohergm.readers.inventories.package import PATH, Package, named_package
from neohergm.runtime.arrays import Array, Bools, Ints
from neohergm.services.model import LINK_KINDS, join_ranges

UNINSTALLED = "uninstalled optional link"
FILE_LINK = "file link"
KIND_BITS = {kind: 1 << bit for bit, kind in enumerate(LINK_KINDS)}


class Incomplete(NamedTuple):
    """Why a file lists only some of its project's dependencies, as in an ``UnreadProject``."""

    ecosystem: str
    reason: str
    remedy: str


class IndexedLinks(NamedTuple):
    """Parallel arrays of links: the indices of their packages, and their :data:`KIND_BITS`."""

    sources: Ints
    targets: Ints
    kinds: Array


class IndexedInventory(NamedTuple):
    """An inventory as arrays, in which a package is known by its position.

    Attributes:
        addresses: Each package's ``id()``. Files that describe a package alike share one object.
        special: The position of each of ``Inventory.special``.
        lines: Each package's line, or 0.
        links: Those whose ends are both packages of the file.
        ranges: Those links' declared ranges; empty if the file records none.
    """

    packages: list[Package]
    addresses: Ints
    special: dict[str, int]
    lines: Ints
    is_dev: Bools
    links: IndexedLinks
    ranges: list[str]


@dataclass
class Inventory:
    """One file's packages, under the references by which its links name them.

    Attributes:
        name: What messages call the file.
        path: Its absolute path, unless it is a stream or in an archive.
        format: The name of its format.
        manager: Its package manager; ``""`` for an SBOM.
        links: Source reference, target reference and kind (one of ``LINK_KINDS``).
        indexed_links: In place of ``links``, the same as indices into ``packages``. This is
            several times faster, for a reader that has nothing to look up in them.
        ranges: The declared version range of a link, as in ``Services.ranges``.
        lines: The line of the file at which each package is listed.
        roots: The project and the members of its workspace.
        project: Which of the roots is the project, where the links do not show it.
        is_nameless: Whether the project has no name but its folder's.
        member_folders: The folders, relative to the file's, of roots that have no ``home``.
        dev: The packages that the file marks as needed only for development.
        namespace: The prefix by which other files refer to this file's packages.
        has_links: Whether the format records which package depends on which.
        covers_manifest: Whether the file accounts for the manifest in its own folder.
        incomplete: Set if the file does not give all of the project's dependencies.
        repository_path: For a file in a folder: its path, starting with its repository's name.
        test_folder: For a file in a folder: as for a ``Service``.
    """

    name: str
    path: Path | None = None
    format: str = ""
    manager: str = ""
    packages: dict[str, Package] = field(default_factory=dict)
    links: list[tuple[str, str, str]] = field(default_factory=list)
    indexed_links: IndexedLinks | None = None
    ranges: dict[tuple[str, str], str] = field(default_factory=dict)
    lines: dict[str, int] = field(default_factory=dict)
    roots: set[str] = field(default_factory=set)
    project: str | None = None
    is_nameless: bool = False
    member_folders: dict[str, str] = field(default_factory=dict)
    dev: set[str] = field(default_factory=set)
    namespace: str | None = None
    has_links: bool = True
    covers_manifest: bool = True
    incomplete: Incomplete | None = None
    repository_path: PurePosixPath | None = None
    test_folder: str = ""
    dropped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, document: Document, manager: str = "") -> Inventory:
        """An empty inventory for a file."""
        return cls(document.name, document.source.location, manager=manager)

    @property
    def is_empty(self) -> bool:
        """Whether it has no packages but the project's own."""
        return self.roots.issuperset(self.packages)

    @property
    def link_count(self) -> int:
        """The links that the file states, in either form."""
        return len(self.links if self.indexed_links is None else self.indexed_links.kinds)

    @cached_property
    def special(self) -> dict[str, Package]:
        """Once the file is read: the few packages that are roots or not plain, by reference."""
        return {reference: self.packages[reference] for reference in self.indexed.special}

    @cached_property
    def indexed(self) -> IndexedInventory:
        """Once the file is read: all that it says, as arrays."""
        references, packages = list(self.packages), list(self.packages.values())

        def column(values: Iterable[object], dtype: DTypeLike) -> Array:
            return np.fromiter(values, dtype, len(packages))

        is_special = column(map(self.roots.__contains__, references), bool)
        is_special |= ~column(map(attrgetter("is_plain"), packages), bool)
        return IndexedInventory(
            packages,
            column(map(id, packages), np.int64),
            {references[each]: each for each in np.flatnonzero(is_special).tolist()},
            column(map(self.lines.get, references, repeat(0)), np.int32),
            column(map(self.dev.__contains__, references), bool),
            *(self._index_links() if self.indexed_links is None else (self.indexed_links, [])),
        )

    def _index_links(self) -> tuple[IndexedLinks, list[str]]:
        index = dict(zip(self.packages, count()))
        known = [each for each in self.links if each[0] in index and each[1] in index]
        sources, targets, kinds = zip(*known, strict=True) if known else ((), (), ())
        links = IndexedLinks(
            np.fromiter(map(index.__getitem__, sources), np.int32),
            np.fromiter(map(index.__getitem__, targets), np.int32),
            np.fromiter(map(KIND_BITS.__getitem__, kinds), np.uint8),
        )
        ends = zip(sources, targets, strict=True) if self.ranges else ()
        return links, list(map(self.ranges.get, ends, repeat("")))

    def add(self, reference: str | None, package: Package, line: int | None = None) -> str:
        """Add a package, and return its reference, which defaults to its id."""
        if not reference or reference == package.id:  # Then all files share one string.
            reference = package.id
        if self.packages.setdefault(reference, package).id != package.id:
            raise Malformed(f"{reference[:80]!r} stands for two different packages")
        if line:
            self.lines.setdefault(reference, line)
        return reference

    def add_all(self, references: Sequence[str | None], packages: Sequence[Package]) -> list[str]:
        """:meth:`add` each package; at once if all have references of their own."""
        if (ids := list(map(attrgetter("id"), packages))) == references:
            references = ids  # Then all files share one string.
        new = dict(zip(references, packages, strict=True))
        if len(new) < len(packages) or None in new or not new.keys().isdisjoint(self.packages):
            return list(map(self.add, references, packages))
        self.packages |= cast(dict[str, Package], new)
        return cast(list[str], list(references))

    def add_project(self, reference: str, package: Package | None) -> str:
        """Add the project itself. Without a package, it is named after its folder."""
        self.is_nameless = package is None
        folder = self.path.parent.name if self.path else ""
        package = package or named_package(folder or "project", origin=PATH)
        self.project = self.add(reference, package)
        self.roots.add(self.project)
        return self.project

    def link(self, source: str, target: str, kind: str, version_range: object = None) -> None:
        """Add a link, with the version range that its source declares."""
        self.links.append((source, target, kind))
        self.declare(source, target, version_range)

    def declare(self, source: str, target: str, version_range: object) -> None:
        """Record a link's version range. Anything but text counts as not recorded."""
        if isinstance(version_range, str):
            # Most links share a few ranges, and an empty range allows any version.
            text = sys.intern(normalize_text(version_range).replace("\n", " ") or "*")
            if (known := self.ranges.setdefault((source, target), text)) != text:
                self.ranges[source, target] = join_ranges(known, text)

    def locate_purls(self, document: Document, pattern: str) -> None:
        """Give each package the first line at which a pattern captures its package URL."""
        if document.text.find("\n") in (-1, len(document.text) - 1):  # Most generators' default.
            self.lines = dict.fromkeys(self.packages, 1)
            return
        lines = document.lines_by_key(pattern)
        for reference, package in self.packages.items():
            if line := lines.get(package.spelling or ""):
                self.lines[reference] = line

    def root_folders(self) -> dict[str, str]:
        """The folder of each root that has a known one, relative to the file's folder."""
        homes = {each: self.packages[each].home for each in self.roots & self.packages.keys()}
        return {each: home for each, home in homes.items() if home} | self.member_folders

    def missing(self, dependency: str, dependent: str) -> NeohergmError:
        """The error for a dependency that the lock file does not list, which shows damage."""
        return damaged(self.name, f"{dependent} needs {dependency}, which it does not list")
