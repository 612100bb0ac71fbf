"""The packages and links of each service, as the disjoint union of the services' graphs.

An *entry* is one package in one service. No link joins the entries of two services, so a single
search over all entries finds only chains that one service really has.
"""

from __future__ import annotations

import enum
import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from neohergm.graph.adjacency import entry_rows
from neohergm.runtime.arrays import Array, Bools, Ints
from neohergm.runtime.text_type import TEXT

LINK_KINDS = ("normal", "dev", "build", "optional", "peer", "contains")
"""The kinds of link. A stored service has bit i for the i-th, so new kinds go at the end."""


class Mark(enum.IntEnum):
    """Bit flags for a package's role in a service. Stored services contain these numbers."""

    ROOT = 1
    """The project itself, or a member of its workspace."""
    TOP = 2
    """Has no dependents in a file that names no root, so it counts as a direct dependency."""
    DEV = 4
    """Marked by the file as needed only for development."""
    EXCLUDED = 8
    """Added to the graph by this service, but filtered out of it or since removed from it."""
    OWN = 16
    """A local package, whose id has no meaning outside this project."""


@dataclass(frozen=True)
class Service:
    """A service's name, and the files that it was read from.

    Attributes:
        files: Its lock files or SBOMs, as messages name them.
        absolute_paths: Those of ``files``; they tell it from another service of the same name.
        project: The project's name in its first file, if that has one.
        named_by_user: Whether the user gave the name.
        managers: The package manager of each of ``files``; ``""`` for an SBOM.
        has_links: Whether its files record which package depends on which.
        test_folder: The test, fixture or example folder that it lies under, as a pattern for
            ``exclude_path``.
        members: The id of each workspace member, with its folder relative to the lock file.
        former_name: The name that version 0.2.0 gave it, if that differs.
    """

    name: str
    files: tuple[str, ...] = ()
    absolute_paths: tuple[str, ...] = ()
    project: str | None = None
    named_by_user: bool = False
    managers: tuple[str, ...] = ()
    has_links: bool = True
    test_folder: str = ""
    members: tuple[tuple[str, str], ...] = ()
    former_name: str = ""


@dataclass(frozen=True)
class UnreadProject:
    """A project whose dependencies were not read, or only in part.

    Attributes:
        path: Its manifest, lock file or folder, as messages name it.
        ecosystem: OSV's name for its ecosystem where there is one; ``""`` if it is unknown.
        reason: Why it was not read.
        remedy: What would make it readable: nearly always a command to run in its folder.
        damaged: Whether the cause is a lock file or SBOM that is damaged or unreadable.
        partial: Whether some of its dependencies were read, so that it is also a service.
        absolute_path: The absolute form of ``path``; ``""`` inside an archive.
        test_folder: As for a :class:`Service`.
    """

    path: str
    ecosystem: str
    reason: str
    remedy: str
    damaged: bool = False
    partial: bool = False
    absolute_path: str = ""
    test_folder: str = ""


class Location(NamedTuple):
    """Where a service's file lists a package. The line is 0 if it is unknown."""

    file: str
    line: int
    manager: str


class Entries(NamedTuple):
    """Parallel arrays of entries, as in :class:`Services`. A node of -1 drops the entry."""

    service_of: Ints
    nodes: Ints
    marks: Array
    lines: Ints
    file_of: Ints


class EntryLinks(NamedTuple):
    """Parallel arrays of links: their entries, :data:`LINK_KINDS` bits and declared ranges."""

    sources: Ints
    targets: Ints
    kinds: Array
    ranges: Array


def no_ranges(count: int) -> Array:
    """The ``ranges`` of links for which none is recorded."""
    return np.full(count, "", object)


