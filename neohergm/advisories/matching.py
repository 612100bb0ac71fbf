"""Version matching: which advisories affect a package's version, and which are one vulnerability.

:class:`AdvisoryIndex` finds a package's advisories by name and release. :class:`RangeIndex`
evaluates their ranges, by the algorithm under "Evaluation" in the OSV schema. :func:`group_aliases`
then joins the matches that describe the same vulnerability.
"""

from __future__ import annotations

import re
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property, lru_cache
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from neohergm.advisories.ecosystems import ECOSYSTEMS, Ecosystem, parse_version
from neohergm.advisories.osv import Advisory, Affected, Event
from neohergm.advisories.packages import PackageVersion
from neohergm.advisories.severity import KINDS, grade, severity_of
from neohergm.errors import listed

_FROM_FIRST_VERSION = ("introduced", "0")
_ONE, _NONZERO_NUMBER = re.compile("1"), re.compile("[1-9][0-9]*")
_UNDATED = datetime.min.replace(tzinfo=UTC)
_UNTAGGED_PSEUDO_VERSION = re.compile(r"v?0\.0\.0-\d{14}-[0-9a-f]+")
_LAST_UNTAGGED_PSEUDO_VERSION = "0.0.0-99991231235959-f"


@dataclass(frozen=True, eq=False)
class AffectedEntry:
    """What one advisory says about one package in one release.

    Attributes:
        uncertain: In a match, why the package may not be affected after all; usually empty.
    """

    advisory: Advisory
    affected: Affected
    uncertain: str = ""


class RangeIndex:
    """The affected ranges of one package, indexed so that a version is looked up by bisection.

    The sorted bounds of all ranges divide the versions into *positions*: 2i + 1 is bound i itself,
    and 2i is everything between it and the bound before. A set of entries is a bit set: an integer
    whose bit j stands for ``entries[j]``.

    Attributes:
        undecided: The entries that may affect any version, since their ranges cannot be evaluated.
    """

    def __init__(self, ecosystem: Ecosystem, entries: Sequence[AffectedEntry]) -> None:
        self.ecosystem, self.entries, self.undecided = ecosystem, entries, 0
        texts = {text for e in entries for events in e.affected.ranges for _, text in events}
        versions = (parse_version(ecosystem, text) for text in sorted(texts))
        self._bounds = sorted(each for each in versions if each is not None)
        self._positions: dict[str, int | None] = {}
        self._listed: dict[str, int] = defaultdict(int)
        self._with_local_bounds = 0
        toggled_at: dict[int, list[int]] = defaultdict(list)
        for index, entry in enumerate(entries):
            for position in self._add(entry.affected, 1 << index):
                toggled_at[position].append(index)
        # One sweep: an entry's bit is set at the start of each interval, and cleared at its end.
        self._in_range, bits = [], 0
        for position in range(2 * len(self._bounds) + 1):
            for index in toggled_at.get(position, ()):
                bits ^= 1 << index
            self._in_range.append(bits)
        self._spellings: dict[tuple[str, ...], list[str]] = defaultdict(list)
        for text in self._listed:
            self._spellings[_nonzero_numbers(text)].append(text)

    def position(self, version: str) -> int | None:
        """Where a version lies among the bounds; None if it is not a valid version."""
        if version not in self._positions:
            parsed, position = parse_version(self.ecosystem, version), None
            if parsed is not None:
                below = bisect_left(self._bounds, parsed)
                is_bound = below < len(self._bounds) and self._bounds[below] == parsed
                position = 2 * below + is_bound
            self._positions[version] = position
        return self._positions[version]

    def affecting(self, version: str) -> int:
        """The entries that have this version in a range or in their list of versions."""
        position = self.position(version)
        if position is None:
            return self._listed.get(version, 0)
        bits = self._in_range[position]
        public, plus, _ = version.partition("+")
        if plus and self.ecosystem.name == "PyPI":
            # PEP 440 ignores the local label of 2.3.1+cpu, unless a bound has such a label too.
            own = self._with_local_bounds
            bits = (bits & own) | (self.affecting(public) & ~own) | self.listing(public)
        return bits | self.listing(version)

    def listing(self, version: str) -> int:
        """The entries that list this version in any spelling, such as 1.0 for 1.0.0."""
        if not self._listed:
            return 0
        bits, parsed = 0, parse_version(self.ecosystem, version)
        for spelling in self._spellings.get(_nonzero_numbers(version), ()):
            other = parse_version(self.ecosystem, spelling)
            if other is not None and other == parsed:
                bits |= self._listed[spelling]
        return bits

    def entries_in(self, bits: int) -> list[AffectedEntry]:
        """The entries of a bit set, in order."""
        return [self.entries[one.start()] for one in _ONE.finditer(f"{bits:b}"[::-1])]

    def _add(self, affected: Affected, bit: int) -> list[int]:
        """Index an entry, and return the starts and ends of its disjoint intervals of positions."""
        for text in affected.versions:
            self._listed[text] |= bit
        if not (affected.ranges or affected.versions):
            self.undecided |= bit
        intervals: list[tuple[int, int]] = []
        for events in affected.ranges:
            if any("+" in text for _, text in events):
                self._with_local_bounds |= bit
            if (ordered := self._sort_events(events)) is None:
                self.undecided |= bit
                continue
            limits = [position for position, name in ordered if name == "limit"]
            intervals += _intervals(ordered, max(limits, default=2 * len(self._bounds) + 1))
        edges: list[int] = []
        for start, stop in sorted(each for each in intervals if each[0] < each[1]):
            if edges and start <= edges[-1]:
                edges[-1] = max(edges[-1], stop)
            else:
                edges += (start, stop)
        return edges

    def _sort_events(self, events: Sequence[Event]) -> list[tuple[int, str]] | None:
        """The events' positions and types in order; None if a version is not valid.

        The sort is stable, since ``introduced X, fixed X`` is empty and the reverse is not. A limit
        with a ``*`` in it is infinity, and so lifts any other limit.
        """
        is_unlimited = any(name == "limit" and "*" in text for name, text in events)
        positioned = []
        for name, text in events:
            if not (is_unlimited and name == "limit"):
                position = 0 if (name, text) == _FROM_FIRST_VERSION else self.position(text)
                if position is None:
                    return None
                positioned.append((position, name))
        return sorted(positioned, key=itemgetter(0))


