"""JSON, TOML, XML and YAML, parsed within the limits."""

from __future__ import annotations

import io
import json
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import orjson

from neohergm.errors import NeohergmError
from neohergm.files import limits
from neohergm.files.decoding import parse_encoding, read_text
from neohergm.files.fields import Record
from neohergm.files.limits import LimitExceeded
from neohergm.files.source import HEAD_BYTES, DamagedFile, Source

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_NOT_SPACE = re.compile(r"\S")
_NEITHER_QUOTE_NOR_BRACKET = bytes(set(range(256)).difference(b'"[]{}'))
_YAML_NULLS = ("", "~", "null")
_YAML_NODE_BYTES = 32  # About what an empty value would take in memory, if it were copied.


def invalid(source: Source, language: str, cause: object) -> DamagedFile:
    """The error for a syntax error."""
    problem = f"is not valid {language} ({' '.join(str(cause).split())[:160]})"
    return DamagedFile(
        f"{source.name} {problem}; fix it, or get a complete copy if it was cut short.",
        f"it {problem}",
    )


def too_deep(source: Source) -> LimitExceeded:
    """The error for nesting past the limit."""
    return LimitExceeded(
        f"{source.name} is nested over {limits.MAX_DEPTH} levels deep, which is past the limit."
    )


def parse_json(source: Source, content: str | None = None, **options: Any) -> Any:
    """The value in a JSON file; ``content`` is its text, if that has been read already."""
    content = read_text(source) if content is None else content
    with _checked_json(source, content):
        return json.loads(content, **options)


def parse_large_json(source: Source, content: str) -> Any:
    """As :func:`parse_json`, in a third of the time; a whole number past 64 bits is rounded."""
    with _checked_json(source, content):
        try:
            return orjson.loads(content)
        except orjson.JSONDecodeError:  # Python's own parser takes NaN, and names faults better.
            return json.loads(content)


def parse_json_sequence(source: Source) -> list[Any]:
    """The values in a file that has one after another, or a list of them."""
    values, end, content = [], 0, read_text(source)
    with _checked_json(source, content):
        while start := _NOT_SPACE.search(content, end):
            value, end = json.JSONDecoder().raw_decode(content, start.start())
            values += value if isinstance(value, list) else [value]
    return values


@contextmanager
def _checked_json(source: Source, content: str) -> Iterator[None]:
    if len(content) > HEAD_BYTES or content.count("{") + content.count("[") > limits.MAX_DEPTH:
        unescaped = content.encode()
        if b"\\" in unescaped:
            unescaped = unescaped.replace(b"\\\\", b"").replace(b'\\"', b"")
        check_brackets(source, unescaped)
    try:
        yield
    except json.JSONDecodeError as error:
        cause = error.msg.removesuffix(" at").lower()
        location = f"line {error.lineno:,}, column {error.colno:,}"
        raise invalid(source, "JSON", f"{cause} in {location}") from None
    except NeohergmError:
        raise
    except ValueError:
        raise invalid(source, "JSON", "a number has thousands of digits") from None


def check_brackets(source: Source, content: bytes) -> None:
    """Refuse a text whose square and curly brackets, outside quotes, nest past the limit."""
    marks = np.frombuffer(content.translate(None, _NEITHER_QUOTE_NOR_BRACKET), np.uint8)
    is_quote = marks == ord('"')
    brackets = marks[~(is_quote | np.logical_xor.accumulate(is_quote))] | 32  # "[" | 32 is "{".
    steps = np.where(brackets == ord("{"), np.int8(1), np.int8(-1))
    if np.cumsum(steps, dtype=np.int32).max(initial=0) > limits.MAX_DEPTH:
        raise too_deep(source)


def parse_toml(source: Source) -> Record:
    """The tables in a TOML file."""
    content = re.sub(r"\r+\n?", "\n", read_text(source))
    # The parser's time grows with the square of the depth of a dotted key.
    if re.search(rf"(?m)^[ \t\[]*+(?:[^.=\n#]*+\.){{{limits.MAX_DEPTH}}}", content):
        raise too_deep(source)
    try:
        document = tomllib.loads(content)
    except RecursionError:
        raise too_deep(source) from None
    except ValueError as error:
        raise invalid(source, "TOML", error) from None
    level: list[Any] = [document]
    for _ in range(limits.MAX_DEPTH):
        children = (each.values() if isinstance(each, dict) else each for each in level)
        level = [each for values in children for each in values if isinstance(each, dict | list)]
    if level:
        raise too_deep(source)
    return document


