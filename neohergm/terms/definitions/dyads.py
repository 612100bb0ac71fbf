"""Terms on a pair's own links and values."""

from __future__ import annotations

from neohergm.errors import NeohergmError
from neohergm.graph.network import Network
from neohergm.terms.dependent import MutualPairs
from neohergm.terms.independent import LinkCount, PairValue
from neohergm.terms.registry import Term, term


@term()
def edges(network: Network) -> Term:
    """The number of links."""
    return Term(["edges"], LinkCount(), payoff=("α", 1 if network.directed else 1 / 2))


@term(if_undirected="'edges'")
def mutual(network: Network) -> Term:
    """The number of pairs linked both ways."""
    return Term(["mutual"], MutualPairs())


@term()
def edgecov(network: Network, x: str, attrname: str | None = None) -> Term:
    """A column of the table of pairs, summed over the links; a pair that it lacks has 0."""
    column = attrname or x
    if column not in network.pair_values:
        raise NeohergmError(f"edgecov needs a table of pairs with the column {column!r}.")
    return Term([f"edgecov.{column}"], PairValue(network.pair_values[column]))
