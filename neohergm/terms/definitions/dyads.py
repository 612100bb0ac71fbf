"""Terms on a pair's own links."""

from __future__ import annotations

from neohergm.graph.network import Network
from neohergm.terms.dependent import MutualPairs
from neohergm.terms.independent import LinkCount
from neohergm.terms.registry import Term, term


@term()
def edges(network: Network) -> Term:
    """The number of links."""
    return Term(["edges"], LinkCount(), payoff=("α", 1 if network.directed else 1 / 2))


@term(if_undirected="'edges'")
def mutual(network: Network) -> Term:
    """The number of pairs linked both ways."""
    return Term(["mutual"], MutualPairs())
