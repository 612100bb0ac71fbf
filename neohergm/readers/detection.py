"""Which format a file is in, told by its content."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from neohergm.errors import NeohergmError
from neohergm.readers import archives
from neohergm.readers.decoding import opening_text
from neohergm.readers.sources import Source, intact

TABLES = TEXT, PARQUET, WORKBOOK = "text table", "Parquet", "workbook"
DOCUMENTS = JSON, XML, TOML = "JSON", "XML", "TOML"
DEBIAN, CRATE_DUMP, LIBRARIES_IO = "Debian Packages", "crate registry dump", "libraries.io data"
GRAPHML, ARCHIVE = "GraphML", "archive"
_COMMENTS = r"\s*+(?:#.*+\s*+)*+"
_LOCK_TABLE = r"\[\[? *(?:package|root|metadata)\b[\w.-]* *\]"
_LOCK_KEY = r"(?:version|revision|requires-python)\s*=\s*[0-9\"']"
_OPENINGS = {
    JSON: r'\s*(?:\{\s*(?:"|\}\s*\Z|\Z)|\[\s*[\[{"\]]|\[\s*-?[0-9.]+\s*,)',
    XML: r"\s*<(?:\?xml|!--|!DOCTYPE|(?:\w+:)?(?:graphml|bom|html|gexf)\b)",
    TOML: _COMMENTS + rf"(?:{_LOCK_TABLE}|{_LOCK_KEY})",
    DEBIAN: r"\s*(?:[\w-]+:.*\n+(?:[ \t].*\n+)*){0,40}?Package: *\S+ *\n+[\w-]+:",
}


def expanded(sources: Sequence[Source]) -> Iterator[tuple[str, Source]]:
    """Each file with its format; an archive or folder stands for the files in it."""
    for source in sources:
        kind = _format_of(source)
        if kind != ARCHIVE:
            yield kind, source
        elif members := archives.members(source):
            yield from expanded(members)
        else:
            raise NeohergmError(f"{source.name} holds no data files.")


def _format_of(source: Source) -> str:
    if archives.is_archive(source):
        if not archives.is_folder(source) and archives.is_zip(source):
            names = set(archives.opened_zip(source).namelist())
            if {"xl/workbook.xml", "xl/workbook.bin"} & names or {
                "content.xml",
                "mimetype",
            } <= names:
                return WORKBOOK
        return _dump_in(source) or ARCHIVE
    if source.head.startswith(b"PAR1\x15"):
        return PARQUET
    if source.head.startswith(b"\xd0\xcf\x11\xe0"):
        return WORKBOOK
    text = opening_text(source)
    if not text.strip():
        raise NeohergmError(f"{source.name} is empty; check that it was written in full.")
    controls = len(re.findall(r"[\0-\x08\x0e-\x19]", text[:4096]))
    if controls > max(2, len(text[:4096]) // 50):
        raise unreadable(source, "is not text")
    if wrapping := re.match(r"\s*(```|//\s.*\s+[\[{])", text):
        what = "a code fence" if wrapping[1] == "```" else "a comment, which JSON does not allow"
        raise NeohergmError(f"{source.name} begins with {what}; delete such lines.")
    for kind, opening in _OPENINGS.items():
        if re.match(opening, text):
            return kind
    if re.match(
        _COMMENTS + r"(?:SPDXVersion:|lockfileVersion:|__metadata:)|# THIS IS AN AUTOGEN", text
    ):
        raise unreadable(source, "is a kind of lock file or SBOM that cannot be read")
    is_dump = re.search(r"crate_id|Repository ID|Name with Owner", text.partition("\n")[0])
    return (is_dump and _dump_in(source)) or TEXT


def _dump_in(source: Source) -> str | None:
    """The ecosystem whose dump this is or is part of."""
    from neohergm.readers import cratedump, librariesio
    from neohergm.readers.dumps import read_header

    for name, stream in archives.streams(source):
        with intact(name):
            header, _ = read_header(stream)
        if cratedump.table_of(name, header) and "crate_id" in header:
            return CRATE_DUMP
        if librariesio.table_of(name, header):
            return LIBRARIES_IO
        if archives.is_archive(source) and {"Platform", "Project ID"} <= set(header):
            return LIBRARIES_IO  # A table that is not needed, and too large to read past.
    return None


def unreadable(source: Source, what: str) -> NeohergmError:
    """The error for a file in none of the formats."""
    return NeohergmError(
        f"{source.name} {what}; give a table of links, GraphML, a CycloneDX or SPDX JSON SBOM, "
        "a lock file of Cargo, npm, uv or Poetry, or an ecosystem's package list."
    )
