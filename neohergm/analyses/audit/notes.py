"""What a reader should know before relying on an audit."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

from neohergm.advisories.packages import PackageVersion
from neohergm.advisories.vex import Statement
from neohergm.analyses.audit.inputs import Inputs
from neohergm.errors import argument, counted, listed
from neohergm.graph.network import Network
from neohergm.presentation.chapter import NAMED


def audit_notes(
    network: Network,
    packages: Collection[PackageVersion],
    inputs: Inputs,
    unplaced: Sequence[Statement],
) -> Iterator[str]:
    """Each way in which the audit may have missed something, or ranked with less than it could."""
    yield from inputs.stale
    for name in sorted({package.ecosystem.name for package in packages}):
        coverage = inputs.index.coverage.get(name)
        own = [package for package in packages if package.ecosystem.name == name]
        if coverage is None:
            yield (
                f"There are no advisories for {name}, so its {counted(len(own), 'package')} "
                "could not be checked."
            )
        elif not coverage.own:
            yield (
                f"Every advisory for {name} ({coverage.count:,}) is about another ecosystem too. "
                f"If {name}'s own were not given, most of its flaws are missed."
            )
        if coverage and own[0].ecosystem.by_release and not any(p.names_source for p in own):
            yield (
                f"{name}'s advisories name source packages, and no package here says which it was "
                "built from. One whose name differs, as libssl3's from openssl, is missed."
            )
    if unplaced:
        names = sorted({min(each.names) for each in unplaced})
        yield (
            f"{counted(len(unplaced), 'VEX statement')} on {listed(names, NAMED, quoted=False)} "
            "set nothing aside: no service or package with the flaw is the product that it names."
        )
    if not inputs.kev.cves:
        yield f"No flaw is marked as exploited, since no catalogue was given ({argument('kev')})."
    if not inputs.epss.scores:
        yield f"All flaws are ranked as equally likely, with no EPSS scores ({argument('epss')})."
    if network.services is None:
        yield "The graph has no services, so the order goes by dependents in their place."
