"""The subgraph that each format's reader returns, and merging subgraphs into one network."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, repeat
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from neohergm.errors import NeohergmError
from neohergm.graph.convert import LINK_DATES, on_requested_day, with_dates
from neohergm.graph.dates import DateOptions
from neohergm.graph.network import Network, from_positions, with_services
from neohergm.readers.settings import ReadSettings
from neohergm.runtime.arrays import Bools, Ints
from neohergm.runtime.text_type import TEXT
from neohergm.services.model import Services

FILTERED = "filtered link"
DANGLING = "dangling link"


@dataclass
class Subgraph:
    """Nodes and links read from one or more files.

    Attributes:
        ids: Unique ids, as text.
        sources, targets: The links, as positions in ``ids``.
        attributes: One row for each of ``ids``, if the format has any.
        dropped: How many links were left out, by reason.
        notes: What else the user should be told.
        aliases: The id behind each other spelling by which a node table may name a node.
        services: What each SBOM or lock file contains. One subgraph has all of those files.
        former_ids: The ids under which an earlier load may have stored a node.
        dated_links: If the file has dates: ``source`` and ``target`` as positions, with ``added``,
            ``removed`` or both, not yet parsed. It may have links that are no longer current.
        created: Dates of creation by id, if the format keeps them apart from the attributes.
    """

    ids: pd.Index[str]
    sources: Ints
    targets: Ints
    attributes: pd.DataFrame | None = None
    directed: bool = True
    dropped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    aliases: dict[str, str] = field(default_factory=dict)
    services: Services | None = None
    former_ids: dict[str, tuple[str, ...]] = field(default_factory=dict)
    dated_links: pd.DataFrame | None = None
    created: pd.Series[Any] | None = None


class SubgraphBuilder:
    """Builds a subgraph one node and link at a time, applying ``--where``."""

    def __init__(self, name: str, settings: ReadSettings, link_columns: Sequence[str]) -> None:
        self.nodes: dict[str, dict[str, Any]] = {}
        self.dropped: Counter[str] = Counter()
        self._name = name
        self._ends: list[str] = []
        self._tests = [(each, each.position(link_columns, name)) for each in settings.conditions]

    def add_node(self, node: str, values: Mapping[str, Any]) -> None:
        """Add a node, or fill in what a known one lacks."""
        if (known := self.nodes.get(node)) is None:
            self.nodes[node] = dict(values)
            return
        for name, value in values.items():
            if known.get(name) is None:
                known[name] = value

    def add_distinct_node(self, node: str, values: dict[str, Any]) -> None:
        """Add a node that its file may repeat, but only with the same values."""
        if self.nodes.setdefault(node, values) != values:
            raise NeohergmError(
                f"{self._name} lists the node {node!r} twice with different values; keep one."
            )

    def add_link(self, source: str, target: str, *values: str) -> None:
        """Add a link with its values of the link columns; its nodes may be added later."""
        # A list, so that every condition records every value.
        if all([test.accepts(values[column]) for test, column in self._tests]):  # noqa: C419
            self._ends += (source, target)
        else:
            self.dropped[FILTERED] += 1

    def attributes(self) -> pd.DataFrame:
        """The nodes' values, indexed by id."""
        ids = pd.Index(list(self.nodes), dtype=TEXT)
        rows = self.nodes.values()
        columns = {
            name: pd.Series(np.fromiter(map(dict.get, rows, repeat(name)), object), ids, object)
            for name in dict.fromkeys(chain.from_iterable(rows))
        }
        return pd.DataFrame(columns, index=ids).dropna(axis=1, how="all").convert_dtypes()

    def subgraph(self) -> Subgraph:
        """The nodes and links so far."""
        ids = pd.Index(list(dict.fromkeys([*self.nodes, *self._ends])), dtype=TEXT)
        ends = ids.get_indexer(pd.Index(self._ends, dtype=TEXT))
        attributes = self.attributes().reindex(ids)
        return Subgraph(ids, ends[0::2], ends[1::2], attributes, dropped=self.dropped)


def is_in(texts: pd.Index[str] | pa.Array, ids: pd.Index[str]) -> Bools:
    """Which texts are among the ids; pandas' ``isin`` makes a Python object of each."""
    return np.asarray(pc.is_in(_in_arrow(texts), _in_arrow(ids)))


def positions_in(texts: pd.Index[str] | pa.Array, ids: pd.Index[str]) -> Ints:
    """Each text's position among the ids, or -1."""
    return np.asarray(pc.index_in(_in_arrow(texts), _in_arrow(ids)).fill_null(-1))