def _intervals(events: Sequence[tuple[int, str]], limit: int) -> Iterator[tuple[int, int]]:
    """The half-open intervals of positions below ``limit`` that one range affects."""
    start, affected_after = 0, False
    for position, events_here in groupby(events, key=itemgetter(0)):
        if affected_after:
            yield start, min(position, limit)
        start, affected_here = position + 1, affected_after
        for _, name in events_here:
            if name in ("introduced", "fixed"):
                affected_here = affected_after = name == "introduced"
            elif name == "last_affected":
                affected_after = False
        if affected_here:
            yield position, min(position + 1, limit)
    if affected_after:
        yield start, limit


def _nonzero_numbers(version: str) -> tuple[str, ...]:
    """What all spellings of a version have in common, so that long lists need no parsing."""
    return tuple(_NONZERO_NUMBER.findall(version.partition("+")[0]))


@dataclass(frozen=True)
class Coverage:
    """The advisories of one ecosystem.

    Attributes:
        own: How many concern no other ecosystem. With none, its own export was probably not given.
        newest: The latest change to any of them.
        releases: The releases that they name.
    """

    count: int
    own: int
    newest: datetime | None
    releases: frozenset[str]


@dataclass(frozen=True)
class Totals:
    """The counts of all the advisories that were read, whichever packages they concern."""

    count: int
    withdrawn: int
    newest: datetime | None
    coverage: Mapping[str, Coverage]


class MatchResult(NamedTuple):
    """The entries that affect a package, and why there may be more, if so."""

    matches: Sequence[AffectedEntry] = ()
    unchecked: str = ""


class RecordSelection:
    """Keeps the latest copy of each record, and counts those that are not withdrawn."""

    def __init__(self) -> None:
        self._latest: dict[str, tuple[datetime, bool, frozenset[tuple[str, str]]]] = {}
        self._scopes: dict[frozenset[tuple[str, str]], frozenset[tuple[str, str]]] = {}

    def add(self, advisory: Advisory) -> bool:
        """Whether the record is the latest copy so far, and so replaces any other with its id."""
        age = advisory.modified or _UNDATED, advisory.withdrawn
        if advisory.id in self._latest and age <= self._latest[advisory.id][:2]:
            return False
        scope = frozenset((each.ecosystem, each.release) for each in advisory.affected)
        self._latest[advisory.id] = *age, self._scopes.setdefault(scope, scope)
        return True

    def totals(self) -> Totals:
        """The counts so far."""
        current = [
            (time, scope) for time, withdrawn, scope in self._latest.values() if not withdrawn
        ]
        counts = Counter(scope for _, scope in current)
        newest = {scope: time for time, scope in sorted(current, key=itemgetter(0))}
        coverage = {}
        for name, ecosystem in ECOSYSTEMS.items():
            if scopes := [scope for scope in counts if name in dict(scope)]:
                releases = (text for scope in scopes for each, text in scope if each == name)
                coverage[name] = Coverage(
                    sum(counts[scope] for scope in scopes),
                    sum(counts[scope] for scope in scopes if len(dict(scope)) == 1),
                    _latest_time(newest[scope] for scope in scopes),
                    frozenset(map(ecosystem.release, releases)),
                )
        withdrawn = len(self._latest) - len(current)
        return Totals(len(current), withdrawn, _latest_time(newest.values()), coverage)


