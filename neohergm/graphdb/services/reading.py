"""Giving a network from Neo4j its services, and only the kinds of link that are asked for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from neohergm.errors import NeohergmError, listed
from neohergm.graph.conditions import LinkCondition
from neohergm.graph.network import Network, from_positions, link_positions
from neohergm.graph.services.filtering import filtered
from neohergm.graph.services.holdings import KINDS, EntryLinks, Services, assemble
from neohergm.graphdb.connection import StoredGraph
from neohergm.graphdb.services.records import read_services, service_names
from neohergm.graphdb.services.tags import link_codes
from neohergm.runtime.arrays import Ints


def split_by_kind(graph: StoredGraph) -> tuple[StoredGraph, list[str] | None]:
    """The graph without its conditions on ``kind``, and the kinds that meet them.

    A link can be ``dev`` in one service and ``normal`` in another, so its kind is no property of
    the relationship. Without services or such conditions, the graph is as it was.
    """
    where = graph.definition.where
    on_kind = [each for each in where if each.name.lower() == "kind"]
    if not on_kind or not service_names(graph):
        return graph, None
    rest = tuple(each for each in where if each not in on_kind)
    return graph.redefined(where=rest), _accepted(on_kind)


def with_stored_services(graph: StoredGraph, network: Network, kinds: list[str] | None) -> Network:
    """The network that was read from the graph, with its services and only these kinds of link."""
    if (services := read_services(graph, network.ids)) is None:
        return network
    if graph.definition.where:
        services = _with_links_of(services, network)
    if kinds is None:
        return replace(network, services=services)
    bits = np.uint8(sum(1 << KINDS.index(kind) for kind in kinds))
    stated, (sources, targets) = link_codes(services), link_positions(network)
    codes = _codes(sources, targets)
    kept = codes.isin(stated[services.links.data & bits != 0]) | ~codes.isin(stated)
    fewer = from_positions(network.ids, sources[kept], targets[kept], directed=network.directed)
    return replace(network, adjacency=fewer.adjacency, services=filtered(services, kinds))


def _accepted(conditions: list[LinkCondition]) -> list[str]:
    values = {value for each in conditions for value in each.values if "," not in value}
    if strange := sorted(values.difference(KINDS)):
        raise NeohergmError(
            f"No link of a service has the kind {listed(strange)}; choose from {listed(KINDS)}."
        )
    return [kind for kind in KINDS if all((kind in c.values) != c.negated for c in conditions)]


def _with_links_of(services: Services, network: Network) -> Services:
    """Without the links that a condition on the user's own properties has left out."""
    sources, targets = network.adjacency.nonzero()
    kept = pd.Index(link_codes(services)).isin(_codes(sources, targets))
    links = EntryLinks(*(each[kept] for each in services.entry_links()))
    return assemble(services.records, services.ids, services.entries(), links)


def _codes(sources: Ints, targets: Ints) -> pd.Index[int]:
    codes: pd.Index[int] = pd.Index(sources.astype(np.int64) << 32 | targets)
    return codes
