"""Dependency chains, each within the links of a single service."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse

from neohergm.graph.network import Network, link_positions
from neohergm.graph.search.breadth_first import Tree, breadth_first, reached_labels
from neohergm.runtime.arrays import Ints
from neohergm.runtime.text_type import TEXT
from neohergm.services.model import Mark, Services

_MAX_LINKS_SHOWN = 100
"""Real chains are far shorter; with no limit, a table of chains could grow quadratically."""


def shortest_chains(
    services: Services, sought: Ints | None = None, steps: int | None = None
) -> Tree:
    """Each entry's depth in its service, and its predecessor on a shortest chain.

    Args:
        sought: If given, the search ends once it has reached all these entries.
        steps: The greatest depth to search to; by default any.
    """
    direct = np.flatnonzero(services.marked(Mark.TOP) & services.is_included)
    roots = np.flatnonzero(services.is_root)
    if sought is not None:
        roots = roots[np.isin(services.service_of[roots], services.service_of[sought])]
    return breadth_first(services.links, roots, steps, later=direct, sought=sought)


def chain_table(services: Services, nodes: Ints) -> pd.DataFrame:
    """A row for each of the nodes in each service that contains it.

    The columns are ``service``, ``package``, ``depth``, ``via`` (the direct dependency) and
    ``chain``. The last three are missing where the service's file has no chain to the package.
    """
    entries = services.entries_of(nodes)
    tree = shortest_chains(services, entries)
    depths = tree.depths[entries]
    names, node = services.ids.astype(TEXT).tolist(), services.nodes.item
    chains: list[str | None] = []
    direct: list[str | None] = []
    for entry, depth in zip(entries.tolist(), depths.tolist(), strict=True):
        chain = [names[node(each)] for each in tree.path(entry)]
        chains.append(format_chain(chain[::-1], _MAX_LINKS_SHOWN) if depth >= 0 else None)
        direct.append(chain[depth - 1] if depth > 0 else None)
    return pd.DataFrame(
        {
            "service": services.names[services.service_of[entries]],
            "package": services.ids[services.nodes[entries]],
            "depth": pd.arrays.IntegerArray(depths.astype(np.int64), depths < 0),
            "via": pd.array(direct, dtype=TEXT),
            "chain": pd.array(chains, dtype=TEXT),
        }
    )


def format_chain(names: Sequence[str], max_links: int) -> str:
    """``app -> lib -> libc``, without its middle if it is too long."""
    if len(names) > max_links + 1:
        names = [*names[: max_links // 2], "...", *names[-max_links // 2 :]]
    return " -> ".join(names)


def dependents_within_services(network: Network) -> tuple[sparse.csr_array, Ints]:
    """Row i lists what depends on i, in a graph in which no chain passes from service to service.

    Its nodes are the services' entries, and then the nodes that came only from other files. A link
    to or from one of those applies to every service. The second value is each one's graph node.
    """
    services, size = network.services, network.node_count
    if services is None or not network.directed:
        return network.dependents, np.arange(size)
    listed = services.listed()
    if listed.all():
        return services.inward, services.nodes
    node_of = np.concatenate([services.nodes, np.flatnonzero(~listed)])
    present = np.flatnonzero(
        np.pad(services.is_included, (0, size - listed.sum()), constant_values=True)
    )
    copies = sparse.csr_array(
        (np.ones(len(present), bool), (node_of[present], present)), (size, len(node_of))
    )
    sources, targets = link_positions(network)
    is_shared = ~(listed[sources] & listed[targets])
    inward = sparse.csr_array(
        (is_shared[is_shared], (targets[is_shared], sources[is_shared])), (size, size)
    )
    own = services.inward.astype(bool)
    own.resize(len(node_of), len(node_of))
    return (own + copies.T @ inward @ copies).tocsr(), node_of


def dependent_counts(network: Network, nodes: Ints) -> Ints:
    """How many other packages depend on each node, at any depth, by a chain that a service has."""
    inward, node_of = dependents_within_services(network)
    copies = one_per_row(node_of, network.node_count).T.tocsr()[nodes]
    services = network.services
    max_reached = services.largest if services and node_of is services.nodes else len(node_of)
    counts = [
        np.diff(each.indptr) - 1 for each in reached_labels(inward, copies, node_of, max_reached)
    ]
    return np.concatenate([np.empty(0, np.int64), *counts])


def direct_routes(services: Services, entries: Ints) -> list[list[int]]:
    """For each entry, the nodes of the direct dependencies that lead to it, itself included."""
    # A chain that passes through a root again has left its direct dependency behind.
    upward = services.inward.copy()
    upward.data[np.repeat(services.is_root, np.diff(upward.indptr))] = 0
    upward.eliminate_zeros()
    labels = np.where(shortest_chains(services, steps=1).depths == 1, services.nodes, -1)
    routes: list[list[int]] = []
    for found in reached_labels(
        upward, one_per_row(entries, len(labels)), labels, services.largest
    ):
        nodes = found.sorted_indices().indices.tolist()
        routes += (nodes[start:stop] for start, stop in pairwise(found.indptr.tolist()))
    return routes


def one_per_row(columns: Ints, width: int) -> sparse.csr_array:
    """A boolean matrix. With 64-bit indices, each product would convert the other matrix's."""
    rows = np.arange(len(columns) + 1, dtype=np.int32)
    parts = np.ones(len(columns), bool), columns.astype(np.int32), rows
    return sparse.csr_array(parts, (len(columns), width))