def _latest_time(times: Iterable[datetime]) -> datetime | None:
    return max((time for time in times if time != _UNDATED), default=None)


class AdvisoryIndex:
    """The advisories on some packages, by name. Those on other packages are only counted.

    Args:
        totals: The counts, if the advisories are a selection from a larger set.
    """

    def __init__(
        self,
        advisories: Iterable[Advisory],
        packages: Iterable[PackageVersion],
        totals: Totals | None = None,
    ) -> None:
        wanted = {package_key(package.ecosystem.name, package.name) for package in packages}
        selection = RecordSelection()
        kept: dict[str, Advisory] = {}
        for advisory in filter(selection.add, advisories):
            kept.pop(advisory.id, None)
            relevant = [e for e in advisory.affected if package_key(e.ecosystem, e.name) in wanted]
            if relevant and not advisory.withdrawn:
                kept[advisory.id] = replace(advisory, affected=tuple(relevant))
        totals = totals or selection.totals()
        self.count, self.withdrawn = totals.count, totals.withdrawn
        self.newest, self.coverage = totals.newest, totals.coverage
        self._entries: dict[str, list[AffectedEntry]] = defaultdict(list)
        for _, advisory in sorted(kept.items()):
            for affected in advisory.affected:
                key = package_key(affected.ecosystem, affected.name)
                self._entries[key].append(AffectedEntry(advisory, affected))
        self._ranges: dict[tuple[object, ...], RangeIndex] = {}

    def ranges(self, package: PackageVersion) -> RangeIndex:
        """The entries on the package at any version, in its own releases."""
        ecosystem = package.ecosystem
        key = ecosystem, package.name, package.releases, package.ignore_case
        if key not in self._ranges:
            name = ecosystem.canonical(package.name)
            entries = [
                entry
                for entry in self._entries.get(package_key(ecosystem.name, package.name), ())
                if package.ignore_case or ecosystem.canonical(entry.affected.name) == name
                if not (ecosystem.is_distribution and entry.affected.release)
                or ecosystem.release(entry.affected.release) in package.releases
            ]
            self._ranges[key] = RangeIndex(ecosystem, entries)
        return self._ranges[key]

    def check(self, package: PackageVersion) -> MatchResult:
        """Match the advisories to this version."""
        if package.ecosystem.name not in self.coverage:
            return MatchResult(unchecked=f"there are no advisories for {package.ecosystem.name}")
        if package_key(package.ecosystem.name, package.name) not in self._entries:
            return MatchResult(unchecked=self._why_unchecked(package, ()))
        ranges = self.ranges(package)
        matches = ranges.entries_in(ranges.affecting(package.version))
        if package.ecosystem.name == "Go" and _UNTAGGED_PSEUDO_VERSION.fullmatch(package.version):
            matches = _mark_uncertain(matches, ranges, package.version)
        undecided = {entry.advisory.id for entry in ranges.entries_in(ranges.undecided)}
        undecided -= {entry.advisory.id for entry in matches}
        return MatchResult(matches, self._why_unchecked(package, sorted(undecided)))

    def _why_unchecked(self, package: PackageVersion, undecided: Sequence[str]) -> str:
        ecosystem = package.ecosystem
        if parse_version(ecosystem, package.version) is None:
            return f"its version is not a valid {ecosystem.name} version"
        covered = self.coverage[ecosystem.name].releases
        if ecosystem.is_distribution and "" not in covered:
            if not package.releases:
                return f"its file does not say which release of {ecosystem.name} it is from"
            if missing := [each for each in package.releases if each not in covered]:
                return f"there are no advisories for {ecosystem.name} {missing[0]}"
        if undecided:
            names = listed(undecided, quoted=False)
            return f"its version cannot be compared with the ranges of {names}"
        return ""