@dataclass(frozen=True, eq=False, repr=False)
class Services:
    """All services of a graph, made by :func:`assemble`. Entries are sorted by service and node.

    Attributes:
        records: The services, sorted by name. There may be none, if every project is unread.
        ids: The ids of the graph's nodes.
        service_of: (entries,): index into ``records``.
        nodes: (entries,): index into ``ids``.
        marks: (entries,): :class:`Mark` bits.
        links: (entries, entries): the :data:`LINK_KINDS` bits of each link.
        lines: (entries,): the package's line in its file, or 0.
        file_of: (entries,): index into its service's ``files``.
        ranges: (links,), parallel to ``links.data``: the version range that the dependent
            declares, in its package manager's syntax, or ``""``. Several declarations are
            separated by newlines. A tab may follow a range, and then where it is declared:
            ``group:NAME``, ``extra:NAME``, ``workspace`` or ``replace:MODULE``.
        unread: The projects that were not read, or only in part.
        scanned: The absolute paths of the files and folders that were given to read.
    """

    records: tuple[Service, ...]
    ids: pd.Index[Any]
    service_of: Ints
    nodes: Ints
    marks: Array
    links: sparse.csr_array
    lines: Ints = field(default_factory=lambda: np.zeros(0, np.int32))
    file_of: Ints = field(default_factory=lambda: np.zeros(0, np.int32))
    ranges: Array = field(default_factory=lambda: no_ranges(0))
    unread: tuple[UnreadProject, ...] = ()
    scanned: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        # Services that version 0.2.0 stored have none of these arrays.
        for name in ("lines", "file_of"):
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.zeros(len(self.nodes), np.int32))
        if not len(self.ranges):
            object.__setattr__(self, "ranges", no_ranges(self.links.nnz))

    @cached_property
    def names(self) -> pd.Index[str]:
        """The services' names."""
        return pd.Index([each.name for each in self.records], dtype=TEXT)

    @cached_property
    def starts(self) -> Ints:
        """Service s has the entries from ``starts[s]`` to ``starts[s + 1]``."""
        return np.searchsorted(self.service_of, np.arange(len(self.records) + 1))

    @property
    def largest(self) -> int:
        """The most entries that a service has."""
        return int(np.diff(self.starts).max(initial=0))

    @cached_property
    def inward(self) -> sparse.csr_array:
        """``links`` transposed."""
        return self.links.T.tocsr()

    @cached_property
    def is_included(self) -> Bools:
        """Whether each entry is not excluded from its service. Excluded entries have no links."""
        return ~self.marked(Mark.EXCLUDED)

    @cached_property
    def is_root(self) -> Bools:
        """Whether each entry is its service's own project."""
        return self.marked(Mark.ROOT)

    def marked(self, marks: int) -> Bools:
        """Whether each entry has any of these bits."""
        return np.asarray(self.marks & np.uint8(marks) != 0)

    def entries_of(self, nodes: Ints) -> Ints:
        """The entries of these nodes, in every service that contains them."""
        wanted = np.zeros(len(self.ids), bool)
        wanted[nodes] = True
        return np.flatnonzero(wanted[self.nodes] & self.is_included)

    def location(self, entry: int) -> Location:
        """The file and line that list an entry, and the file's package manager."""
        service, index = self.records[self.service_of.item(entry)], self.file_of.item(entry)
        file = service.files[index] if index < len(service.files) else ""
        manager = service.managers[index] if index < len(service.managers) else ""
        return Location(file, self.lines.item(entry), manager)

    def parents(self, entry: int) -> Iterator[tuple[int, str]]:
        """Each entry that depends on this one, with what it declares for it, as in ``ranges``."""
        inward = self.inward
        own = slice(inward.indptr.item(entry), inward.indptr.item(entry + 1))
        return zip(inward.indices[own].tolist(), self._inward_ranges[own].tolist(), strict=True)

    @cached_property
    def _inward_ranges(self) -> Array:
        links = self.links.copy()
        links.data = np.arange(links.nnz, dtype=np.int32)
        ranges: Array = self.ranges[links.tocsc().data]
        return ranges

    def counts(self) -> Ints:
        """How many services contain each node."""
        return np.bincount(self.nodes[self.is_included], minlength=len(self.ids))

    def listed(self) -> Bools:
        """Whether each node came from a service's file, and not only from another kind of file."""
        return np.bincount(self.nodes, minlength=len(self.ids)) > 0

    def excluded_nodes(self) -> Bools:
        """Whether each node came from a service's file, but is excluded from every service."""
        in_no_service: Bools = self.counts() == 0
        return self.listed() & in_no_service

    def root_nodes(self) -> Ints:
        """The nodes that are some service's own project."""
        return np.unique(self.nodes[self.is_root])

    def table(self) -> pd.DataFrame:
        """``service``, ``file``, and how many ``packages`` it contains, including its own."""
        files = pd.array([", ".join(each.files) for each in self.records], dtype=TEXT)
        sizes = np.bincount(self.service_of[self.is_included], minlength=len(self.records))
        return pd.DataFrame({"service": self.names, "file": files, "packages": sizes})

    def entries(self) -> Entries:
        """The entries, as :func:`assemble` takes them."""
        return Entries(self.service_of, self.nodes, self.marks, self.lines, self.file_of)

    def entry_links(self) -> EntryLinks:
        """The links, as :func:`assemble` takes them."""
        return EntryLinks(entry_rows(self.links), self.links.indices, self.links.data, self.ranges)

    def rebuilt(
        self,
        *,
        records: Sequence[Service] | None = None,
        ids: pd.Index[Any] | None = None,
        entries: Entries | None = None,
        links: EntryLinks | None = None,
    ) -> Services:
        """:func:`assemble` again, with some of its arguments changed."""
        return assemble(
            self.records if records is None else records,
            self.ids if ids is None else ids,
            entries or self.entries(),
            links or self.entry_links(),
            self.unread,
            self.scanned,
        )

    def on(self, ids: pd.Index[Any]) -> Services:
        """The services reindexed to other node ids; packages that are not among them go."""
        if ids.equals(self.ids):
            return replace(self, ids=ids)
        entries = self.entries()._replace(nodes=ids.get_indexer(self.ids)[self.nodes])
        return self.rebuilt(ids=ids, entries=entries)

    def only(self, kept: Bools) -> Services:
        """The services that the mask ``kept`` selects."""
        records = [each for each, keep in zip(self.records, kept, strict=True) if keep]
        entries = self.entries()._replace(
            service_of=np.maximum(np.cumsum(kept) - 1, 0)[self.service_of],
            nodes=np.where(kept[self.service_of], self.nodes, -1),
        )
        return self.rebuilt(records=records, entries=entries)

    def renamed(self, records: Mapping[str, Service]) -> Services:
        """With new records for the named services; those that then share a name are merged."""
        return self.rebuilt(records=[records.get(each.name, each) for each in self.records])

    def with_coverage(self, unread: Iterable[UnreadProject], scanned: Iterable[str]) -> Services:
        """With these unread projects, those in test folders last, and these scanned paths."""
        projects = sorted(
            set(unread), key=lambda each: (bool(each.test_folder), each.path, each.reason)
        )
        return replace(self, unread=tuple(projects), scanned=tuple(dict.fromkeys(scanned)))

    def digest(self) -> bytes:
        """A hash of the names, packages, links, ranges and unread projects, but not of paths."""
        digest = hashlib.sha256(repr([each.name for each in self.records]).encode())
        for array in (*self.entries()[:3], *self.entry_links()[:3]):
            digest.update(array.astype("<i4").tobytes())
        # Without ranges or unread projects, the hash is the one that version 0.2.0 stored.
        if any(ranges := self.ranges.tolist()):
            digest.update("\0".join(ranges).encode(errors="backslashreplace"))
        for project in self.unread:
            digest.update(repr((project.path, project.reason)).encode())
        return digest.digest()

    def __repr__(self) -> str:
        return f"<Services: {len(self.records):,}>"


