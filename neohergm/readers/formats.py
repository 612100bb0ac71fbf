"""The table of formats.

Each line names a module that declares a ``FORMAT`` (see ``interface.py``), and the syntaxes that it
comes in. A module is imported only when a file of its syntax is met. The first to recognise a file
reads it, and a file that none recognises is refused.
"""

from __future__ import annotations

import importlib
from collections.abc import Iterator
from contextlib import contextmanager

from neohergm.errors import NeohergmError, argument
from neohergm.readers import foreign
from neohergm.readers.files.document import Document, Syntax
from neohergm.readers.files.fields import Malformed
from neohergm.readers.interface import Format, Unreadable
from neohergm.readers.tables import delimited

FORMATS: dict[str, tuple[Syntax, ...]] = {
    "sboms.envelopes": (Syntax.JSON,),
    "sboms.cyclonedx": (Syntax.JSON, Syntax.XML),
    "sboms.spdx": (Syntax.JSON,),
    "sboms.spdx3": (Syntax.JSON,),
    "sboms.spdxtags": (Syntax.TEXT,),
    "sboms.spdxyaml": (Syntax.TEXT,),
    "locks.npm": (Syntax.JSON,),
    "locks.composer": (Syntax.JSON,),
    "locks.nuget": (Syntax.JSON,),
    "locks.pylock": (Syntax.TOML,),
    "locks.pdm": (Syntax.TOML,),
    "locks.uv": (Syntax.TOML,),
    "locks.poetry": (Syntax.TOML,),
    "locks.cargo": (Syntax.TOML,),
    "locks.berry": (Syntax.TEXT,),
    "locks.yarn": (Syntax.TEXT,),
    "locks.pnpm": (Syntax.TEXT,),
    "locks.bundler": (Syntax.TEXT,),
    "locks.gomod": (Syntax.TEXT,),
    "locks.maven": (Syntax.TEXT, Syntax.XML),
    "graphs.graphml": (Syntax.XML,),
    "graphs.gexf": (Syntax.XML,),
    "graphs.gml": (Syntax.TEXT,),
    "graphs.pajek": (Syntax.TEXT,),
    "graphs.dot": (Syntax.TEXT,),
    "graphs.matrixmarket": (Syntax.TEXT,),
    "graphs.neo4jcsv": (Syntax.TEXT,),
    "tables.excel": (Syntax.ARCHIVE, Syntax.BINARY),
    "tables.parquet": (Syntax.BINARY,),
    "ecosystems.debian": (Syntax.TEXT,),
    "ecosystems.cratedump": (Syntax.ARCHIVE, Syntax.TEXT),
    "ecosystems.librariesio": (Syntax.ARCHIVE, Syntax.TEXT),
    "tables.delimited": (Syntax.TEXT,),
}


def candidates(document: Document) -> Iterator[Format]:
    """The formats that come in a file's syntax."""
    for module, syntaxes in FORMATS.items():
        if document.syntax in syntaxes:
            yield importlib.import_module(f"neohergm.readers.{module}").FORMAT


def recognised(document: Document) -> Format | None:
    """The format that a file is in, if it is in any."""
    if document.syntax is Syntax.JSON and document.begins(foreign.BUN_LOCK):
        return None
    with well_formed(document):
        return next((each for each in candidates(document) if each.recognises(document)), None)


def format_of(document: Document, as_table: bool = False) -> Format:
    """The format that a file is in, or an error that says what to give instead.

    Args:
        as_table: Whether the user has said that it is a table, by naming columns or as nodes.
    """
    found = recognised(document)
    if as_table and document.syntax is Syntax.TEXT and (found is None or found.is_table):
        return delimited.FORMAT
    if found:
        return found
    if known := foreign.identified(document):
        raise Unreadable(f"{document.name} is {known.what}; {known.instead}.")
    raise Unreadable(
        f"{document.name} {_what_it_is(document)}; give a table of links, a graph file, a "
        "CycloneDX or SPDX SBOM, a lock file or an ecosystem's package list."
    )


@contextmanager
def well_formed(document: Document) -> Iterator[None]:
    """Turn a field of the wrong kind into a sentence that names the file."""
    try:
        yield
    except Malformed as error:
        raise NeohergmError(f"{document.name} breaks the rules of its format: {error}.") from None


def _what_it_is(document: Document) -> str:
    match document.syntax:
        case Syntax.XML:
            return f"is XML that begins with <{document.element.tag}>"
        case Syntax.JSON:
            return f"is JSON of another kind (node attributes go with {argument('nodes')})"
        case Syntax.TOML:
            return "is TOML of another kind"
    return f"is {document.syntax.value}"
