"""GraphML, as NetworkX, igraph, Gephi, yEd and Neo4j write it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from neohergm.errors import NeohergmError, argument, counted
from neohergm.graph.convert import ID_COLUMNS
from neohergm.readers.files.document import Document
from neohergm.readers.files.fields import Malformed, plain, required
from neohergm.readers.interface import GraphFormat
from neohergm.readers.settings import ReadSettings, column_position
from neohergm.readers.subgraph import Subgraph, SubgraphBuilder

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_TRUTH = {"true": True, "1": True, "false": False, "0": False}
_TYPES: dict[str, Callable[[str], object]] = {
    "boolean": lambda text: _TRUTH[text.lower()],
    **dict.fromkeys(("int", "integer", "long"), int),
    **dict.fromkeys(("float", "double"), float),
}


@dataclass(frozen=True)
class _Key:
    name: str
    type: str
    default: str


def read(document: Document, settings: ReadSettings) -> Subgraph:
    """The nodes and edges of all the file's graphs, nested ones too."""
    root, name = document.element, document.name
    if root.find("graph") is None:
        raise Malformed("it has no graph")
    if root.find(".//hyperedge") is not None:
        raise NeohergmError(f"{name} has hyperedges, but a link must join exactly two nodes.")
    node_keys, edge_keys = _keys(root, "node"), _keys(root, "edge")
    builder = SubgraphBuilder(name, settings, [key.name for key in edge_keys.values()])
    ids = _add_nodes(builder, root, node_keys, name, settings)
    edges = []
    for graph in root.iter("graph"):
        default = (
            "false" if graph.get("edgedefault", "").strip().lower() == "undirected" else "true"
        )
        for edge in graph.findall("edge"):
            ends = [required(edge.attrib, end, "an edge") for end in ("source", "target")]
            directed = _TRUTH.get(edge.get("directed", default).strip().lower(), True)
            edges.append(([ids.get(end, end) for end in ends], directed, _data(edge, edge_keys)))
    any_directed = any(directed for _, directed, _ in edges) or not edges
    for (source, target), directed, values in edges:
        builder.add_link(source, target, *values.values())
        if any_directed and not directed and source != target:
            builder.add_link(target, source, *values.values())
    subgraph = builder.subgraph()
    subgraph.directed = any_directed
    if undeclared := len(subgraph.ids) - len(builder.nodes):
        subgraph.notes.append(f"{name} has {counted(undeclared, 'id')} found only in its edges.")
    return subgraph


def _keys(root: Element, owner: str) -> dict[str, _Key]:
    return {
        required(key.attrib, "id", "a key"): _Key(
            plain(key.get("attr.name") or key.attrib["id"]),
            key.get("attr.type", "string").strip().lower(),
            plain(key.findtext("default", "")),
        )
        for key in root.findall("key")
        if key.get("for", "all") in (owner, "all") and "yfiles.type" not in key.attrib
    }


def _data(element: Element, keys: dict[str, _Key]) -> dict[str, str]:
    given = {
        data.get("key", "").strip(): plain(data.text or "") for data in element.findall("data")
    }
    return {key_id: given.get(key_id, key.default) for key_id, key in keys.items()}


def _add_nodes(
    builder: SubgraphBuilder,
    root: Element,
    keys: dict[str, _Key],
    name: str,
    settings: ReadSettings,
) -> dict[str, str]:
    """Add the nodes, and return the id that stands for each of the file's own."""
    nodes = [
        (required(node.attrib, "id", "a node"), _data(node, keys)) for node in root.iter("node")
    ]
    id_key = _id_key(nodes, keys, name, settings)
    ids = {}
    for own_id, data in nodes:
        node = ids[own_id] = own_id if id_key is None else data.pop(id_key)
        if not node:
            raise NeohergmError(
                f"The node {own_id!r} of {name} has no value for {argument('id')} to use."
            )
        values = {keys[key].name: _typed(text, keys[key]) for key, text in data.items() if text}
        builder.add_distinct_node(node, values)
    return ids


def _id_key(
    nodes: list[tuple[str, dict[str, str]]],
    keys: dict[str, _Key],
    name: str,
    settings: ReadSettings,
) -> str | None:
    """The attribute that holds the ids: igraph and Neo4j number the nodes n0, n1 and so on."""
    by_name = {key.name: key_id for key_id, key in keys.items()}
    if settings.id is not None and (settings.id != "id" or "id" in by_name):
        what = f"node attribute in {name} named"
        return list(by_name.values())[column_position(settings.id, by_name, what)]
    if settings.id is None and all(own[0] == "n" and own[1:].isdigit() for own, _ in nodes):
        for key in (by_name[each] for each in ID_COLUMNS if each in by_name):
            if len({data[key] for _, data in nodes} - {""}) == len(nodes):
                return key
    return None


def _typed(text: str, key: _Key) -> object:
    try:
        return _TYPES.get(key.type, str)(text)
    except (KeyError, ValueError):
        raise Malformed(f"{key.name!r} is declared {key.type} but holds {text[:40]!r}") from None


FORMAT = GraphFormat("GraphML", lambda document: document.element.tag == "graphml", read)
