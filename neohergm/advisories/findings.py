"""Findings, and the upgrade plan that clears them, both in order of risk."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from itertools import chain

from neohergm.advisories.fixes import FixedVersions, Upgrade
from neohergm.advisories.matching import Vulnerability
from neohergm.advisories.packages import PackageVersion
from neohergm.advisories.ranges import allows, is_prerelease, release_series
from neohergm.advisories.severity import GRADES, INFORMATIONAL, MALICIOUS


@dataclass(eq=False, slots=True)
class AuditFinding:
    """One vulnerability of one node.

    Attributes:
        services: Those that contain it and do not suppress it; none in a graph without services.
        dependents: How many packages depend on the node, at any depth.
        epss: Its EPSS score, if it has one.
        likelihood: That score, or else the median of all scores.
        fixed: The lowest later version without it; empty if none is known.
    """

    node: int
    vulnerability: Vulnerability
    services: tuple[int, ...]
    dependents: int
    epss: float | None
    likelihood: float
    known_exploited: bool
    fixed: str

    @property
    def weight(self) -> int:
        """How often it counts in a plan: once for each service."""
        return len(self.services) or 1

    @property
    def grade(self) -> str:
        """Its severity, or its kind where that says more."""
        return self.vulnerability.grade

    @property
    def priority(self) -> tuple[int, ...]:
        """Sorts malicious packages first, then known exploited ones, then by severity.

        Uncertain matches come after all certain ones, and informational advisories last.
        """
        return _priority(self.vulnerability, self.known_exploited)

    @property
    def exposure(self) -> float:
        """Likelihood times reach, which orders the findings of one priority."""
        return self.likelihood * (len(self.services) or 1 + self.dependents)


@lru_cache(2**16)
def _priority(vulnerability: Vulnerability, known_exploited: bool) -> tuple[int, ...]:
    kind, uncertain = vulnerability.kind, bool(vulnerability.uncertain)
    tier = kind != MALICIOUS, not known_exploited, kind in INFORMATIONAL, uncertain
    return *tier, GRADES.index(vulnerability.grade)


@dataclass(frozen=True, eq=False)
class Step:
    """One upgrade of one node, and the findings that it clears, the most urgent first."""

    node: int
    package: PackageVersion
    upgrade: Upgrade
    findings: Sequence[AuditFinding]

    @cached_property
    def cleared(self) -> int:
        """Its findings, each counted once for each service."""
        return sum(finding.weight for finding in self.findings)

    @cached_property
    def cleared_by_service(self) -> dict[int, int]:
        """How many findings it clears in each service."""
        return Counter(chain.from_iterable(finding.services for finding in self.findings))

    @property
    def caution(self) -> str:
        """``major`` if the target may be incompatible, ``pre-release`` if it is one, or both."""
        ecosystem, to = self.package.ecosystem, self.upgrade.to
        is_major = release_series(ecosystem, to) != release_series(ecosystem, self.package.version)
        return ", ".join(["major"] * is_major + ["pre-release"] * is_prerelease(ecosystem, to))


def rank_findings(findings: Iterable[AuditFinding]) -> list[AuditFinding]:
    """By priority, then by likelihood and reach; among equals, those with a fix come first."""
    return sorted(
        findings,
        key=lambda each: (
            *(each.priority, -each.exposure, not each.fixed, -each.dependents),
            *(each.node, each.vulnerability.advisory.id),
        ),
    )


def plan_upgrades(
    findings: Sequence[AuditFinding],
    packages: Mapping[int, PackageVersion],
    fixes: Mapping[int, FixedVersions],
    declared_ranges: Callable[[int], Collection[str]],
) -> list[Step]:
    """The upgrades in order of the risk that they remove. ``findings`` must be ranked.

    A step ranks by the priority of its most urgent finding, then by the summed exposure of its
    findings of that priority, then by how many it clears. It is credited with its own package's
    findings only.

    Args:
        declared_ranges: Gives all the ranges by which anything depends on a node.
    """
    by_node: dict[int, dict[Vulnerability, AuditFinding]] = defaultdict(dict)
    for finding in findings:
        by_node[finding.node][finding.vulnerability] = finding
    keys: dict[Step, tuple[tuple[int, ...], float, int]] = {}
    for node, own in by_node.items():
        package, earlier = packages[node], []
        effort = partial(_effort, package, declared_ranges(node))
        for upgrade in fixes[node].upgrades(list(own), package.version, effort):
            step = Step(node, package, upgrade, [own[each] for each in upgrade.clears])
            priority = step.findings[0].priority
            exposure = sum(each.exposure for each in step.findings if each.priority == priority)
            earlier.append((priority, -exposure, -step.cleared))
            keys[step] = max(earlier)  # A package's larger step never precedes its smaller one.
    return sorted(keys, key=keys.__getitem__)


def _effort(package: PackageVersion, declared: Collection[str], version: str) -> Hashable:
    """Two targets are equally hard if they are in one release series and break the same ranges."""
    broken = [each for each in declared if allows(package.ecosystem, each, version) is False]
    return release_series(package.ecosystem, version), tuple(broken)
