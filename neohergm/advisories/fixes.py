"""The least version to move to: out of one flaw, or out of as many as can be left."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from neohergm.advisories.ecosystems import ordered
from neohergm.advisories.flaws import Flaw, merged
from neohergm.advisories.index import Entry
from neohergm.advisories.packages import PackageVersion
from neohergm.advisories.records import MALICIOUS, NO_FLAW


@dataclass(frozen=True)
class Upgrade:
    """A version, the present flaws that it is free of, and those that it would bring."""

    to: str
    clears: Sequence[Flaw]
    brings: Sequence[Flaw]


class History:
    """All that advisories say of one package, asked about its later versions.

    Only versions that an advisory calls fixed are proposed: offline, no other is known to exist.
    """

    def __init__(self, package: PackageVersion, entries: Sequence[Entry]) -> None:
        self._ecosystem, self._entries = package.ecosystem, entries
        self._suspected: dict[str, frozenset[Entry]] = {}

    def least_fixed(self, flaw: Flaw, version: str) -> str:
        """The least later version that this flaw's records call fixed, and all agree on."""
        own = set(self._fixes(flaw.entries))
        later = (each for each in self._later(version) if each in own)
        return next((each for each in later if self._is_free(each, flaw)), "")

    def best_upgrade(self, flaws: Collection[Flaw], version: str) -> Upgrade | None:
        """Of the later versions that clear any flaw, the least of those left with the fewest."""
        present = {entry.advisory for flaw in flaws for entry in flaw.entries}
        best, fewest = None, None
        for candidate in self._later(version):
            clears = [flaw for flaw in flaws if self._is_free(candidate, flaw)]
            if not clears:
                continue
            suspected = self._suspects(candidate)
            brings = merged(
                [e for e in self._entries if e in suspected and e.advisory not in present]
            )
            if any(flaw.kind == MALICIOUS for flaw in brings):
                continue
            left = sum(flaw.kind not in NO_FLAW for flaw in brings) - len(clears)
            if fewest is None or left < fewest:
                best, fewest = Upgrade(candidate, clears, brings), left
            if fewest == -len(flaws):
                break
        return best

    def _is_free(self, version: str, flaw: Flaw) -> bool:
        records = {entry.advisory for entry in flaw.entries}
        return not any(entry.advisory in records for entry in self._suspects(version))

    def _suspects(self, version: str) -> frozenset[Entry]:
        if version not in self._suspected:
            holding = (each for each in self._entries if each.versions.holds(version))
            self._suspected[version] = frozenset(holding)
        return self._suspected[version]

    def _later(self, version: str) -> list[str]:
        present = ordered(self._ecosystem, version)
        if present is None:
            return []
        return [each for each in self._candidates if present < ordered(self._ecosystem, each)]

    @cached_property
    def _candidates(self) -> list[str]:
        fixes = sorted(set(self._fixes(self._entries)))
        orders = {
            each: order for each in fixes if (order := ordered(self._ecosystem, each)) is not None
        }
        return sorted(orders, key=orders.__getitem__)

    def _fixes(self, entries: Iterable[Entry]) -> Iterable[str]:
        """RustSec writes ``1.2.0-0``, which nobody released, for 1.2.0 and its previews."""
        suffix = "-0" if self._ecosystem.name in ("crates.io", "Go") else ""
        return (
            each.removesuffix(suffix)
            for entry in entries
            for each in entry.versions.bounds("fixed")
        )
