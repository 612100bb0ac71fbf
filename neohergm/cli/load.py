"""``neohergm load``: files into Neo4j."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import click

from neohergm.cli.options import graph_options, json_option, undirected_option
from neohergm.cli.reading import read_files, reading_options
from neohergm.cli.showing import show_json
from neohergm.errors import counted


@click.command("load")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@reading_options
@graph_options
@undirected_option
@click.option("--replace", is_flag=True, help="Also remove the nodes and links that are gone.")
@json_option
def command(files: tuple[str, ...], replace: bool, as_json: bool, **flags: Any) -> None:
    """Put a graph from files into Neo4j.

    Only what the database lacks is written: loading twice changes nothing, and an interrupted
    load is finished by running it again. Several files are merged; - is standard input.
    """
    from neohergm.database import connect

    with connect(label=flags["label"], relationship=flags["relationship"], key=flags["key"]) as db:
        network = read_files(files, flags, undirected=flags["undirected"])
        changes = db.load(network, replace=replace)
    if as_json:
        size = {"nodes": network.node_count, "links": network.link_count}
        show_json({**size, "directed": network.directed, "dropped": network.dropped, **changes})
    else:
        pattern = f"(:{flags['label']})-[:{flags['relationship']}]->(:{flags['label']})"
        click.echo(f"Loaded {pattern}: {_describe(changes)}.")


def _describe(changes: Mapping[str, int]) -> str:
    """``added 3 nodes and 2 links; removed 1 link``."""
    done = {
        verb: " and ".join(
            counted(count, noun)
            for noun in ("node", "link")
            if (count := changes.get(f"{noun}s_{verb}"))
        )
        for verb in ("added", "updated", "removed")
    }
    parts = [f"{verb} {what}" for verb, what in done.items() if what]
    return "; ".join(parts) or "all of it was there already"
