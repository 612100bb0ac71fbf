"""The flags that several commands share."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

Decorated = TypeVar("Decorated", bound=Callable[..., Any])


def _together(*options: Callable[[Decorated], Decorated]) -> Callable[[Decorated], Decorated]:
    def decorate(function: Decorated) -> Decorated:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


GRAPH_FLAGS = ("label", "relationship", "key", "reverse", "where", "links")
"""Those that say which graph in the database is meant, named as ``connect`` takes them."""


def schema_options(function: Decorated) -> Decorated:
    """:data:`GRAPH_FLAGS` but for ``where``, for a command whose reading flags have that."""

    def repeating(flag: str, default: str, meaning: str) -> Callable[[Decorated], Decorated]:
        return click.option(flag, default=[default], multiple=True, help=meaning)

    return _together(
        repeating("--label", "Package", "The nodes' label in Neo4j; repeat for several."),
        repeating("--relationship", "DEPENDS_ON", "The links' type in Neo4j; repeat for several."),
        repeating(
            "--key", "id", "The property that identifies a node; repeat if it takes several."
        ),
        click.option(
            "--reverse", is_flag=True, help="The links in Neo4j run the other way, as USED_BY does."
        ),
        click.option(
            "--links",
            metavar="CYPHER",
            help="A read-only query that returns each link's nodes as source and target.",
        ),
    )(function)


def graph_options(function: Decorated) -> Decorated:
    """:data:`GRAPH_FLAGS`."""
    where = click.option(
        "--where",
        metavar="PROPERTY=VALUE",
        multiple=True,
        help="Keep only links with scope=compile,runtime or scope!=test, say; repeat to narrow.",
    )
    return schema_options(where(function))


def given_graph_flags() -> list[str]:
    """Those of :data:`GRAPH_FLAGS` that the user typed."""
    source = click.get_current_context().get_parameter_source
    return [name for name in GRAPH_FLAGS if source(name) is click.core.ParameterSource.COMMANDLINE]


def undirected_option(function: Decorated) -> Decorated:
    """``undirected``."""
    return click.option("--undirected", is_flag=True, help="Ignore the links' direction.")(function)


def json_option(function: Decorated) -> Decorated:
    """``as_json``."""
    return click.option("--json", "as_json", is_flag=True, help="Print JSON, not text.")(function)


def file_option(default: str) -> Callable[[Decorated], Decorated]:
    """``out``, for a command that writes one file."""
    path = click.Path(dir_okay=False, path_type=Path)
    return click.option(
        "--out", type=path, default=default, metavar="FILE", help="The file to write."
    )


def folder_option(function: Decorated) -> Decorated:
    """``out``, for a command that saves a result."""
    path = click.Path(file_okay=False, path_type=Path)
    meaning = "Save the result's files in this folder."
    return click.option("--out", type=path, metavar="DIR", help=meaning)(function)
