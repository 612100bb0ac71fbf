"""Networks from the objects of pandas, SciPy, NetworkX and igraph."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from neohergm.errors import NeohergmError, listed
from neohergm.graph.network import (
    Network,
    from_links,
    from_positions,
    link_positions,
    with_services,
)

NetworkLike: TypeAlias = Any
"""Whatever :func:`as_network` takes."""

LINK_COLUMNS = (
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("package", "dependency"),
    ("node_1", "node_2"),
)
ID_COLUMNS = ("id", "name")


def as_network(
    links: NetworkLike, nodes: pd.DataFrame | None = None, *, directed: bool | None = None
) -> Network:
    """Make a :class:`Network`. Every analysis does this to its first argument.

    >>> import pandas as pd, neohergm
    >>> links = pd.DataFrame({"source": ["app", "lib"], "target": ["lib", "libc"]})
    >>> nodes = pd.DataFrame({"id": ["app", "lib", "libc"], "size": [3, 20, 900]})
    >>> neohergm.as_network(links, nodes)
    <Network: 3 nodes, 2 directed links>

    Args:
        links: A DataFrame with ``source`` and ``target`` columns, a list of pairs, a square SciPy
            or NumPy matrix, a NetworkX or igraph graph with its node attributes, or a Network.
        nodes: Attributes, with the ids in an ``id`` or ``name`` column or else in the index. For
            a matrix, one row for each of its rows, in the same order.
        directed: By default a graph keeps its own direction, and anything else is directed.
    """
    table = None if nodes is None else _indexed(nodes)
    if isinstance(links, list | tuple):
        if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in links):
            raise NeohergmError("A list of links must hold (source, target) pairs.")
        links = pd.DataFrame(links, columns=["source", "target"])
    if isinstance(links, pd.DataFrame):
        source, target = _link_columns(links)
        _check_overlap(table, pd.concat([links[source], links[target]]))
        return from_links(links[source], links[target], table, directed=directed is not False)
    if sparse.issparse(links) or isinstance(links, np.ndarray):
        return _from_matrix(links, table, directed is not False)
    return _changed(_from_graph(links), table, directed)


def _from_graph(graph: Any) -> Network:
    if isinstance(graph, Network):
        return graph
    libraries = {kind.__module__.partition(".")[0] for kind in type(graph).__mro__}
    if "networkx" in libraries:
        ids = list(graph.nodes)
        position = {node: place for place, node in enumerate(ids)}
        pairs = [(position[source], position[target]) for source, target in graph.edges()]
        table = pd.DataFrame([graph.nodes[node] for node in ids], index=range(len(ids)))
    elif "igraph" in libraries:
        columns = {name: graph.vs[name] for name in graph.vs.attributes()}
        ids = columns.pop("name", list(range(graph.vcount())))
        pairs = graph.get_edgelist()
        table = pd.DataFrame(columns, index=range(len(ids)))
    else:
        raise NeohergmError(
            f"A {type(graph).__name__} is not a network; pass a DataFrame of links, a matrix, or "
            "a NetworkX or igraph graph, or open a file with neohergm.read()."
        )
    ends = np.array(pairs, np.int64).reshape(-1, 2)
    return from_positions(ids, ends[:, 0], ends[:, 1], table, directed=graph.is_directed())


def _changed(network: Network, table: pd.DataFrame | None, directed: bool | None) -> Network:
    """The network with further attributes, or without its direction."""
    if directed and not network.directed:
        raise NeohergmError("An undirected graph cannot be made directed; leave 'directed' unset.")
    if directed is False and network.directed:
        sources, targets = link_positions(network)
        plain = from_positions(network.ids, sources, targets, network.attributes, directed=False)
        network = with_services(plain, network.services)
    if table is None:
        return network
    _check_overlap(table, network.ids)
    links = network.links()
    own = network.attributes.drop(columns=table.columns, errors="ignore")
    joined = from_links(
        links["source"], links["target"], own.join(table, how="outer"), directed=network.directed
    )
    return with_services(replace(joined, dropped=network.dropped), network.services)


def _check_overlap(table: pd.DataFrame | None, ids: pd.Index[Any] | pd.Series[Any]) -> None:
    """Catch ids that are numbers in one table and text in the other, or in a column not found."""
    if table is not None and len(table) and len(ids) and not ids.isin(table.index).any():
        raise NeohergmError(
            f"None of the ids in the links (such as {ids.tolist()[0]!r}) is in the node table "
            f"(which has {table.index.tolist()[0]!r}); give it an 'id' column of the same type."
        )


def _from_matrix(matrix: Any, table: pd.DataFrame | None, directed: bool) -> Network:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise NeohergmError(f"An adjacency matrix must be square, not of shape {matrix.shape}.")
    size = matrix.shape[0]
    if table is not None and len(table) != size:
        raise NeohergmError(f"The matrix has {size:,} rows but the node table has {len(table):,}.")
    if pd.isna(sparse.coo_array(matrix).data if sparse.issparse(matrix) else matrix).any():
        raise NeohergmError(
            "The adjacency matrix has missing entries; put 0 where there is no link."
        )
    sources, targets = matrix.nonzero()
    ids = np.arange(size) if table is None else table.index
    network = from_positions(ids, sources, targets, table, directed=directed)
    # A symmetric matrix lists every link twice by its nature: those are no repeats.
    loops = {why: count for why, count in network.dropped.items() if why == "self-loop"}
    return replace(network, dropped=loops)


def _by_lower_name(table: pd.DataFrame) -> dict[str, Any]:
    return {str(column).strip().lower(): column for column in table.columns}


def _link_columns(links: pd.DataFrame) -> tuple[Any, Any]:
    columns = _by_lower_name(links)
    for source, target in LINK_COLUMNS:
        if source in columns and target in columns:
            return columns[source], columns[target]
    if links.shape[1] == 2:
        first, second = links.columns
        names = list(columns)
        backwards = any(
            names[0] == target or names[-1] == source for source, target in LINK_COLUMNS
        )
        return (second, first) if backwards else (first, second)
    raise NeohergmError(
        f"The links need columns named 'source' and 'target', but have {listed(links.columns)}."
    )


def _indexed(nodes: pd.DataFrame) -> pd.DataFrame:
    if not isinstance(nodes, pd.DataFrame):
        raise NeohergmError(f"nodes must be a DataFrame, not a {type(nodes).__name__}.")
    if str(nodes.index.name).lower() in ID_COLUMNS:
        return nodes
    columns = _by_lower_name(nodes)
    for name in ID_COLUMNS:
        if name in columns:
            return nodes.set_index(columns[name])
    return nodes
