"""A Bloom perspective: colour by block, size by systemicness, and the saved queries as phrases."""

from __future__ import annotations

import re
import uuid
from collections.abc import Iterable, Mapping
from typing import Any

from neohergm.graphdb.connection import StoredGraph, quote
from neohergm.graphdb.names import Names
from neohergm.graphdb.queries.answers import current_runs, no_run
from neohergm.graphdb.queries.templates import (
    NODE_PARAMETERS,
    SavedQuery,
    adapt,
    saved_queries,
    without_heading,
)
from neohergm.presentation.colours import block_colour

_BLOOM_VERSION = "2.6.0"
_GREY = "#a5abb6"
_SAMPLED_NODES = 1000
_DATA_TYPES = {bool: "boolean", int: "bigint", float: "number", str: "string", list: "array"}
_OUR_PROPERTIES = {
    "fit": {"hergmBlock": "bigint", "hergmBlockProbability": "number"},
    "systemicness": {"hergmSystemicness": "bigint"},
    "protect": {"hergmProtectionRank": "bigint"},
}

# Bloom draws only the nodes and relationships that a phrase returns.
_DRAWING = """WITH collect(p) AS shown
UNWIND shown AS p
OPTIONAL MATCH (p)-[link:DEPENDS_ON]->(other)
WHERE other IN shown
RETURN p, link"""


def graph_perspective(graph: StoredGraph) -> dict[str, Any]:
    """The perspective for a graph's own names and properties, and its current runs."""
    kinds = current_runs(graph).keys()
    if not kinds & _OUR_PROPERTIES.keys():
        raise no_run(graph, "fit", "systemicness")
    nodes = f"MATCH (p:{quote(graph.label)})"
    ((blocks, reach),) = graph.query(
        f"{nodes} RETURN collect(DISTINCT p.hergmBlock), max(p.hergmSystemicness)"
    )
    samples = graph.query(
        f"{nodes} WITH p LIMIT {_SAMPLED_NODES} UNWIND keys(p) AS name "
        "RETURN name, head(collect(p[name])) ORDER BY name"
    )
    properties = {name: _DATA_TYPES[type(v)] for name, v in samples if type(v) in _DATA_TYPES}
    return perspective(graph.names, properties, kinds, sorted(blocks), reach or 0)


def perspective(
    names: Names,
    properties: Mapping[str, str],
    kinds: Iterable[str],
    blocks: Iterable[int],
    reach: float,
) -> dict[str, Any]:
    """The perspective as Bloom exports one.

    Args:
        names: The graph's label, relationship type and key.
        properties: Bloom's data type for each of the nodes' properties.
        kinds: The kinds of run that the graph has.
        blocks: The block numbers to colour.
        reach: The systemicness of the largest node.
    """
    kinds = set(kinds)
    types = {names.key: "string"}
    for kind in sorted(kinds):
        types |= _OUR_PROPERTIES.get(kind, {})
    types |= properties
    rules = [_colour_rule(block) for block in blocks]
    if reach > 0:
        rules.append(_size_rule(types["hergmSystemicness"], reach))
    label, relationship = names.label, names.relationship
    return {
        "name": f"neohergm: {label}",
        "id": str(uuid.uuid5(uuid.NAMESPACE_OID, repr(("neohergm", *names)))),
        "version": _BLOOM_VERSION,
        "createdAt": 0,
        "lastEditedAt": 0,
        "categories": [_category(names, types, rules)],
        "labels": {
            label: [
                {"propertyKey": name, "type": label, "dataType": data_type}
                for name, data_type in types.items()
            ]
        },
        "relationshipTypes": [
            {"id": relationship, "name": relationship, "properties": [], "color": _GREY, "size": 1}
        ],
        "palette": {"colors": [block_colour(block) for block in range(1, 15)], "currentIndex": 0},
        "templates": [
            _phrase(query, number, names, types[names.key])
            for number, query in enumerate(saved_queries().values(), 1)
            if query.phrase and kinds.issuperset(query.needs)
        ],
        "sceneActions": [],
        "hiddenRelationshipTypes": [],
        "hiddenCategories": [],
        "hideUncategorisedData": True,
        "isAuto": False,
        "parentPerspectiveId": False,
        "metadata": {
            "pathSegments": [{"source": label, "relationshipType": relationship, "target": label}],
            "indexes": [],
            "stats": {"labels": {}, "relationshipTypes": {}},
        },
    }


def _category(names: Names, types: Mapping[str, str], rules: list[Any]) -> dict[str, Any]:
    return {
        "id": 1,
        "name": names.label,
        "labels": [names.label],
        "properties": [
            {"name": name, "exclude": False, "dataType": data_type}
            for name, data_type in types.items()
        ],
        "createdAt": 0,
        "lastEditedAt": 0,
        "color": _GREY,
        "size": 1,
        "icon": "no-icon",
        "captionKeys": [names.key],
        "styleRules": rules,
    }


def _rule(**fields: Any) -> dict[str, Any]:
    """A style rule; Bloom's own carry every field, used or not."""
    unused = dict.fromkeys(("color", "minColor", "midColor", "maxColor"), _GREY)
    sizes = {"size": 1, "minSize": 1, "maxSize": 4}
    return fields | {name: each for name, each in (sizes | unused).items() if name not in fields}


def _colour_rule(block: int) -> dict[str, Any]:
    return _rule(
        id=f"rule:block{block}",
        type="single",
        basedOn="hergmBlock_bigint",
        condition="equals",
        conditionValue=str(block),
        rangeValue=str(block),
        applyColor=True,
        applySize=False,
        color=block_colour(block),
    )


def _size_rule(data_type: str, reach: float) -> dict[str, Any]:
    return _rule(
        id="rule:systemicness",
        type="range",
        basedOn=f"hergmSystemicness_{data_type}",
        applyColor=False,
        applySize=True,
        minPoint="0",
        maxPoint=str(reach),
        minSizeValue="0",
        maxSizeValue=str(reach),
        valuesMapper=[],
        existingValues=[],
    )


def _phrase(query: SavedQuery, number: int, names: Names, key_type: str) -> dict[str, Any]:
    """The query with its table replaced by the nodes that it lists and the links among them."""
    asked = re.findall(r"\$(\w+)", query.phrase)
    search = without_heading(query.text).rpartition("\nRETURN ")[0]
    cypher = adapt(f"{search}\n{_DRAWING}", names, sent=asked)
    return {
        "name": query.summary.rstrip("."),
        "id": f"tmpl:{number}",
        "createdAt": 0,
        "text": query.phrase,
        # Bloom would take a "$name" in a comment for a parameter.
        "cypher": re.sub(r" // \$\w+: [\w' ]+$", "", cypher, flags=re.MULTILINE),
        "params": [_parameter(name, names, key_type) for name in asked],
        "hasCypherErrors": False,
    }


def _parameter(name: str, names: Names, key_type: str) -> dict[str, Any]:
    is_node = name in NODE_PARAMETERS
    return {
        "name": f"${name}",
        "dataType": "String" if is_node and key_type == "string" else "Integer",
        "collapsed": False,
        "suggestionLabel": names.label,
        "suggestionProp": names.key if is_node else "hergmBlock",
        "suggestionBoolean": False,
        "cypher": None,
    }
