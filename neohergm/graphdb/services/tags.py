"""The services' names on packages and links, where Cypher and Bloom can see them.

A package that came with a service has ``hergmHeldBy``, and a link between two such packages has
``hergmStatedBy``. Either list can be empty. Whatever lacks the property belongs to no service.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from neohergm.graph.services.holdings import Services
from neohergm.graphdb.cypher import quote
from neohergm.graphdb.loading.batches import BatchWriter
from neohergm.runtime.arrays import Bools, Ints

_NAMES_IN_A_BATCH = 200_000
"""The server holds a batch's lists until it commits; this many take some tens of megabytes."""
_NAMES = "[number IN $lists[row] | $names[number]]"


def tag_nodes(writer: BatchWriter, services: Services | None, numbers: Ints, chosen: Bools) -> None:
    """Tag the chosen nodes; ``numbers`` has the server's number for each of the services' ids."""
    definition, nodes = writer.graph.definition, np.flatnonzero(chosen)
    foreign = writer.graph.read(
        "MATCH (service:HergmService {label: $label}) WHERE service.relationship <> $relationship "
        "RETURN collect(DISTINCT service.name)",
        label=definition.label,
        relationship=definition.relationship,
    )[0][0]
    value = _NAMES
    if foreign:  # Another graph on the same nodes has services too, whose names must stay.
        kept = "[name IN coalesce(node.hergmHeldBy, []) WHERE name IN $foreign]"
        own = f"[name IN coalesce({_NAMES}, []) WHERE NOT name IN {kept}]"
        value = f"CASE WHEN {kept} = [] THEN {_NAMES} ELSE {kept} + {own} END"
    text = (
        "UNWIND range(0, size($numbers) - 1) AS row MATCH (node) WHERE id(node) = $numbers[row] "
        f"SET node.hergmHeldBy = {value}"
    )
    held: Ints = np.empty((2, 0), np.int64)
    tagged = np.zeros(len(nodes), bool)
    if services is not None:
        held = np.stack([services.nodes, services.service_of])[:, services.held]
        tagged = services.listed()[nodes]
    _write(
        writer,
        text,
        services,
        _lists(held, nodes, tagged),
        lambda batch: {"numbers": numbers[nodes[batch]].tolist(), "foreign": foreign},
    )


def tag_links(
    writer: BatchWriter, services: Services | None, numbers: Ints, sources: Ints, targets: Ints
) -> None:
    """Tag these links, each from what depends to its dependency."""
    definition = writer.graph.definition
    stated: Ints = np.empty((2, 0), np.int64)
    tagged = np.zeros(len(sources), bool)
    if services is not None:
        stated = np.stack([link_codes(services), services.service_of[services.links.indices]])
        listed = services.listed()
        tagged = listed[sources] & listed[targets]
    lists = _lists(stated, sources.astype(np.int64) << 32 | targets, tagged)
    link = f"-[link:{quote(definition.relationships[0])}]-"
    # With "+ 0" the planner must start from the source, and never walks a hub's dependents.
    text = (
        "UNWIND range(0, size($sources) - 1) AS row "
        f"MATCH (source){f'<{link}' if definition.reverse else f'{link}>'}(target) "
        "WHERE id(source) = $sources[row] AND id(target) + 0 = $targets[row] "
        f"SET link.hergmStatedBy = {_NAMES}"
    )
    ends = {"sources": numbers[sources], "targets": numbers[targets]}
    _write(writer, text, services, lists, lambda b: {k: v[b].tolist() for k, v in ends.items()})


def link_codes(services: Services) -> Ints:
    """Each of the services' links as its source's node × 2³² + its target's."""
    sources, targets, _ = services.entry_links()
    return services.nodes[sources].astype(np.int64) << 32 | services.nodes[targets]


def _lists(pairs: Ints, wanted: Ints, tagged: Bools) -> list[Ints | None]:
    """For each wanted key, the services under it in ``pairs`` (2, m); None if not ``tagged``."""
    keys, services = pairs[:, np.argsort(pairs[0], kind="stable")]
    starts, stops = (np.searchsorted(keys, wanted, side).tolist() for side in ("left", "right"))
    return [
        services[start:stop] if tag else None
        for start, stop, tag in zip(starts, stops, tagged.tolist(), strict=True)
    ]


def _write(
    writer: BatchWriter,
    text: str,
    services: Services | None,
    lists: list[Ints | None],
    given: Callable[[slice], dict[str, Any]],
) -> None:
    names = [] if services is None else services.names.tolist()
    total = sum(10 + (0 if each is None else len(each)) for each in lists)

    def parameters(batch: slice) -> dict[str, Any]:
        own = [None if each is None else each.tolist() for each in lists[batch]]
        return given(batch) | {"names": names, "lists": own}

    size = _NAMES_IN_A_BATCH * len(lists) // max(total, 1)
    writer.write("Recording services", text, len(lists), size, parameters)
