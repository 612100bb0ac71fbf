"""The table of formats.

Each line has a format (see ``interface.py``) and the syntaxes that it comes in. Its module is
imported only when a file of such a syntax is read. The first format to recognise a file reads it,
and a file that none recognises is refused.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from neohergm.errors import argument
from neohergm.files.document import Document, Syntax
from neohergm.lazy import lazy
from neohergm.readers import unsupported
from neohergm.readers.interface import (
    Format,
    InventoryFormat,
    UnsupportedFormat,
    check_merge_conflicts,
    reporting_damage,
)
from neohergm.readers.inventories.inventory import Inventory
from neohergm.readers.tables import delimited

if TYPE_CHECKING:
    from neohergm.readers.ecosystems import cratedump, debian, librariesio
    from neohergm.readers.graphs import dot, gexf, gml, graphml, matrixmarket, neo4jcsv, pajek
    from neohergm.readers.locks import (
        berry,
        bun,
        bundler,
        cargo,
        composer,
        gograph,
        gomod,
        gradle,
        maven,
        mix,
        msbuild,
        npm,
        nuget,
        pdm,
        pipenv,
        pnpm,
        poetry,
        pom,
        pub,
        pylock,
        pyproject,
        requirements,
        uv,
        yarn,
    )
    from neohergm.readers.sboms import cyclonedx, envelopes, spdx, spdx3
    from neohergm.readers.tables import excel, parquet

FORMATS: list[tuple[Callable[[], Format], tuple[Syntax, ...]]] = [
    (lazy(lambda: bun.FORMAT), (Syntax.JSON,)),
    (lazy(lambda: envelopes.FORMAT), (Syntax.JSON,)),
    (lazy(lambda: cyclonedx.FORMAT), (Syntax.JSON, Syntax.XML)),
    (lazy(lambda: spdx.JSON_FORMAT), (Syntax.JSON,)),
    (lazy(lambda: spdx3.FORMAT), (Syntax.JSON,)),
    (lazy(lambda: spdx.TAG_VALUE_FORMAT), (Syntax.TEXT,)),
    (lazy(lambda: spdx.YAML_FORMAT), (Syntax.TEXT,)),
    (lazy(lambda: npm.FORMAT), (Syntax.JSON,)),
    (lazy(lambda: composer.FORMAT), (Syntax.JSON,)),
    (lazy(lambda: nuget.FORMAT), (Syntax.JSON,)),
    (lazy(lambda: pipenv.FORMAT), (Syntax.JSON,)),
    (lazy(lambda: pylock.FORMAT), (Syntax.TOML,)),
    (lazy(lambda: pdm.FORMAT), (Syntax.TOML,)),
    (lazy(lambda: uv.FORMAT), (Syntax.TOML,)),
    (lazy(lambda: poetry.FORMAT), (Syntax.TOML,)),
    (lazy(lambda: cargo.FORMAT), (Syntax.TOML,)),
    (lazy(lambda: pyproject.FORMAT), (Syntax.TOML,)),
    (lazy(lambda: berry.FORMAT), (Syntax.TEXT,)),
    (lazy(lambda: yarn.FORMAT), (Syntax.TEXT,)),
    (lazy(lambda: pnpm.FORMAT), (Syntax.TEXT,)),
    (lazy(lambda: bundler.FORMAT), (Syntax.TEXT,)),
    (lazy(lambda: gomod.FORMAT), (Syntax.TEXT,)),
    (lazy(lambda: gograph.FORMAT), (Syntax.TEXT,)),
    (lazy(lambda: gradle.FORMAT), (Syntax.TEXT,)),
    (lazy(lambda: pub.FORMAT), (Syntax.TEXT,)),
    (lazy(lambda: mix.FORMAT), (Syntax.TEXT,)),
    (lazy(lambda: requirements.FORMAT), (Syntax.TEXT,)),
    (lazy(lambda: pom.FORMAT), (Syntax.XML,)),
    (lazy(lambda: msbuild.FORMAT), (Syntax.XML,)),
    (lazy(lambda: maven.FORMAT), (Syntax.TEXT, Syntax.XML)),
    (lazy(lambda: graphml.FORMAT), (Syntax.XML,)),
    (lazy(lambda: gexf.FORMAT), (Syntax.XML,)),
    (lazy(lambda: gml.FORMAT), (Syntax.TEXT,)),
    (lazy(lambda: pajek.FORMAT), (Syntax.TEXT,)),
    (lazy(lambda: dot.FORMAT), (Syntax.TEXT,)),
    (lazy(lambda: matrixmarket.FORMAT), (Syntax.TEXT,)),
    (lazy(lambda: neo4jcsv.FORMAT), (Syntax.TEXT,)),
    (lazy(lambda: excel.FORMAT), (Syntax.ARCHIVE, Syntax.BINARY)),
    (lazy(lambda: parquet.FORMAT), (Syntax.BINARY,)),
    (lazy(lambda: debian.FORMAT), (Syntax.TEXT,)),
    (lazy(lambda: cratedump.FORMAT), (Syntax.ARCHIVE, Syntax.TEXT)),
    (lazy(lambda: librariesio.FORMAT), (Syntax.ARCHIVE, Syntax.TEXT)),
    (lazy(lambda: delimited.FORMAT), (Syntax.TEXT,)),
]


def candidates(document: Document) -> Iterator[Format]:
    """The formats that come in a file's syntax."""
    for load, syntaxes in FORMATS:
        if document.syntax in syntaxes:
            yield load()


def detect_format(document: Document) -> Format | None:
    """The format that a file is in, if it is in any."""
    with reporting_damage(document):
        return next((each for each in candidates(document) if each.recognises(document)), None)


def require_format(document: Document, as_table: bool = False) -> Format:
    """The format that a file is in, or an error that says what to give instead.

    Args:
        as_table: Whether the user has said that it is a table, by naming columns or as nodes.
    """
    if document.syntax is Syntax.TEXT and "\n<<<<<<< " in f"\n{document.opening}":
        check_merge_conflicts(document)
    found = detect_format(document)
    if as_table and document.syntax is Syntax.TEXT and (found is None or found.is_table):
        return delimited.FORMAT
    if found:
        return found
    if known := unsupported.identify(document):
        raise UnsupportedFormat(f"{document.name} is {known.what}; {known.instead}.")
    raise UnsupportedFormat(
        f"{document.name} {_describe_unknown(document)}; give a table of links, a graph file, a "
        "CycloneDX or SPDX SBOM, a lock file or an ecosystem's package list."
    )


def read_inventory(found: InventoryFormat, document: Document) -> Inventory:
    """Read a lock file or an SBOM, and free what was parsed."""
    if document.syntax is Syntax.TEXT:  # A reader of lines might skip the markers.
        check_merge_conflicts(document)
    with reporting_damage(document):
        inventory = found.read(document)
    inventory.format = inventory.format or found.name
    document.forget()
    _ = inventory.indexed  # Now, while its packages are in the processor's cache.
    return inventory


def _describe_unknown(document: Document) -> str:
    match document.syntax:
        case Syntax.XML:
            return f"is XML that begins with <{document.element.tag}>"
        case Syntax.JSON:
            return f"is JSON of another kind (node attributes go with {argument('nodes')})"
        case Syntax.TOML:
            return "is TOML of another kind"
    return f"is {document.syntax.value}"