def reindex_rows(table: pd.DataFrame, ids: pd.Index[str]) -> pd.DataFrame:
    """``table.reindex(ids)``, which too would make a Python object of each id."""
    return table.reset_index(drop=True).reindex(positions_in(ids, table.index)).set_axis(ids)


def _in_arrow(texts: pd.Index[str] | pa.Array) -> pa.Array:
    return pc.cast(pa.array(texts), pa.large_string())


def merge(subgraphs: Sequence[Subgraph]) -> Subgraph:
    """One subgraph in which equal ids are one node; an attribute keeps its first value."""
    if len(subgraphs) == 1:
        return subgraphs[0]
    ids = subgraphs[0].ids.append([subgraph.ids for subgraph in subgraphs[1:]]).unique()
    sources, targets, attributes = [], [], None
    directed = any(each.directed and len(each.sources) for each in subgraphs)
    dated: list[pd.DataFrame] = []
    has_dates = any(each.dated_links is not None for each in subgraphs)
    for subgraph in subgraphs:
        positions = ids.get_indexer(subgraph.ids).astype(np.int32)
        sources.append(positions[subgraph.sources])
        targets.append(positions[subgraph.targets])
        if has_dates:
            dated.append(_dated_links(subgraph, positions, directed and not subgraph.directed))
        if directed and not subgraph.directed:  # Among directed links, these run both ways.
            sources, targets = [*sources, targets[-1]], [*targets, sources[-1]]
        if subgraph.attributes is not None:
            attributes = overlay(reindex_rows(subgraph.attributes, ids), attributes)
    return Subgraph(
        ids,
        np.concatenate(sources),
        np.concatenate(targets),
        attributes,
        directed or all(subgraph.directed for subgraph in subgraphs),
        sum((subgraph.dropped for subgraph in subgraphs), Counter()),
        [note for subgraph in subgraphs for note in subgraph.notes],
        {alias: node for subgraph in subgraphs for alias, node in subgraph.aliases.items()},
        next((subgraph.services for subgraph in subgraphs if subgraph.services), None),
        {node: names for each in subgraphs for node, names in each.former_ids.items()},
        pd.concat(dated, ignore_index=True) if dated else None,
        next((each.created for each in subgraphs if each.created is not None), None),
    )


def _dated_links(subgraph: Subgraph, positions: Ints, both_ways: bool) -> pd.DataFrame:
    """Its links between the nodes at ``positions``; if it has no dates, they always existed."""
    links = subgraph.dated_links
    if links is None:
        links = pd.DataFrame({"source": subgraph.sources, "target": subgraph.targets})
    links = links.astype({name: object for name in LINK_DATES if name in links})
    links = links.assign(source=positions[links["source"]], target=positions[links["target"]])
    turned = links.rename(columns={"source": "target", "target": "source"})
    return pd.concat([links, turned]) if both_ways else links


def overlay(under: pd.DataFrame, over: pd.DataFrame | None) -> pd.DataFrame:
    """Combine two tables with the same ids; ``under`` fills the missing values of ``over``."""
    if over is None:
        return under
    columns = dict(under.items())
    for name, values in over.items():
        if name in columns:
            both = values.astype(object).where(values.notna(), columns[name].astype(object))
            columns[name] = both.convert_dtypes()
        else:
            columns[name] = values
    return pd.DataFrame(columns, index=under.index)


def to_network(subgraph: Subgraph, directed: bool | None, dates: DateOptions) -> Network:
    """The simple graph of a subgraph, with its history, or as of the day that ``dates`` names."""
    if directed and not subgraph.directed:
        raise NeohergmError("The file contains an undirected graph, which cannot be made directed.")
    attributes = subgraph.attributes
    if attributes is not None and "id" in attributes.columns:
        attributes = attributes.rename(columns={"id": "original_id"})
    directed = subgraph.directed and directed is not False
    network = from_positions(
        subgraph.ids, subgraph.sources, subgraph.targets, attributes, directed=directed
    )
    network = with_services(network, subgraph.services)
    # A stored node stays where it is if its id is still in use.
    former_ids = {
        node: unused
        for node, names in subgraph.former_ids.items()
        if (unused := tuple(name for name in names if name not in network.ids))
    }
    dropped = dict(subgraph.dropped + Counter(network.dropped))
    network = replace(network, dropped=dropped, former_ids=former_ids)
    if (links := subgraph.dated_links) is not None:
        positions = network.ids.get_indexer(subgraph.ids)
        values = {name: links[name] for name in LINK_DATES if name in links}
        if subgraph.created is not None:
            values["created"] = subgraph.created.reindex(network.ids)
        ends = positions[links["source"]], positions[links["target"]]
        network = with_dates(network, *ends, values, dates)
    return on_requested_day(network, dates)
