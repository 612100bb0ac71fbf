"""A load's work on services: which stay, what a replaced one takes away, and recording them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from neohergm.graph.network import Network
from neohergm.graph.services.holdings import Services
from neohergm.graph.services.namesakes import ids_among, with_ids
from neohergm.graph.services.succession import identified, succeeding, warn_of_moves
from neohergm.graphdb.connection import StoredGraph
from neohergm.graphdb.loading.batches import BatchWriter
from neohergm.graphdb.reading.links import count_links, links_by_cypher
from neohergm.graphdb.reading.nodes import read_nodes
from neohergm.graphdb.services.records import differing, read_services, write_services
from neohergm.graphdb.services.tags import link_codes, tag_links, tag_nodes
from neohergm.runtime.arrays import Bools, Ints
from neohergm.runtime.text_type import TEXT


def is_one_named_service(network: Network) -> bool:
    """Whether the user has named it, so that replacing means that service alone."""
    services = network.services
    return services is not None and all(each.named_by_user for each in services.records)


@dataclass(frozen=True, eq=False)
class ServicePlan:
    """What a load does to the services.

    Attributes:
        before: Those that are stored.
        after: Those that the graph will have.
        changes: See :func:`differing`.
        replaced: The stored form of the one service that is replaced.
        staying: The ids that the services which are not loaded again list.
        new_ids: The ids under which local packages are stored, where those differ.
    """

    before: Services | None
    after: Services | None
    changes: dict[str, Any]
    replaced: Services | None = None
    staying: frozenset[str] = frozenset()
    new_ids: dict[str, str] = field(default_factory=dict)

    def counts(self) -> dict[str, int]:
        """How many services are added, updated and removed; nothing for a graph without any."""
        if self.before is None and self.after is None:
            return {}
        known = set(() if self.before is None else self.before.names)
        removed = sum(fields is None for fields in self.changes.values())
        added = len(self.changes.keys() - known)
        return {
            "services_added": added,
            "services_updated": len(self.changes) - added - removed,
            "services_removed": removed,
        }

    def without_moves(self, network: Network) -> Network:
        """A node that another service holds under a former id is that service's, and must stay."""
        if not (self.staying and network.former_ids):
            return network
        former_ids = {
            node: tuple(each for each in former if each not in self.staying)
            for node, former in network.former_ids.items()
        }
        return replace(network, former_ids=former_ids)

    def released(self, keys: pd.Index[Any], sources: Ints, targets: Ints) -> tuple[Bools, Bools]:
        """Which nodes, and which of these links among them, only the replaced service had."""
        if self.replaced is None or self.after is None:
            return np.zeros(len(keys), bool), np.zeros(len(sources), bool)
        had, after = _among(self.replaced, keys).listed(), _among(self.after, keys)
        stated = pd.Index(sources.astype(np.int64) << 32 | targets).isin(link_codes(after))
        links = had[sources] & had[targets] & ~stated
        nodes = had & ~after.listed()
        nodes[sources[~links]] = nodes[targets[~links]] = False
        return nodes, links

    def write(self, writer: BatchWriter, network: Network, *, everything: bool) -> None:
        """Tag what the load touched, and then store the services, whose difference says what.

        Args:
            everything: Tag all nodes and links, as an interrupted load may have tagged any.
        """
        if self.before is None and self.after is None:
            return
        graph = writer.graph
        nodes = read_nodes(graph)
        texts = nodes.keys.astype(TEXT)
        touched = texts.isin(network.ids.astype(TEXT)) | everything
        for services in filter(None, (self.before, self.after)):
            changed = services.names.isin(list(self.changes))[services.service_of]
            touched |= texts.isin(services.ids[np.unique(services.nodes[changed])].astype(TEXT))
        ends = links_by_cypher(graph, nodes.numbers, count_links(graph))
        sources, targets = ends[::-1] if graph.definition.reverse else ends
        chosen = touched[sources]
        after = self.after and _among(self.after, nodes.keys)
        tag_nodes(writer, after, nodes.numbers, touched)
        tag_links(writer, after, nodes.numbers, sources[chosen], targets[chosen])
        writer.confirm()
        write_services(graph, self.changes)


def plan_services(graph: StoredGraph, network: Network, *, replacing: bool) -> ServicePlan:
    """Compare the network's services with the stored ones, and write nothing."""
    before, given = read_services(graph), network.services
    alone = is_one_named_service(network)
    if before is None or (replacing and not alone):
        if before is not None and given is not None:
            warn_of_moves(before, given)
        return ServicePlan(before, given, differing(graph, given))
    if given is None:
        return ServicePlan(before, before, {}, staying=frozenset(before.ids))
    given = identified(before, given)
    if new_ids := ids_among(before, replace(network, services=given)):
        given = with_ids(replace(network, services=given), new_ids).services or given
    after, earlier = succeeding(before, given, replacing=replacing)
    stays = ~before.names.isin(earlier.names)[before.service_of]
    staying = frozenset(before.ids[np.unique(before.nodes[stays])])
    return ServicePlan(
        before, after, differing(graph, after), earlier if replacing else None, staying, new_ids
    )


def _among(services: Services, keys: pd.Index[Any]) -> Services:
    """The services among stored nodes, whose keys may be numbers where a file has text."""
    texts = keys.astype(TEXT)
    texts = texts.where(~texts.duplicated(), "\0" + pd.RangeIndex(len(texts)).astype(TEXT))
    return replace(services, ids=services.ids.astype(TEXT)).on(texts)
