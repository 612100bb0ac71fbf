"""JSON, TOML and XML, parsed within limits."""

from __future__ import annotations

import io
import json
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from neohergm.errors import NeohergmError
from neohergm.readers import limits
from neohergm.readers.files.decoding import whole_text
from neohergm.readers.files.fields import Record
from neohergm.readers.files.source import Source
from neohergm.readers.settings import parse_encoding

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_VISIBLE = re.compile(r"\S")
_NEITHER_QUOTE_NOR_BRACKET = bytes(set(range(256)).difference(b'"[]{}'))


def parse_json(source: Source, **options: Any) -> Any:
    """The value in a JSON file."""
    with _json_text(source) as content:
        return json.loads(content, **options)


def parse_json_sequence(source: Source) -> list[Any]:
    """The values in a file that has one after another, or a list of them."""
    values, end = [], 0
    with _json_text(source) as content:
        while start := _VISIBLE.search(content, end):
            value, end = json.JSONDecoder().raw_decode(content, start.start())
            values += value if isinstance(value, list) else [value]
    return values


@contextmanager
def _json_text(source: Source) -> Iterator[str]:
    content = whole_text(source)
    check_brackets(source, content.encode().replace(b"\\\\", b"").replace(b'\\"', b""))
    try:
        yield content
    except json.JSONDecodeError as error:
        cause = error.msg.removesuffix(" at").lower()
        raise invalid(source, "JSON", f"{cause} in line {error.lineno:,}") from None
    except NeohergmError:
        raise
    except ValueError:
        raise invalid(source, "JSON", "a number has thousands of digits") from None


def check_brackets(source: Source, content: bytes) -> None:
    """Refuse a text whose square and curly brackets, outside quotes, nest past the limit."""
    signs = np.frombuffer(content.translate(None, _NEITHER_QUOTE_NOR_BRACKET), np.uint8)
    is_quote = signs == ord('"')
    brackets = signs[~(is_quote | np.logical_xor.accumulate(is_quote))] | 32  # "[" | 32 is "{".
    if np.cumsum(np.where(brackets == ord("{"), 1, -1)).max(initial=0) > limits.DEPTH:
        raise too_deep(source)


def parse_toml(source: Source) -> Record:
    """The tables in a TOML file."""
    content = re.sub(r"\r+\n?", "\n", whole_text(source))
    # The parser's time grows with the square of the depth of a dotted key.
    if re.search(rf"(?m)^[ \t\[]*+(?:[^.=\n#]*+\.){{{limits.DEPTH}}}", content):
        raise too_deep(source)
    try:
        return tomllib.loads(content)
    except RecursionError:
        raise too_deep(source) from None
    except ValueError as error:
        raise invalid(source, "TOML", error) from None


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
                raise too_deep(source)
            if event == "end":
                element.tag = element.tag.rpartition("}")[2]
    except DefusedXmlException:
        raise NeohergmError(
            f"{source.name} declares XML entities, which can hide a bomb or read other files; "
            "remove its DOCTYPE."
        ) from None
    except ElementTree.ParseError as error:
        raise invalid(source, "XML", error) from None
    root: Element = element
    return root


def invalid(source: Source, language: str, cause: object) -> NeohergmError:
    """The error for a file that breaks the rules of its syntax."""
    return NeohergmError(
        f"{source.name} is not valid {language} ({' '.join(str(cause).split())[:160]}); "
        "mend it, or get a whole copy if it was cut short."
    )


def too_deep(source: Source) -> NeohergmError:
    """The error for nesting past the limit."""
    return NeohergmError(
        f"{source.name} is nested over {limits.DEPTH} levels deep, which is past the limit."
    )
