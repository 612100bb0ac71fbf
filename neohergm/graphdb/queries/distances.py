"""The search of ``blast-radius`` and ``blast-size``, done here when many services hold the package.

Cypher searches once for each service, and each time passes over every service's links to a hub.
With a thousand services that takes minutes, and one search of their stored links takes a second.
"""

from __future__ import annotations

from typing import Any

from neohergm.graphdb.connection import StoredGraph

MOST_SEARCHES = 50
"""Up to so many services, the server is about as quick as reading them all."""
_SEARCH_ENDS = "\nWITH p, min(length) AS distance\n"
_FOUND = """UNWIND $reached AS pair
MATCH (p:Package {id: pair[0]})
WITH p, pair[1] AS distance
"""


def with_search_done(graph: StoredGraph, text: str, keys: list[Any]) -> tuple[str, dict[str, Any]]:
    """A saved query and its further parameters; as it is, unless its search would be slow."""
    if _SEARCH_ENDS not in text:
        return text, {}
    definition = graph.definition
    [(searches,)] = graph.read(
        f"MATCH {definition.node('p')} WHERE {definition.key_of('p')} IN $keys RETURN sum("
        "coalesce(size(p.hergmHeldBy), COUNT { (s:HergmService WHERE s.label IN labels(p)) }))",
        keys=keys,
    )
    if searches <= MOST_SEARCHES:
        return text, {}

    import numpy as np
    import pandas as pd

    from neohergm.contagion.sir.routes import routes
    from neohergm.graphdb.reading.network import read_graph

    network = read_graph(graph, (), directed=True, links=False).network
    if network.services is None or not network.directed:
        return text, {}
    if not network.services.listed().all():  # Other files gave links too.
        network = read_graph(graph, (), directed=True).network
    origins = np.flatnonzero(network.ids.isin(pd.Index(keys)))
    distances = routes(network, origins, origins[:0], 0).distances
    reached = np.flatnonzero(distances >= 0)
    pairs = zip(network.ids[reached].tolist(), distances[reached].tolist(), strict=True)
    return _FOUND + text.partition(_SEARCH_ENDS)[2], {"reached": [*map(list, pairs)]}
