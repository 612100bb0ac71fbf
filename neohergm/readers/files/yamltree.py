"""YAML, parsed by libyaml and built within the limits.

Every scalar stays text, so the version ``1.10`` is not the number 1.1, and no tag makes an object.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

import yaml

from neohergm.errors import NeohergmError
from neohergm.readers import limits
from neohergm.readers.files.decoding import whole_text
from neohergm.readers.files.parsers import invalid, too_deep
from neohergm.readers.files.source import Source

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = ("", "~", "null")
_NODE_BYTES = 32  # What an empty value counts for: about its cost in memory, were it copied.


@dataclass
class _Node:
    """A value, with its size and depth once its aliases are written out."""

    value: Any
    anchor: str | None = None
    size: int = _NODE_BYTES
    depth: int = 0
    items: list[Any] = field(default_factory=list)


def parse_yaml(source: Source) -> Any:
    """The value of a file's last document; pnpm puts one about itself before the project's."""
    # YAML ends a plain key at 1,024 characters, and older Yarn wrote longer ones.
    content = re.sub(r'(?m)^("[^"\n]{1000,}+"):(?=\r?$)', r"? \1\n:", whole_text(source))
    most = limits.FREE_BYTES + limits.EXPANSION * len(content)
    anchors: dict[str, _Node] = {}
    opened = [_Node([])]
    try:
        for event in yaml.parse(content, _LOADER):
            if isinstance(event, yaml.ScalarEvent):
                value = None if event.value in _NULLS and not event.style else event.value
                node = _Node(value, event.anchor, _NODE_BYTES + len(event.value))
            elif isinstance(event, yaml.CollectionStartEvent):
                is_mapping = isinstance(event, yaml.MappingStartEvent)
                opened.append(_Node({} if is_mapping else [], event.anchor))
                if len(opened) > limits.DEPTH + 1:
                    raise too_deep(source)
                continue
            elif isinstance(event, yaml.CollectionEndEvent):
                node = _closed(opened.pop(), source)
            elif isinstance(event, yaml.AliasEvent):
                if event.anchor not in anchors:
                    raise invalid(source, "YAML", f"*{event.anchor} names nothing that came before")
                node = anchors[event.anchor]
            else:
                continue
            if node.anchor:
                anchors[node.anchor] = node
            parent = opened[-1]
            parent.items.append(node.value)
            parent.size += node.size
            parent.depth = max(parent.depth, node.depth + 1)
            if parent.depth > limits.DEPTH + 1:
                raise too_deep(source)
            if parent.size > most:
                raise NeohergmError(
                    f"The aliases of {source.name} expand it over {limits.EXPANSION} times, "
                    "as those of a bomb do, which is past the limit."
                )
    except yaml.YAMLError as error:
        raise invalid(source, "YAML", error) from None
    return next((each for each in reversed(opened[0].items) if each is not None), None)


def _closed(node: _Node, source: Source) -> _Node:
    if isinstance(node.value, list):
        node.value = node.items
        return node
    for key, value in zip(node.items[::2], node.items[1::2], strict=True):
        if isinstance(key, dict | list):
            raise invalid(source, "YAML", "a key is not text")
        if key == "<<":
            for other in value if isinstance(value, list) else [value]:
                node.value = {**other, **node.value} if isinstance(other, dict) else node.value
        else:
            node.value[key or ""] = value
    return node
