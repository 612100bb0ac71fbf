"""The reader for each format.

Each format's module is imported only when the format is met.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from neohergm.errors import NeohergmError
from neohergm.readers import documents
from neohergm.readers.detection import (
    CRATE_DUMP,
    DEBIAN,
    DOCUMENTS,
    GRAPHML,
    JSON,
    LIBRARIES_IO,
    PARQUET,
    TABLES,
    WORKBOOK,
    XML,
    unreadable,
)
from neohergm.readers.parts import Part
from neohergm.readers.settings import Settings
from neohergm.readers.sources import Source
from neohergm.readers.tables.links import link_header, read_links
from neohergm.readers.tables.nodes import node_header, read_nodes
from neohergm.readers.tables.table import IsHeader, Table

if TYPE_CHECKING:
    from neohergm.readers.inventory import Inventory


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
    raise unreadable(source, f"is XML that begins with <{root.tag}>")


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
    raise unreadable(source, "is JSON of another kind (node attributes go with --nodes)")


def _read_toml(source: Source) -> tuple[str, Inventory]:
    lock = documents.parse_toml(source)
    if not isinstance(lock.get("package"), list):
        raise unreadable(source, "is TOML that lists no [[package]]")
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
