"""JSON, TOML and XML, parsed within limits."""

from __future__ import annotations

import io
import json
import re
import tomllib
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

_JSON_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)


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


def _invalid(source: Source, language: str, cause: object) -> NeohergmError:
    return NeohergmError(
        f"{source.name} is not valid {language} ({str(cause)[:160]}); "
        "mend it, or get a whole copy if it was cut short."
    )


def _too_deep(source: Source) -> NeohergmError:
    return NeohergmError(
        f"{source.name} is nested over {limits.DEPTH} levels deep, which is past the limit."
    )
