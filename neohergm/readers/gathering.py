"""Each file through its format's reader, and all of them into one subgraph."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from neohergm.errors import NeohergmError, argument, warn
from neohergm.readers import foreign
from neohergm.readers.attributes import with_nodes
from neohergm.readers.files import archives
from neohergm.readers.files.document import Document, Syntax
from neohergm.readers.files.source import Source
from neohergm.readers.folders import contents_of
from neohergm.readers.formats import format_of, recognised, well_formed
from neohergm.readers.interface import (
    EcosystemFormat,
    Format,
    GraphFormat,
    InventoryFormat,
    TableFormat,
    Unreadable,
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
    notes: list[str] = []
    link_files, node_files = _by_role(
        _without_sidecars(list(_expanded(map(Document, given), notes)), notes),
        list(_expanded(map(Document, given_nodes), notes)),
        settings,
    )
    subgraphs, formats = _read_links(link_files, settings, notes)
    node_files = node_files or [
        document
        for document, found in formats.items()
        if isinstance(found, TableFormat) and found.holds_nodes(document.source, settings)
    ]
    _warn_of_idle_flags(settings, list(formats.values()), node_files)
    for condition in settings.conditions:
        condition.check_met()
    subgraph = merge(subgraphs)
    subgraph.notes[:0] = notes
    names = list(dict.fromkeys(found.name for found in formats.values()))
    return (with_nodes(subgraph, node_files, settings) if node_files else subgraph), names


def _expanded(documents: Iterable[Document], notes: list[str]) -> Iterator[Document]:
    """The files, with what each archive or folder stands for in its place."""
    for document in documents:
        if not archives.is_archive(document.source):
            yield document
            continue
        contents = contents_of(document)
        notes += filter(None, [contents.note])
        is_whole = contents.documents == [document]
        yield from contents.documents if is_whole else _expanded(contents.documents, notes)


def _without_sidecars(documents: list[Document], notes: list[str]) -> list[Document]:
    """A pattern in a shell, or a folder, brings checksums and indexes along with the data."""
    if len(documents) == 1:
        return documents
    sidecars = {each: what for each in documents if (what := foreign.sidecar(each))}
    if len(sidecars) == len(documents):
        return documents
    notes += [f"Passed over {each.name}, {what}." for each, what in sidecars.items()]
    return [each for each in documents if each not in sidecars]


def _by_role(
    documents: list[Document], given_nodes: list[Document], settings: ReadSettings
) -> tuple[list[Document], list[Document]]:
    """The files of links and those of nodes. Among several, nodes.csv is what its name says."""
    named = [each for each in documents if _is_node_table(each)]
    named = named if len(named) < len(documents) else []
    links, nodes = [each for each in documents if each not in named], named + given_nodes
    # A format whose files refer to each other reads its own files of nodes.
    for document in list(nodes) if not _names_columns(settings) else ():
        found = recognised(document) if document.syntax is Syntax.TEXT else None
        if isinstance(found, EcosystemFormat) and any(
            each.syntax is Syntax.TEXT and found.recognises(each) for each in links
        ):
            nodes.remove(document)
            links.append(document)
    return links, nodes


def _names_columns(settings: ReadSettings) -> bool:
    return bool(settings.source or settings.target)


def _is_node_table(document: Document) -> bool:
    return document.source.stem.lower() in NODE_TABLES and (
        document.syntax is Syntax.JSON or isinstance(recognised(document), TableFormat)
    )


def _read_links(
    documents: Sequence[Document], settings: ReadSettings, notes: list[str]
) -> tuple[list[Subgraph], dict[Document, Format]]:
    """What the files hold, and the format of each that was read."""
    formats: dict[Document, Format] = {}
    graphs: dict[Document, Subgraph] = {}
    inventories = []
    for document in documents:
        try:
            found = format_of(document, _names_columns(settings))
            with well_formed(document):
                if isinstance(found, InventoryFormat):
                    inventory = found.read(document)
                    inventory.format = inventory.format or found.name
                    inventories.append(inventory)
                    found = replace(found, name=inventory.format)
                elif isinstance(found, GraphFormat):
                    graphs[document] = found.read(document, settings)
            formats[document] = found
        except NeohergmError as error:
            is_other = document.is_guessed and isinstance(error, Unreadable)
            if not (is_other or document.is_fixture) or (not formats and document is documents[-1]):
                raise
            (notes.append if is_other else warn)(f"Left out one of the files: {error}")
        document.forget()
    ecosystems = defaultdict(list)
    owners = {
        stem: found
        for found in formats.values()
        if isinstance(found, EcosystemFormat)
        for stem in found.companions
    }
    for document in formats:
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
    return subgraphs, formats


def _warn_of_idle_flags(
    settings: ReadSettings, formats: Sequence[Format], node_files: Sequence[Document]
) -> None:
    has_table = any(isinstance(found, TableFormat) for found in formats)
    has_nodes = bool(node_files) or any(
        isinstance(found, GraphFormat) or (isinstance(found, EcosystemFormat) and found.is_table)
        for found in formats
    )
    has_sheets = any(found.name == "workbook" for found in formats)
    has_node_sheets = any(each.syntax in (Syntax.ARCHIVE, Syntax.BINARY) for each in node_files)
    for name, value, applies, what in (
        ("source", settings.source, has_table, "a table of links"),
        ("target", settings.target, has_table, "a table of links"),
        ("matrix", settings.matrix or None, has_table, "a table"),
        ("id", settings.id, has_nodes, "a file of nodes or a graph file"),
        ("sheet", settings.sheet, has_sheets, "a workbook of links"),
        ("node_sheet", settings.node_sheet, has_node_sheets, "a workbook of nodes"),
    ):
        if value is not None and not applies:
            warn(f"{argument(name)} has no effect without {what}.")
