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


def graph_options(function: Decorated) -> Decorated:
    """``label``, ``relationship`` and ``key``: which graph in the database is meant."""
    return _together(
        click.option("--label", default="Package", help="The nodes' label in Neo4j."),
        click.option("--relationship", default="DEPENDS_ON", help="The links' type in Neo4j."),
        click.option("--key", default="id", help="The property that identifies a node in Neo4j."),
    )(function)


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
