"""Which of a package's advisories are about which of its versions, as the OSV schema has it."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from neohergm.advisories.ecosystems import Ecosystem, ordered
from neohergm.advisories.records import Advisory, Affected, Event

_SINCE_EVER, _NO_LIMIT = ("introduced", "0"), ("limit", "*")


@dataclass(frozen=True, eq=False)
class Entry:
    """What one advisory says of one package in one release."""

    advisory: Advisory
    affected: Affected


class Timeline:
    """The entries on one package, laid along its versions, so that a look-up is one bisection.

    The bounds of all ranges cut the versions into places: 2i + 1 is the i-th bound itself, and
    2i is all between it and the one before. A set of entries is an integer, with a bit for each.

    Attributes:
        undecided: The entries that may hold any version, as their ranges cannot be placed.
    """

    def __init__(self, ecosystem: Ecosystem, entries: Sequence[Entry]) -> None:
        self.ecosystem, self.entries, self.undecided = ecosystem, entries, 0
        texts = {text for e in entries for events in e.affected.ranges for _, text in events}
        versions = (ordered(ecosystem, text) for text in sorted(texts))
        self._bounds = sorted(each for each in versions if each is not None)
        self._places: dict[str, int | None] = {}
        self._holding = [0] * (2 * len(self._bounds) + 1)
        self._listing: dict[str, int] = defaultdict(int)
        for number, entry in enumerate(entries):
            self._add(entry.affected, 1 << number)
        self._spellings: dict[tuple[str, ...], list[str]] = defaultdict(list)
        for text in self._listing:
            self._spellings[_numbers(text)].append(text)

    def place(self, text: str) -> int | None:
        """Where a version lies among the bounds; None if the ecosystem has no place for it."""
        if text not in self._places:
            version, place = ordered(self.ecosystem, text), None
            if version is not None:
                below = bisect_left(self._bounds, version)
                place = 2 * below + (below < len(self._bounds) and self._bounds[below] == version)
            self._places[text] = place
        return self._places[text]

    def holding(self, text: str) -> int:
        """The entries that have this version in a range, or list it in any spelling."""
        place = self.place(text)
        if place is None:
            return self._listing.get(text, 0)
        found, version = self._holding[place], ordered(self.ecosystem, text)
        for spelling in self._spellings.get(_numbers(text), ()):
            listed = ordered(self.ecosystem, spelling)
            if listed is not None and listed == version:
                found |= self._listing[spelling]
        return found

    def among(self, bits: int) -> list[Entry]:
        """The entries of a set."""
        digits = reversed(f"{bits:b}")
        return [entry for entry, digit in zip(self.entries, digits, strict=False) if digit == "1"]

    def _add(self, affected: Affected, bit: int) -> None:
        for text in affected.versions:
            self._listing[text] |= bit
        if not (affected.ranges or affected.versions):
            self.undecided |= bit
        for events in affected.ranges:
            if (placed := self._placed(events)) is None:
                self.undecided |= bit
                continue
            limits = [place for place, name in placed if name == "limit"]
            for place in _inside(placed, max(limits, default=len(self._holding))):
                self._holding[place] |= bit

    def _placed(self, events: Sequence[Event]) -> list[tuple[int, str]] | None:
        """The sort is stable, since ``introduced X, fixed X`` is empty and the reverse is not."""
        placed = []
        for event in events:
            if event != _NO_LIMIT:
                place = 0 if event == _SINCE_EVER else self.place(event[1])
                if place is None:
                    return None
                placed.append((place, event[0]))
        return sorted(placed, key=lambda event: event[0])


def _inside(events: Sequence[tuple[int, str]], end: int) -> Iterator[int]:
    """The places before ``end`` that one range holds."""
    start, beyond = 0, False
    for place, together in groupby(events, key=lambda event: event[0]):
        if beyond:
            yield from range(start, min(place, end))
        start, here = place + 1, beyond
        for _, name in together:
            if name in ("introduced", "fixed"):
                here = beyond = name == "introduced"
            elif name == "last_affected":
                beyond = False
        if here and place < end:
            yield place
    if beyond:
        yield from range(start, end)


def _numbers(version: str) -> tuple[str, ...]:
    """What all spellings of a version share, as 1.0 and 1.0.0 do: it spares parsing long lists."""
    return tuple(re.findall(r"[1-9][0-9]*", version.partition("+")[0]))