def parse_xml(source: Source) -> Element:
    """The root of an XML file, with namespaces removed from the tags."""
    from defusedxml import DefusedXmlException, ElementTree

    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", source.head)
    # A file that really is in UTF-16 would not have matched.
    if declared and source.encoding is None and not declared[1].lower().startswith(b"utf"):
        source.encoding = parse_encoding(declared[1].decode())
    depth = 0
    try:
        events = ElementTree.iterparse(io.StringIO(read_text(source).lstrip()), ("start", "end"))
        for event, element in events:
            depth += 1 if event == "start" else -1
            if depth > limits.MAX_DEPTH:
                raise too_deep(source)
            if event == "end":
                element.tag = element.tag.rpartition("}")[2]
    except DefusedXmlException:
        raise LimitExceeded(
            f"{source.name} declares XML entities, which can hide a bomb or read other files; "
            "remove its DOCTYPE."
        ) from None
    except ElementTree.ParseError as error:
        raise invalid(source, "XML", error) from None
    root: Element = element
    return root


@dataclass
class _YamlNode:
    """A value, with the size and depth that it would have with its aliases expanded."""

    value: Any
    anchor: str | None = None
    size: int = _YAML_NODE_BYTES
    depth: int = 0
    children: list[Any] = field(default_factory=list)


def parse_yaml(source: Source) -> Any:
    """The value of a YAML file's last document; pnpm puts one about itself before the project's."""
    documents = parse_yaml_documents(source, read_text(source))
    return documents[-1] if documents else None


def parse_yaml_documents(source: Source, content: str) -> list[Any]:
    """The documents in a YAML text, built from libyaml's events so that aliases can be counted.

    Every scalar stays text, so the version ``1.10`` is not the number 1.1, and tags are ignored.
    """
    import yaml

    # YAML ends a plain key at 1,024 characters, and older Yarn wrote longer ones.
    content = re.sub(r'(?m)^("[^"\n]{1000,}+"):(?=\r?$)', r"? \1\n:", content)
    file_size = min(len(content), source.budget.compressed)
    max_size = limits.FREE_BYTES + limits.MAX_EXPANSION_RATIO * file_size
    anchors: dict[str, _YamlNode] = {}
    stack = [_YamlNode([])]
    try:
        for event in yaml.parse(content, getattr(yaml, "CBaseLoader", yaml.BaseLoader)):
            if isinstance(event, yaml.ScalarEvent):
                value = None if event.value in _YAML_NULLS and not event.style else event.value
                node = _YamlNode(value, event.anchor, _YAML_NODE_BYTES + len(event.value))
            elif isinstance(event, yaml.CollectionStartEvent):
                is_mapping = isinstance(event, yaml.MappingStartEvent)
                stack.append(_YamlNode({} if is_mapping else [], event.anchor))
                if len(stack) > limits.MAX_DEPTH + 1:
                    raise too_deep(source)
                continue
            elif isinstance(event, yaml.CollectionEndEvent):
                node = _finish_collection(stack.pop(), source)
            elif isinstance(event, yaml.AliasEvent):
                if event.anchor not in anchors:
                    raise invalid(source, "YAML", f"*{event.anchor} names nothing that came before")
                node = anchors[event.anchor]
            else:
                continue
            if node.anchor:
                anchors[node.anchor] = node
            parent = stack[-1]
            parent.children.append(node.value)
            parent.size += node.size
            parent.depth = max(parent.depth, node.depth + 1)
            if parent.depth > limits.MAX_DEPTH + 1:
                raise too_deep(source)
            if parent.size > max_size:
                raise LimitExceeded(
                    f"With its aliases written out, {source.name} is over "
                    f"{limits.MAX_EXPANSION_RATIO} times its size, which is past the limit."
                )
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        location = f" in line {mark.line + 1:,}, column {mark.column + 1:,}" if mark else ""
        raise invalid(source, "YAML", f"{getattr(error, 'problem', error)}{location}") from None
    return [each for each in stack[0].children if each is not None]


def _finish_collection(node: _YamlNode, source: Source) -> _YamlNode:
    if isinstance(node.value, list):
        node.value = node.children
        return node
    for key, value in zip(node.children[::2], node.children[1::2], strict=True):
        if isinstance(key, dict | list):
            raise invalid(source, "YAML", "a key is not text")
        if key == "<<":  # A merge key: the mapping's own entries take precedence.
            for other in value if isinstance(value, list) else [value]:
                for name in other if isinstance(other, dict) else ():
                    node.value.setdefault(name, other[name])
        else:
            node.value[key or ""] = value
    return node
