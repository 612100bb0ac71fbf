"""Each file through its format's reader, and all of them into one subgraph."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

from neohergm.errors import NeohergmError, argument, warn
from neohergm.readers.attributes import with_nodes
from neohergm.readers.files import archives
from neohergm.readers.files.document import Document, Syntax
from neohergm.readers.files.source import Source
from neohergm.readers.formats import format_of, recognised, well_formed
from neohergm.readers.interface import (
    EcosystemFormat,
    Format,
    GraphFormat,
    InventoryFormat,
    TableFormat,
)
from neohergm.readers.inventories.merging import merged
from neohergm.readers.inventories.resolving import resolve
from neohergm.readers.settings import NODE_TABLES, ReadSettings
from neohergm.readers.subgraph import Subgraph, merge
from neohergm.readers.tables.links import link_header, read_links


def gathered(
    given: Sequence[Source], given_nodes: Sequence[Source], settings: ReadSettings
) -> tuple[Subgraph, list[str]]:
    """The nodes and links in the files, and the names of their formats."""
    documents = list(_expanded(given))
    # Among several files, as in an archive, one called nodes.csv is what its name says.
    node_files = [each for each in documents if _is_node_table(each)]
    node_files = node_files if len(node_files) < len(documents) else []
    link_files = [each for each in documents if each not in node_files]
    node_files += _expanded(given_nodes)
    subgraphs, formats = _read_links(link_files, settings)
    node_files = node_files or [
        document
        for document, found in zip(link_files, formats, strict=True)
        if isinstance(found, TableFormat) and found.holds_nodes(document.source, settings)
    ]
    _warn_of_idle_flags(settings, formats, node_files)
    for condition in settings.conditions:
        condition.check_met()
    subgraph = merge(subgraphs)
    names = list(dict.fromkeys(found.name for found in formats))
    return (with_nodes(subgraph, node_files, settings) if node_files else subgraph), names


def _expanded(sources: Sequence[Source]) -> Iterator[Document]:
    """The files; an archive or folder that is in no format stands for the files in it."""
    for document in map(Document, sources):
        if document.syntax is not Syntax.ARCHIVE or recognised(document):
            yield document
        elif members := archives.members(document.source):
            yield from _expanded(members)
        else:
            raise NeohergmError(f"{document.name} holds no data files.")


def _is_node_table(document: Document) -> bool:
    return document.source.stem.lower() in NODE_TABLES and (
        document.syntax is Syntax.JSON or isinstance(recognised(document), TableFormat)
    )


def _read_links(
    documents: Sequence[Document], settings: ReadSettings
) -> tuple[list[Subgraph], list[Format]]:
    """What the files hold, and the format of each."""
    formats: dict[Document, Format] = {}
    graphs: dict[Document, Subgraph] = {}
    inventories = []
    for document in documents:
        found = formats[document] = format_of(document)
        with well_formed(document):
            if isinstance(found, InventoryFormat):
                inventories.append(found.read(document))
                inventories[-1].format = inventories[-1].format or found.name
            elif isinstance(found, GraphFormat):
                graphs[document] = found.read(document, settings)
        document.forget()
    ecosystems = defaultdict(list)
    owners = {
        stem: found
        for found in formats.values()
        if isinstance(found, EcosystemFormat)
        for stem in found.companions
    }
    for document in documents:
        found = formats[document] = owners.get(document.source.stem, formats[document])
        if isinstance(found, EcosystemFormat):
            ecosystems[found].append(document.source)
        elif isinstance(found, TableFormat):
            table = found.open(document.source, link_header(settings), settings, False)
            graphs[document] = read_links(table, settings)
    subgraphs = [found.read(sources, settings) for found, sources in ecosystems.items()]
    subgraphs += [graphs[document] for document in documents if document in graphs]
    if inventories:
        subgraphs.append(merged(resolve(inventories), settings))
    return subgraphs, list(formats.values())


def _warn_of_idle_flags(
    settings: ReadSettings, formats: Sequence[Format], node_files: Sequence[Document]
) -> None:
    has_table = any(isinstance(found, TableFormat) for found in formats)
    has_nodes = bool(node_files) or any(isinstance(found, GraphFormat) for found in formats)
    has_sheets = any(found.name == "workbook" for found in formats)
    has_node_sheets = any(each.syntax in (Syntax.ARCHIVE, Syntax.BINARY) for each in node_files)
    for name, value, applies, what in (
        ("source", settings.source, has_table, "a table of links"),
        ("target", settings.target, has_table, "a table of links"),
        ("id", settings.id, has_nodes, "a file of nodes or a graph file"),
        ("sheet", settings.sheet, has_sheets, "a workbook of links"),
        ("node_sheet", settings.node_sheet, has_node_sheets, "a workbook of nodes"),
    ):
        if value is not None and not applies:
            warn(f"{argument(name)} has no effect without {what}.")