def package_key(ecosystem: str, name: str) -> str:
    """What all spellings of a package's name share, whatever their letter case."""
    known = ECOSYSTEMS.get(ecosystem)
    return f"{ecosystem}/{(known.canonical(name) if known else name).lower()}"


def _mark_uncertain(
    matches: Sequence[AffectedEntry], ranges: RangeIndex, version: str
) -> list[AffectedEntry]:
    """Mark the matches that rest only on a ``v0.0.0`` pseudo-version sorting below every tag.

    Such a version dates a commit, but does not say which releases came before it. A match is
    certain if the range ends at another such date, has no end, or the version is listed.
    """
    at_any_date = ranges.affecting(_LAST_UNTAGGED_PSEUDO_VERSION) & ~ranges.listing(version)
    doubtful = {
        entry
        for entry in ranges.entries_in(at_any_date)
        if any(name != "introduced" for events in entry.affected.ranges for name, _ in events)
    }
    reason = "its v0.0.0 pseudo-version sorts below every release, but the commit may have the fix"
    return [replace(entry, uncertain=reason) if entry in doubtful else entry for entry in matches]


@dataclass(frozen=True, eq=False)
class Vulnerability:
    """The entries on one package that describe the same vulnerability."""

    entries: tuple[AffectedEntry, ...]

    @cached_property
    def advisory(self) -> Advisory:
        """The record that it is named for: the first by id, whatever the order of the files."""
        return min((entry.advisory for entry in self.entries), key=lambda each: each.id)

    @cached_property
    def names(self) -> frozenset[str]:
        """The ids, aliases and upstream ids of all its records."""
        return frozenset(name for entry in self.entries for name in entry.advisory.names)

    @cached_property
    def aliases(self) -> list[str]:
        """Its names other than the id of ``advisory``, sorted."""
        return sorted(self.names - {self.advisory.id})

    @cached_property
    def kind(self) -> str:
        """The most serious that any of its records reports."""
        return min((entry.affected.kind for entry in self.entries), key=KINDS.index)

    @cached_property
    def severity(self) -> str:
        """The highest that any of its records gives."""
        return severity_of(entry.affected.ratings for entry in self.entries)

    @cached_property
    def grade(self) -> str:
        """Its severity, or its kind where that says more."""
        return grade(self.kind, self.severity)

    @cached_property
    def uncertain(self) -> str:
        """Why the package may not be affected after all; empty if any of the matches is certain."""
        return min((entry.uncertain for entry in self.entries), key=len)

    @cached_property
    def summary(self) -> str:
        """A line on what it is."""
        return next(filter(None, (each.summary for each in self._advisories())), "")

    @cached_property
    def details(self) -> str:
        """The start of its long description."""
        return next(filter(None, (each.details for each in self._advisories())), "")

    def _advisories(self) -> list[Advisory]:
        return [self.advisory, *(entry.advisory for entry in self.entries)]


_shared_vulnerability = lru_cache(2**16)(Vulnerability)
"""A package's versions have most vulnerabilities in common, and so work out their fields once."""


def group_aliases(entries: Sequence[AffectedEntry]) -> list[Vulnerability]:
    """Group one package's entries into vulnerabilities.

    Records with the same CVEs are one vulnerability, and records with different CVEs never are.
    So a record that lists two CVEs does not join the records of each, which have their own fixes.
    Records with no CVE join those that they are aliases of, unless those differ in their CVEs.
    """
    advisories = {entry.advisory.id: entry.advisory for entry in entries}
    neighbours: dict[str, set[str]] = defaultdict(set)
    for name, advisory in advisories.items():
        for alias in advisories.keys() & advisory.aliases:
            neighbours[name].add(alias)
            neighbours[alias].add(name)
    group_of = {name: each.cves for name, each in advisories.items() if each.cves}
    for name in advisories:
        if name in group_of:
            continue
        # Search the connected component of records with no CVE, and note the CVEs that it touches.
        component, pending, touched = {name}, [name], set()
        while pending:
            for other in neighbours[pending.pop()] - component:
                if cves := advisories[other].cves:
                    touched.add(cves)
                else:
                    component.add(other)
                    pending.append(other)
        group = touched.pop() if len(touched) == 1 else frozenset(component)
        group_of |= dict.fromkeys(component, group)
    groups = defaultdict(list)
    for entry in entries:
        groups[group_of[entry.advisory.id]].append(entry)
    return [_shared_vulnerability(tuple(each)) for each in groups.values()]