def assemble(
    records: Sequence[Service],
    ids: pd.Index[Any],
    entries: Entries,
    links: EntryLinks,
    unread: Iterable[UnreadProject] = (),
    scanned: Iterable[str] = (),
) -> Services:
    """Services from entries and links in any order. Duplicates and equal names are merged."""
    by_name, service_index, file_of = _merge_records(records, entries)
    kept = np.flatnonzero(entries.nodes >= 0)
    # A package is for development only, or excluded, only if all its duplicates are.
    needs_all = np.uint8(Mark.DEV | Mark.EXCLUDED)
    keys, marks, inverse, first = _merge_duplicates(
        service_index[entries.service_of[kept]] << 32 | entries.nodes[kept],
        entries.marks[kept] ^ needs_all,
    )
    new_index = np.full(len(entries.nodes), -1, np.int32)
    new_index[kept] = inverse
    links = links._replace(sources=new_index[links.sources], targets=new_index[links.targets])
    valid = (links.sources >= 0) & (links.targets >= 0) & (links.sources != links.targets)
    if not valid.all():
        links = EntryLinks(*(each[valid] for each in links))
    pairs, kinds, link_inverse, first_link = _merge_duplicates(
        links.sources.astype(np.int64) << 32 | links.targets, links.kinds
    )
    indptr = np.zeros(len(keys) + 1, np.int32)
    np.cumsum(np.bincount(pairs >> 32, minlength=len(keys)), out=indptr[1:])
    return Services(
        records=tuple(by_name.values()),
        ids=ids,
        service_of=(keys >> 32).astype(np.int32),
        nodes=keys.astype(np.int32),
        marks=marks ^ needs_all,
        links=sparse.csr_array((kinds, pairs.astype(np.int32), indptr), (len(keys), len(keys))),
        lines=entries.lines[kept[first]],
        file_of=file_of[kept[first]],
        ranges=_merge_ranges(links.ranges, link_inverse, first_link),
    ).with_coverage(unread, scanned)


