"""One flaw from the several records that tell of it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from neohergm.advisories.records import KINDS, Advisory
from neohergm.advisories.severity import severity_of
from neohergm.advisories.timeline import Entry


@dataclass(frozen=True, eq=False)
class Flaw:
    """The entries on one package that are about the same thing."""

    entries: tuple[Entry, ...]

    @cached_property
    def advisory(self) -> Advisory:
        """The record that names it: the first by id, so that the order of files has no say."""
        return min((entry.advisory for entry in self.entries), key=lambda each: each.id)

    @cached_property
    def names(self) -> frozenset[str]:
        """All its ids."""
        return frozenset(name for entry in self.entries for name in entry.advisory.names)

    @cached_property
    def kind(self) -> str:
        """The gravest that any of its records says."""
        return min((entry.affected.kind for entry in self.entries), key=KINDS.index)

    @cached_property
    def severity(self) -> str:
        """The highest that any of its records gives."""
        return severity_of(entry.affected.ratings for entry in self.entries)

    @property
    def summary(self) -> str:
        """A line on what it is."""
        summaries = (self.advisory.summary, *(entry.advisory.summary for entry in self.entries))
        return next(filter(None, summaries), "")


def merged(entries: Sequence[Entry]) -> list[Flaw]:
    """Join records if one names the other as an alias, or both name the same CVEs.

    Sharing one alias is not enough: a record of several CVEs would join flaws that differ.
    """
    advisories = {entry.advisory.id: entry.advisory for entry in entries}
    group_of = {name: [name] for name in advisories}
    first_with: dict[frozenset[str], str] = {}
    for name, advisory in advisories.items():
        same = [alias for alias in advisory.aliases if alias in advisories]
        if advisory.cves:
            same.append(first_with.setdefault(advisory.cves, name))
        for other in same:
            if group_of[other] is not group_of[name]:
                group_of[other] += group_of[name]
                group_of |= dict.fromkeys(group_of[name], group_of[other])
    by_group = defaultdict(list)
    for entry in entries:
        by_group[group_of[entry.advisory.id][0]].append(entry)
    return [Flaw(tuple(each)) for each in by_group.values()]
