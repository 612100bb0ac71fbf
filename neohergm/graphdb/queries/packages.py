"""From the package that a user names to the keys of the nodes that a saved query starts at."""

from __future__ import annotations

import re
from typing import Any

from neohergm.errors import NeohergmError, warn
from neohergm.graphdb.connection import StoredGraph


def stored_keys(graph: StoredGraph, parameter: str, text: str) -> list[Any]:
    """The keys that the text fits, in any of a package's short forms or as a service's name."""
    definition = graph.definition
    key, nodes = definition.key_of("p"), f"MATCH {definition.node('p')}"
    candidates = [text, int(text)] if re.fullmatch(r"-?[0-9]{1,18}", text) else [text]
    found = graph.read(f"{nodes} WHERE {key} IN $keys RETURN {key} LIMIT 2", keys=candidates)
    if found:
        return [text if any(record[0] == text for record in found) else found[0][0]]

    import pandas as pd

    from neohergm.graph.package_names import ambiguity, matching, suggestion, telling_part
    from neohergm.graphdb.services.records import roots_of
    from neohergm.runtime.text_type import TEXT

    def containing(part: str) -> pd.Index[str]:
        [(keys,)] = graph.read(
            f"{nodes} WITH {key} AS key WHERE key IS :: STRING AND toLower(key) CONTAINS $part "
            "RETURN collect(key)",
            part=part,
        )
        texts: pd.Index[str] = pd.Index(sorted(keys), dtype=TEXT)
        return texts

    near = containing(telling_part(text))
    if keys := near[matching(near, text)].tolist():
        if doubt := ambiguity(text, keys):
            warn(doubt)
        return list(keys)
    if roots := roots_of(graph, text):
        return roots
    hint = suggestion(containing(""), text) or f"give {parameter}=KEY with one that exists."
    raise NeohergmError(f"No {definition.label} node has the {definition.key} {text!r}; {hint}")