def no_services(ids: pd.Index[Any]) -> Services:
    """An empty set of services, which can carry the unread projects."""
    none, no_bits = np.zeros(0, np.int32), np.zeros(0, np.uint8)
    return Services((), ids, none, none, no_bits, sparse.csr_array((0, 0), dtype=np.uint8))


def _merge_records(
    records: Sequence[Service], entries: Entries
) -> tuple[dict[str, Service], Ints, Ints]:
    """One record for each name, each old record's new index, and each entry's new ``file_of``."""
    by_name: dict[str, Service] = {}
    file_of = entries.file_of.copy()
    for index, record in sorted(enumerate(records), key=lambda each: each[1].name):
        if (first := by_name.get(record.name)) is None:
            by_name[record.name] = record
            continue
        managers = _managers_by_file(record) | _managers_by_file(first)
        files = tuple(dict.fromkeys(first.files + record.files))
        by_name[record.name] = replace(
            first,
            files=files,
            absolute_paths=tuple(dict.fromkeys(first.absolute_paths + record.absolute_paths)),
            managers=tuple(managers.get(each, "") for each in files) if managers else (),
            has_links=first.has_links and record.has_links,
            test_folder=first.test_folder if first.test_folder == record.test_folder else "",
            members=tuple(dict.fromkeys(first.members + record.members)),
        )
        if record.files:
            own = entries.service_of == index
            file_of[own] = np.array([files.index(each) for each in record.files])[file_of[own]]
    new_index = {name: index for index, name in enumerate(by_name)}
    return by_name, np.array([new_index[each.name] for each in records], np.int64), file_of


def _managers_by_file(service: Service) -> dict[str, str]:
    return dict(zip(service.files, service.managers, strict=False))


def _merge_duplicates(keys: Ints, bits: Array) -> tuple[Ints, Array, Ints, Ints]:
    """Like ``np.unique``: the keys, the OR of each one's bits, the inverse, the first indices."""
    if (keys[1:] > keys[:-1]).all():
        identity = np.arange(len(keys), dtype=np.int32)
        return keys, bits, identity, identity
    order = np.argsort(keys)
    keys = keys[order]
    is_first = np.concatenate([[True], keys[1:] != keys[:-1]])
    inverse = np.empty(len(keys), np.int32)
    inverse[order] = np.cumsum(is_first, dtype=np.int32) - 1
    if is_first.all():
        return keys, bits[order], inverse, order
    group_starts = np.flatnonzero(is_first)
    merged_bits = np.bitwise_or.reduceat(bits[order], group_starts)
    return keys[is_first], merged_bits, inverse, np.minimum.reduceat(order, group_starts)


def _merge_ranges(ranges: Array, inverse: Ints, first: Ints) -> Array:
    """The ranges of merged links, each with the declarations of all its duplicates."""
    merged: Array = ranges[first]
    if len(first) < len(ranges):
        for index in np.flatnonzero(ranges != merged[inverse]).tolist():
            merged[inverse[index]] = join_ranges(merged[inverse[index]], ranges[index])
    return merged


def join_ranges(one: str, other: str) -> str:
    """Two values of ``Services.ranges`` as one, without repeats."""
    return "\n".join(sorted({*one.split("\n"), *other.split("\n")} - {""}))


def concatenate_services(parts: Sequence[Services], ids: pd.Index[Any]) -> Services:
    """The services of all the parts, reindexed to these node ids."""
    records: list[Service] = []
    entries, links, offset = [], [], 0
    for part in parts:
        nodes = ids.get_indexer(part.ids)[part.nodes]
        service_of = part.service_of + len(records)
        entries.append(part.entries()._replace(service_of=service_of, nodes=nodes))
        own = part.entry_links()
        links.append(own._replace(sources=own.sources + offset, targets=own.targets + offset))
        records += part.records
        offset += len(nodes)
    return assemble(
        records,
        ids,
        Entries(*map(np.concatenate, zip(*entries, strict=True))),
        EntryLinks(*map(np.concatenate, zip(*links, strict=True))),
        [project for part in parts for project in part.unread],
        [path for part in parts for path in part.scanned],
    )
