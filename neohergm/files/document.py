"""A file as the formats see it: its syntax, its opening text and its parsed content."""

from __future__ import annotations

import re
from enum import Enum
from functools import cached_property
from itertools import accumulate, repeat
from typing import TYPE_CHECKING, Any

from neohergm.errors import NeohergmError
from neohergm.files import archives, parsers
from neohergm.files.decoding import opening_text, read_text
from neohergm.files.fields import Record
from neohergm.files.source import HEAD_BYTES, Source

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element


class Syntax(Enum):
    """The syntax of a file, detected from its first bytes. Several formats share each."""

    ARCHIVE = "an archive"
    BINARY = "not text"
    JSON = "JSON"
    XML = "XML"
    TOML = "TOML"
    TEXT = "text"


COMMENTS = r"\s*+(?:#.*+\s*+)*+"
"""A pattern for the blank lines and ``#`` comments at the top of a file."""

WEB_PAGE = r"(?i:<(?:!DOCTYPE\s+)?html\b)"
"""A pattern for the start of HTML, which is not XML."""

_XML_ROOT = r"(?:\w+:)?(?:graphml|bom|gexf|[pP]roject|packages)\b|[\w:]+\s+xmlns"
_LOCK_TABLE = r"\[\[? *(?:packages?|root|metadata|project|tool|build-system|workspace)\b[\w.-]* *\]"
_LOCK_KEY = r"(?:version|revision|requires-python|lock-version|created-by)\s*=\s*[0-9\"']"
_OPENINGS = {  # TOML comes first, as [[package]] opens like a list of lists.
    Syntax.TOML: COMMENTS + rf"(?:{_LOCK_TABLE}|{_LOCK_KEY})",
    Syntax.JSON: r'\s*(?:\{\s*(?:"|<{7}|\}\s*\Z|\Z)|\[\s*[\[{"\]]|\[\s*-?[0-9.]+\s*,)',
    Syntax.XML: rf"\s*+(?!{WEB_PAGE})<(?:\?xml|!--|!DOCTYPE|{_XML_ROOT})",
}
# Parquet and old Excel files can open with long runs of text.
_BINARY_MAGIC = (b"PAR1\x15", b"\xd0\xcf\x11\xe0")
# Random bytes are 8% control characters, and text has a stray one at most.
_CONTROL_SHARE = 0.02
_CONTROL_SAMPLE = 4096


class Document:
    """One file, parsed at most once however many formats look at it."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.name = source.name
        self.file_name = re.split(r"[/\\]", source.name)[-1]

    @cached_property
    def text(self) -> str:
        """All the text, with ``\\n`` for every kind of line end."""
        content = read_text(self.source)
        return re.sub(r"\r+\n?", "\n", content) if "\r" in content else content

    @cached_property
    def opening(self) -> str:
        """The start of the text, with ``\\n`` for every kind of line end."""
        return opening_text(self.source)

    @cached_property
    def opening_lines(self) -> list[str]:
        """The complete lines of the opening text that are not blank."""
        lines = self.opening.split("\n")
        is_cut = len(self.source.head) == HEAD_BYTES and len(lines) > 1
        return [line for line in (lines[:-1] if is_cut else lines) if line.strip()] or lines[-1:]

    @cached_property
    def syntax(self) -> Syntax:
        """What the file is written in."""
        if archives.is_archive(self.source):
            return Syntax.ARCHIVE
        if self.source.head.startswith(_BINARY_MAGIC):
            return Syntax.BINARY
        if not self.opening.strip():
            raise NeohergmError(f"{self.name} is empty; check that it was written in full.")
        sample = self.opening[:_CONTROL_SAMPLE]
        if len(re.findall(r"[\0-\x08\x0e-\x19]", sample)) > max(2, _CONTROL_SHARE * len(sample)):
            return Syntax.BINARY
        if self.file_name == "pyproject.toml":  # It may begin with any tool's table.
            return Syntax.TOML
        if wrapping := self.begins(r"\s*(```|//\s.*\s+[\[{])"):
            is_fence = wrapping[1] == "```"
            what = "a code fence" if is_fence else "a comment, which JSON does not allow"
            raise NeohergmError(f"{self.name} begins with {what}; delete such lines.")
        return next((each for each in _OPENINGS if self.begins(_OPENINGS[each])), Syntax.TEXT)

    @cached_property
    def record(self) -> Record:
        """The top-level object of JSON or TOML; it is empty for anything else."""
        content: Any = None
        if self.syntax is Syntax.JSON:
            content = parsers.parse_large_json(self.source, self.text)
        elif self.syntax is Syntax.TOML:
            content = parsers.parse_toml(self.source)
        return content if isinstance(content, dict) else {}

    @cached_property
    def element(self) -> Element:
        """The root of XML, with no namespaces on the tags."""
        return parsers.parse_xml(self.source)

    @cached_property
    def yaml(self) -> Record:
        """The top-level mapping of a text that a format has recognised as its YAML."""
        content = parsers.parse_yaml(self.source)
        return content if isinstance(content, dict) else {}

    def begins(self, pattern: str) -> re.Match[str] | None:
        """The match of a regular expression at the start of the text."""
        return re.match(pattern, self.opening)

    def line_numbers(self, pattern: str) -> list[int]:
        """The line at which each match of a regular expression starts."""
        return self._lines_of(list(re.finditer(pattern, self.text)))

    def lines_by_key(self, pattern: str) -> dict[str, int]:
        """The first line at which a pattern captures each key; several groups are joined by @."""
        matches = list(re.finditer(pattern, self.text))
        keys = map("@".join, map(re.Match.groups, reversed(matches)))
        return dict(zip(keys, reversed(self._lines_of(matches)), strict=True))

    def table_lines(self, name: str, count: int) -> list[int]:
        """The line after each of TOML's ``[[name]]``; zeros unless there are ``count`` of them."""
        lines = self.line_numbers(rf"(?m)^[ \t]*\[\[? *{name} *\]")
        return [line + 1 for line in lines] if len(lines) == count else [0] * count

    def _lines_of(self, matches: list[re.Match[str]]) -> list[int]:
        starts = list(map(re.Match.start, matches))
        line_breaks = map(self.text.count, repeat("\n"), [0, *starts], starts)
        return list(accumulate(line_breaks, initial=1))[1:]

    def forget(self) -> None:
        """Free what was parsed, so that a thousand files take the memory of one."""
        for name in ("text", "opening", "opening_lines", "record", "element", "yaml"):
            self.__dict__.pop(name, None)
