"""The advisories at hand, filed by package, and what they say of one version."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from neohergm.advisories.ecosystems import ECOSYSTEMS, Ecosystem, ordered
from neohergm.advisories.packages import PackageVersion, release_of
from neohergm.advisories.records import Advisory, Affected
from neohergm.advisories.timeline import Entry, Timeline
from neohergm.errors import listed

_UNDATED = datetime.min.replace(tzinfo=UTC)


@dataclass(frozen=True)
class Coverage:
    """The advisories of one ecosystem: how many, the latest change, and the releases named.

    ``own`` counts those about no other ecosystem. With none, they only came along with others.
    """

    count: int
    own: int
    newest: datetime | None
    releases: frozenset[str]


@dataclass(frozen=True)
class Verdict:
    """The entries that a package matches, and why that may not be all, if so."""

    matches: Sequence[Entry] = ()
    unchecked: str = ""


class AdvisoryIndex:
    """The latest copy of each record. Only entries on the packages asked about stay in memory."""

    def __init__(self, advisories: Iterable[Advisory], packages: Iterable[PackageVersion]) -> None:
        wanted = {_key(package.ecosystem, package.name) for package in packages}
        latest: dict[str, tuple[Advisory, frozenset[tuple[str, str]]]] = {}
        for advisory in advisories:
            if advisory.id not in latest or _age(advisory) > _age(latest[advisory.id][0]):
                kept = tuple(each for each in advisory.affected if _entry_key(each) in wanted)
                scope = frozenset((each.ecosystem, each.release) for each in advisory.affected)
                latest[advisory.id] = replace(advisory, affected=kept), scope
        standing = [latest[name] for name in sorted(latest) if not latest[name][0].withdrawn]
        self.count, self.withdrawn = len(standing), len(latest) - len(standing)
        self.newest = max(filter(None, (each.modified for each, _ in standing)), default=None)
        self.coverage = _coverage(standing)
        self._entries: dict[tuple[str, str] | None, list[Entry]] = defaultdict(list)
        for advisory, _ in standing:
            for affected in advisory.affected:
                self._entries[_entry_key(affected)].append(Entry(advisory, affected))
        self._timelines: dict[tuple[object, ...], Timeline] = {}

    def timeline(self, package: PackageVersion) -> Timeline:
        """All that is said of the package at any version, in its own releases."""
        ecosystem = package.ecosystem
        key = ecosystem, package.name, package.releases
        if key not in self._timelines:
            entries = [
                entry
                for entry in self._named(package)
                if not (ecosystem.by_release and entry.affected.release)
                or release_of(ecosystem, entry.affected.release) in package.releases
            ]
            self._timelines[key] = Timeline(ecosystem, entries)
        return self._timelines[key]

    def check(self, package: PackageVersion) -> Verdict:
        """What the advisories say of this version."""
        if package.ecosystem.name not in self.coverage:
            return Verdict(unchecked=f"there are no advisories for {package.ecosystem.name}")
        if _key(package.ecosystem, package.name) not in self._entries:
            return Verdict(unchecked=self._doubt(package, ()))
        timeline = self.timeline(package)
        matches = timeline.among(timeline.holding(package.version))
        undecided = {entry.advisory.id for entry in timeline.among(timeline.undecided)}
        undecided -= {entry.advisory.id for entry in matches}
        return Verdict(matches, self._doubt(package, sorted(undecided)))

    def _doubt(self, package: PackageVersion, undecided: Sequence[str]) -> str:
        ecosystem = package.ecosystem
        if ordered(ecosystem, package.version) is None:
            return f"its version has no place in {ecosystem.name}'s order"
        covered = self.coverage[ecosystem.name].releases
        if ecosystem.by_release and "" not in covered:
            if not package.releases:
                return f"its file does not say which release of {ecosystem.name} it is from"
            if lacking := [each for each in package.releases if each not in covered]:
                return f"there are no advisories for {ecosystem.name} {lacking[0]}"
        if undecided:
            return (
                f"no versions that can be compared are given by {listed(undecided, quoted=False)}"
            )
        return ""

    def _named(self, package: PackageVersion) -> list[Entry]:
        """Letter case counts where the registry says so, unless a package URL may have lost it."""
        entries = self._entries.get(_key(package.ecosystem, package.name), [])
        canonical = package.ecosystem.canonical
        name = canonical(package.name)
        exact = [each for each in entries if canonical(each.affected.name) == name]
        return exact or (entries if name.islower() else [])


def _key(ecosystem: Ecosystem, name: str) -> tuple[str, str]:
    return ecosystem.name, ecosystem.canonical(name).lower()


def _entry_key(affected: Affected) -> tuple[str, str] | None:
    ecosystem = ECOSYSTEMS.get(affected.ecosystem)
    return None if ecosystem is None else _key(ecosystem, affected.name)


def _age(advisory: Advisory) -> tuple[datetime, bool]:
    return advisory.modified or _UNDATED, advisory.withdrawn


def _coverage(
    standing: Iterable[tuple[Advisory, frozenset[tuple[str, str]]]],
) -> dict[str, Coverage]:
    times: dict[str, list[datetime | None]] = defaultdict(list)
    own: Counter[str] = Counter()
    scopes: set[tuple[str, str]] = set()
    for advisory, scope in standing:
        scopes |= scope
        names = {name for name, _ in scope}
        for name in names:
            times[name].append(advisory.modified)
            own[name] += len(names) == 1
    return {
        name: Coverage(
            len(times[name]),
            own[name],
            max(filter(None, times[name]), default=None),
            frozenset(release_of(ecosystem, release) for each, release in scopes if each == name),
        )
        for name, ecosystem in ECOSYSTEMS.items()
        if name in times
    }
