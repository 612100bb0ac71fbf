"""Terms that give each node log odds of its own. They have node columns, not coefficients."""

from __future__ import annotations

from neohergm.graph.network import Network
from neohergm.terms.registry import Term, term


@term(if_undirected="'sociality'")
def sender(network: Network) -> list[Term]:
    """Each node's out-degree."""
    return []


@term(if_undirected="'sociality'")
def receiver(network: Network) -> list[Term]:
    """Each node's in-degree."""
    return []


@term(if_directed="'sender + receiver'")
def sociality(network: Network) -> list[Term]:
    """Each node's degree."""
    return []
