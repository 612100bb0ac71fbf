"""Which format a file is in, told by its content, and the reader for it.

Each format's module is imported only when the format is met.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from neohergm.errors import NeohergmError
from neohergm.readers import archives, documents
from neohergm.readers.decoding import opening_text
from neohergm.readers.parts import Part
from neohergm.readers.settings import Settings
from neohergm.readers.sources import Source, intact
from neohergm.readers.tables.links import link_header, read_links
from neohergm.readers.tables.nodes import node_header, read_nodes
from neohergm.readers.tables.table import IsHeader, Table

if TYPE_CHECKING:
    from neohergm.readers.inventory import Inventory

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


def read_parts(
    files: Sequence[tuple[str, Source]], settings: Settings
) -> tuple[list[Part], list[str]]:
    """The files' nodes and links, and the name of each file's format."""
    parts, names = [], []
    if any(kind == CRATE_DUMP for kind, _ in files):  # Alone, crates.csv looks like any table.
        files = [(CRATE_DUMP if each.stem == "crates" else kind, each) for kind, each in files]
    for kind in (DEBIAN, CRATE_DUMP, LIBRARIES_IO):
        if sources := [source for each, source in files if each == kind]:
            parts.append(_read_ecosystem(kind, sources, settings))
    inventories: list[Inventory] = []
    for kind, source in files:
        if kind in TABLES:
            is_header = link_header(settings)
            table = _open_table(kind, source, is_header, settings, settings.sheet, "--sheet")
            parts.append(read_links(table, settings))
        elif kind in DOCUMENTS:
            kind, content = _read_document(kind, source, settings)
            if isinstance(content, Part):
                parts.append(content)
            else:
                inventories.append(content)
        names.append(kind)
    if inventories:
        from neohergm.readers.inventory import merged

        parts.append(merged(inventories, settings))
    return parts, names


def read_attributes(
    kind: str, source: Source, linked: pd.Index[str], settings: Settings
) -> tuple[pd.DataFrame, list[str]]:
    """The attributes in a file of nodes, indexed by id, and notes."""
    if kind == JSON:
        from neohergm.readers import nodejson

        return nodejson.read(source, settings), []
    if kind not in TABLES:
        raise NeohergmError(f"--nodes takes a table or JSON, but {source.name} is {kind}.")
    sheet = node_sheet(kind, source, settings)
    table = _open_table(kind, source, node_header(settings), settings, sheet, "--node-sheet")
    return read_nodes(table, source.stem, linked, settings)


def node_sheet(kind: str, source: Source, settings: Settings) -> str | None:
    """The sheet with the nodes, if the file is a workbook and the user or a name says which."""
    if kind != WORKBOOK:
        return None
    from neohergm.readers import excel

    return settings.node_sheet or excel.node_sheet(source)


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
        raise _unknown(source, "is not text")
    if wrapping := re.match(r"\s*(```|//\s.*\s+[\[{])", text):
        what = "a code fence" if wrapping[1] == "```" else "a comment, which JSON does not allow"
        raise NeohergmError(f"{source.name} begins with {what}; delete such lines.")
    for kind, opening in _OPENINGS.items():
        if re.match(opening, text):
            return kind
    if re.match(
        _COMMENTS + r"(?:SPDXVersion:|lockfileVersion:|__metadata:)|# THIS IS AN AUTOGEN", text
    ):
        raise _unknown(source, "is a kind of lock file or SBOM that cannot be read")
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


def _open_table(
    kind: str, source: Source, is_header: IsHeader, settings: Settings, sheet: str | None, flag: str
) -> Table:
    if kind == PARQUET:
        from neohergm.readers.parquet import ParquetTable

        return ParquetTable(source)
    if kind == WORKBOOK:
        from neohergm.readers.excel import open_sheet

        return open_sheet(source, is_header, sheet, flag)
    from neohergm.readers.delimited import TextTable

    return TextTable(source, is_header, settings)


def _read_ecosystem(kind: str, sources: Sequence[Source], settings: Settings) -> Part:
    from neohergm.readers import cratedump, debian, librariesio

    readers = {DEBIAN: debian.read, CRATE_DUMP: cratedump.read, LIBRARIES_IO: librariesio.read}
    return readers[kind](sources, settings)


def _read_document(kind: str, source: Source, settings: Settings) -> tuple[str, Part | Inventory]:
    try:
        if kind == XML:
            return _read_xml(source, settings)
        return _read_json(source) if kind == JSON else _read_toml(source)
    except documents.Malformed as error:
        raise NeohergmError(f"{source.name} breaks the rules of its format: {error}.") from None


def _read_xml(source: Source, settings: Settings) -> tuple[str, Part | Inventory]:
    from neohergm.readers import cyclonedx, graphml

    root = documents.parse_xml(source)
    if root.tag == "graphml":
        return GRAPHML, graphml.read(root, source.name, settings)
    if root.tag == "bom":
        return "CycloneDX", cyclonedx.read_xml(root, source.name)
    raise _unknown(source, f"is XML that begins with <{root.tag}>")


def _read_json(source: Source) -> tuple[str, Inventory]:
    from neohergm.readers import cyclonedx, npm, spdx

    document: Any = documents.parse_json(source)
    if isinstance(document, dict):
        # GitHub's export and signed attestations wrap the SBOM.
        wrapped = document.get("sbom") or document.get("predicate")
        document = wrapped if isinstance(wrapped, dict) else document
        if "bomFormat" in document or {"specVersion", "components"} <= document.keys():
            return "CycloneDX", cyclonedx.read_json(document, source.name)
        if "spdxVersion" in document or "SPDXID" in document:
            return "SPDX", spdx.read(document, source.name)
        if "lockfileVersion" in document:
            return "package-lock.json", npm.read(document, source.name)
        if "spdx" in str(document.get("@context")):
            raise NeohergmError(f"{source.name} is in SPDX 3; export it as SPDX 2 or CycloneDX.")
    raise _unknown(source, "is JSON of another kind (node attributes go with --nodes)")


def _read_toml(source: Source) -> tuple[str, Inventory]:
    lock = documents.parse_toml(source)
    if not isinstance(lock.get("package"), list):
        raise _unknown(source, "is TOML that lists no [[package]]")
    packages = documents.records(lock, "package")
    if "requires-python" in lock or any(
        isinstance(each.get("dependencies"), list) and isinstance(each.get("source"), dict)
        for each in packages
    ):
        from neohergm.readers import uv

        return "uv.lock", uv.read(lock, source.name)
    if "content-hash" in documents.record(lock, "metadata") or any(
        "python-versions" in each or isinstance(each.get("dependencies"), dict) for each in packages
    ):
        from neohergm.readers import poetry

        return "poetry.lock", poetry.read(lock, source.name)
    from neohergm.readers import cargo

    return "Cargo.lock", cargo.read(lock, source.name)


def _unknown(source: Source, what: str) -> NeohergmError:
    return NeohergmError(
        f"{source.name} {what}; give a table of links, GraphML, a CycloneDX or SPDX JSON SBOM, "
        "a lock file of Cargo, npm, uv or Poetry, or an ecosystem's package list."
    )
