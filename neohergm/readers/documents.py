"""JSON, TOML and XML, parsed within limits, and the checks on their shape."""

from __future__ import annotations

import io
import json
import re
import tomllib
import unicodedata
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from neohergm.errors import NeohergmError
from neohergm.readers import limits
from neohergm.readers.decoding import whole_text
from neohergm.readers.settings import parse_encoding
from neohergm.readers.sources import Source

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

Record: TypeAlias = dict[str, Any]

_JSON_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_LONE_SURROGATE = re.compile("[\ud800-\udfff]")


class Malformed(Exception):
    """A document's parts are not of the kind that its format prescribes."""


def parse_json(source: Source, **options: Any) -> Any:
    """The value in a JSON file."""
    content = whole_text(source)
    signs = np.frombuffer(_JSON_STRING.sub("", content).encode(), np.uint8) | np.uint8(32)
    brackets = signs[(signs == ord("{")) | (signs == ord("}"))]  # "[" | 32 is "{".
    if np.cumsum(np.where(brackets == ord("{"), 1, -1)).max(initial=0) > limits.DEPTH:
        raise _too_deep(source)
    try:
        return json.loads(content, **options)
    except json.JSONDecodeError as error:
        cause = error.msg.removesuffix(" at").lower()
        raise _invalid(source, "JSON", f"{cause} in line {error.lineno:,}") from None
    except NeohergmError:
        raise
    except ValueError:
        raise _invalid(source, "JSON", "a number has thousands of digits") from None


def parse_toml(source: Source) -> Record:
    """The tables in a TOML file."""
    content = re.sub(r"\r+\n?", "\n", whole_text(source))
    # The parser's time grows with the square of the depth of a dotted key.
    if re.search(rf"(?m)^[ \t\[]*+(?:[^.=\n#]*+\.){{{limits.DEPTH}}}", content):
        raise _too_deep(source)
    try:
        return tomllib.loads(content)
    except RecursionError:
        raise _too_deep(source) from None
    except ValueError as error:
        raise _invalid(source, "TOML", error) from None


def parse_xml(source: Source) -> Element:
    """The root of an XML file, with namespaces taken off the tags."""
    from defusedxml import DefusedXmlException, ElementTree

    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", source.head)
    # A file that is truly in UTF-16 would not have matched.
    if declared and source.encoding is None and not declared[1].lower().startswith(b"utf"):
        source.encoding = parse_encoding(declared[1].decode())
    depth = 0
    try:
        events = ElementTree.iterparse(io.StringIO(whole_text(source).lstrip()), ("start", "end"))
        for event, element in events:
            depth += 1 if event == "start" else -1
            if depth > limits.DEPTH:
                raise _too_deep(source)
            if event == "end":
                element.tag = element.tag.rpartition("}")[2]
    except DefusedXmlException:
        raise NeohergmError(
            f"{source.name} declares XML entities, which can hide a bomb or read other files; "
            "remove its DOCTYPE."
        ) from None
    except ElementTree.ParseError as error:
        raise _invalid(source, "XML", error) from None
    root: Element = element
    return root


def record(parent: Record, key: str) -> Record:
    """The object under a key; an absent one is empty."""
    value = parent.get(key) or {}
    if not isinstance(value, dict):
        raise Malformed(f"{key!r} is not an object")
    return value


def records(parent: Record, key: str) -> list[Record]:
    """The list of objects under a key; an absent one is empty."""
    values = parent.get(key) or []
    if not isinstance(values, list) or not all(isinstance(value, dict) for value in values):
        raise Malformed(f"{key!r} is not a list of objects")
    return values


def named_records(parent: Record, key: str) -> Iterator[tuple[str, Record]]:
    """The objects in the object under a key, with their names."""
    named = record(parent, key)
    return ((plain(name), record(named, name)) for name in named)


def text(parent: Record, key: str) -> str | None:
    """The trimmed text under a key, if there is any."""
    value = parent.get(key)
    if isinstance(value, dict | list):
        raise Malformed(f"{key!r} is not text")
    return None if value is None else plain(str(value)) or None


def keyword(parent: Record, key: str) -> str | None:
    """The same in lower case, for a value from a fixed list."""
    return (text(parent, key) or "").lower() or None


def texts(parent: Record, key: str) -> list[str]:
    """The list of texts under a key; an absent one is empty."""
    values = parent.get(key) or []
    if not isinstance(values, list) or not all(isinstance(value, str) for value in values):
        raise Malformed(f"{key!r} is not a list of texts")
    return [plain(value) for value in values]


def required(parent: Record, key: str, owner: str) -> str:
    """The text under a key that the format demands."""
    value = text(parent, key)
    if value is None:
        raise Malformed(f"{owner} has no {key!r}")
    return value


def plain(value: str) -> str:
    """Text trimmed and in one Unicode form, as the cells of tables are."""
    if not value.isascii():
        value = unicodedata.normalize("NFC", _LONE_SURROGATE.sub("\ufffd", value))
    return value.strip()


def _invalid(source: Source, language: str, cause: object) -> NeohergmError:
    return NeohergmError(
        f"{source.name} is not valid {language} ({str(cause)[:160]}); "
        "mend it, or get a whole copy if it was cut short."
    )


def _too_deep(source: Source) -> NeohergmError:
    return NeohergmError(
        f"{source.name} is nested over {limits.DEPTH} levels deep, which is past the limit."
    )
