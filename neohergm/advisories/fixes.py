"""Choosing the versions to upgrade to, among those that a package's advisories call fixed."""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cache, partial
from itertools import accumulate, chain, takewhile
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from neohergm.advisories.ecosystems import parse_version
from neohergm.advisories.matching import AffectedEntry, RangeIndex, Vulnerability, group_aliases
from neohergm.advisories.osv import Advisory
from neohergm.advisories.ranges import is_prerelease
from neohergm.advisories.severity import INFORMATIONAL, MALICIOUS
from neohergm.runtime.arrays import Ints

MAX_UPGRADES = 4
"""For one version of a package. The last one goes as far as is needed."""

Intervals = list[tuple[int, int]]
"""Half-open intervals of indices into the sorted fixed versions."""


class Upgrade(NamedTuple):
    """A target version, the current vulnerabilities that it clears, and the others that it has."""

    to: str
    clears: Sequence[Vulnerability]
    introduces: Sequence[Vulnerability]


class FixedVersions:
    """One package's fixed versions in order, and the intervals of them that each advisory affects.

    Only these versions are proposed, since offline no other is known to exist. A query takes time
    linear in the number of versions and advisories.
    """

    def __init__(self, ranges: RangeIndex) -> None:
        self._ranges = ranges
        self._parse = partial(parse_version, ranges.ecosystem)
        # RustSec writes 1.2.0-0, which nobody released, for 1.2.0 and its pre-releases.
        suffix = "-0" if ranges.ecosystem.name in ("crates.io", "Go") else ""
        fixed_by: dict[str, list[Advisory]] = defaultdict(list)
        for entry in ranges.entries:
            for event, version in chain(*entry.affected.ranges):
                if event == "fixed" and self._parse(version) is not None:
                    fixed_by[version.removesuffix(suffix)].append(entry.advisory)
        self._versions = sorted(sorted(fixed_by), key=self._parse)
        self._fixes: dict[Advisory, list[int]] = defaultdict(list)
        for index, version in enumerate(self._versions):
            for advisory in fixed_by[version]:
                self._fixes[advisory].append(index)
        self._affected = self._affected_intervals()
        self._first_later: dict[str, int] = {}
        self._intervals_of = cache(lambda each: self._intervals(_advisories(each)))
        kinds = [(entry.advisory, entry.affected.kind) for entry in ranges.entries]
        self._vulnerable = {
            each: self._intervals([each]) for each, kind in kinds if kind not in INFORMATIONAL
        }
        self._advisory_counts = self._count(self._vulnerable.values())
        malicious = self._intervals(advisory for advisory, kind in kinds if kind == MALICIOUS)
        self._is_malicious = self._count([malicious]) > 0
        self._is_prerelease = np.array(
            [is_prerelease(ranges.ecosystem, each) for each in self._versions], bool
        )

    def first_fixed(self, vulnerability: Vulnerability, version: str) -> str:
        """The lowest later version that one of its records calls fixed, and none affected."""
        affected, start = self._intervals_of(vulnerability), self._later_than(version)
        named = sorted(index for each in _advisories(vulnerability) for index in self._fixes[each])
        fixed = (index for index in named if index >= start and not _contains(affected, index))
        return next((self._versions[index] for index in fixed), "")

    def upgrades(
        self,
        vulnerabilities: Sequence[Vulnerability],
        version: str,
        effort: Callable[[str], Hashable],
    ) -> list[Upgrade]:
        """Successive upgrades, each the smallest step that clears the most urgent of what is left.

        A step skips versions that introduce other vulnerabilities, where it can, and never lands
        on a malicious one. It then goes on to clear whatever else costs no more effort.

        Args:
            vulnerabilities: Those of ``version``, the most urgent first.
            effort: Equal for two target versions if they are equally hard to adopt.
        """
        remaining = {each: self._intervals_of(each) for each in vulnerabilities}
        current = {advisory for each in vulnerabilities for advisory in _advisories(each)}
        introduced = self._advisory_counts - self._count(
            map(self._vulnerable.__getitem__, self._vulnerable.keys() & current)
        )
        # The fewest vulnerabilities win, and among equals a stable release.
        penalty = 2 * (self._count(remaining.values()) + introduced) + self._is_prerelease
        allowed = ~self._is_malicious
        allowed[: self._later_than(version)] = False
        upgrades: list[Upgrade] = []
        while remaining and len(upgrades) < MAX_UPGRADES:
            below = [0, *accumulate(allowed.tolist())]
            fixable = (
                intervals
                for intervals in remaining.values()
                if sum(below[stop] - below[start] for start, stop in intervals) < below[-1]
            )
            if (most_urgent := next(fixable, None)) is None:
                break
            candidates: Ints = np.flatnonzero(allowed & (self._count([most_urgent]) == 0))
            if len(upgrades) < MAX_UPGRADES - 1:
                nearest = np.argmin(introduced[candidates])
                candidates = self._same_effort(candidates[nearest:], effort)
            target = int(candidates[np.argmin(penalty[candidates])])
            clears = [each for each, own in remaining.items() if not _contains(own, target)]
            allowed &= self._count(remaining.pop(each) for each in clears) == 0
            allowed[: target + 1] = False
            entries = self._ranges.entries_in(self._ranges.affecting(self._versions[target]))
            others = group_aliases([each for each in entries if each.advisory not in current])
            upgrades.append(Upgrade(self._versions[target], clears, others))
        return upgrades

    def _same_effort(self, candidates: Ints, effort: Callable[[str], Hashable]) -> Ints:
        """The first candidate, and those after it that are no harder to adopt."""
        first = effort(self._versions[candidates[0]])
        return np.array(list(takewhile(lambda i: effort(self._versions[i]) == first, candidates)))

    def _affected_intervals(self) -> dict[Advisory, Intervals]:
        """One sweep over the versions, which looks only at the entries that start or stop."""
        intervals: dict[Advisory, Intervals] = defaultdict(list)
        starts: dict[AffectedEntry, int] = {}
        previous = 0
        for index, bits in enumerate(chain(map(self._ranges.affecting, self._versions), [0])):
            for entry in self._ranges.entries_in(bits ^ previous):
                if entry in starts:
                    intervals[entry.advisory].append((starts.pop(entry), index))
                else:
                    starts[entry] = index
            previous = bits
        return intervals

    def _intervals(self, advisories: Iterable[Advisory]) -> Intervals:
        """The versions that any of the advisories affects, as sorted, disjoint intervals."""
        union: Intervals = []
        for start, stop in sorted(chain(*(self._affected[each] for each in advisories))):
            if union and start <= union[-1][1]:
                union[-1] = union[-1][0], max(union[-1][1], stop)
            else:
                union.append((start, stop))
        return union

    def _count(self, sets: Iterable[Intervals]) -> Ints:
        """For each version, how many of the sets contain it."""
        differences = [0] * (len(self._versions) + 1)
        for start, stop in chain.from_iterable(sets):
            differences[start] += 1
            differences[stop] -= 1
        return np.fromiter(accumulate(differences), np.int64, len(self._versions))

    def _later_than(self, version: str) -> int:
        """The index of the first fixed version after this one."""
        if version not in self._first_later:
            parsed, index = self._parse(version), len(self._versions)
            if parsed is not None:
                index = bisect_right(self._versions, parsed, key=self._parse)
            self._first_later[version] = index
        return self._first_later[version]


def _advisories(vulnerability: Vulnerability) -> set[Advisory]:
    return {entry.advisory for entry in vulnerability.entries}


def _contains(intervals: Intervals, index: int) -> bool:
    after = bisect_right(intervals, index, key=itemgetter(0))
    return after > 0 and index < intervals[after - 1][1]
