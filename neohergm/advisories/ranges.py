"""Whether a version lies in an advisory's ranges: the evaluation of the OSV schema."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

from neohergm.advisories.ecosystems import Ecosystem, ordered
from neohergm.advisories.records import Affected, Event


class VersionSet:
    """The versions that one entry of an advisory is about, parsed when first asked."""

    def __init__(self, ecosystem: Ecosystem, affected: Affected) -> None:
        self.ecosystem, self.affected = ecosystem, affected

    def holds(self, text: str) -> bool | None:
        """Whether it has this version; None if that cannot be told."""
        if text in self.affected.versions:
            return True
        version = ordered(self.ecosystem, text)
        if version is None:
            return None
        if any(_within(events, version) for events in self._ranges if events is not None):
            return True
        if self._is_listed(text, version):
            return True
        if None in self._ranges or not (self._ranges or self.affected.versions):
            return None
        return False

    def bounds(self, event: str) -> Iterator[str]:
        """The versions of all its events of one sort, such as ``fixed``."""
        return (text for each in self.affected.ranges for name, text in each if name == event)

    @cached_property
    def _ranges(self) -> list[list[tuple[str, Any]] | None]:
        return [self._sorted(events) for events in self.affected.ranges]

    def _sorted(self, events: Sequence[Event]) -> list[tuple[str, Any]] | None:
        """The events by version, with None for "since ever"; None if one cannot be placed.

        The sort is stable, since ``introduced X, fixed X`` is empty and the reverse is not.
        """
        since_ever = ("introduced", "0")
        placed = [
            (name, ordered(self.ecosystem, text))
            for name, text in events
            if (name, text) not in (since_ever, ("limit", "*"))
        ]
        if any(version is None for _, version in placed):
            return None
        placed.sort(key=lambda event: event[1])
        return [("introduced", None)] * (since_ever in events) + placed

    def _is_listed(self, text: str, version: Any) -> bool:
        """Whether the list has it in another spelling, as ``1.0`` for ``1.0.0``."""
        alike = self._listed_by_numbers.get(_numbers(text), ())
        listed = (ordered(self.ecosystem, each) for each in alike)
        return any(each is not None and each == version for each in listed)

    @cached_property
    def _listed_by_numbers(self) -> dict[tuple[str, ...], list[str]]:
        listed = defaultdict(list)
        for text in self.affected.versions:
            listed[_numbers(text)].append(text)
        return listed


def _numbers(version: str) -> tuple[str, ...]:
    """What all spellings of a version share, which spares parsing lists of hundreds."""
    return tuple(re.findall(r"[1-9][0-9]*", version.partition("+")[0]))


def _within(events: Sequence[tuple[str, Any]], version: Any) -> bool:
    limits = [bound for name, bound in events if name == "limit"]
    if limits and not version < limits[-1]:
        return False
    inside = False
    for name, bound in events:
        if bound is not None and version < bound:
            break
        if name == "introduced":
            inside = True
        elif name == "fixed" or (name == "last_affected" and bound < version):
            inside = False
    return inside
