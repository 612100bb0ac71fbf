"""The flags that ``systemicness``, ``outbreak`` and ``protect`` share."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from neohergm.planning import Job
    from neohergm.results import Result

steps_option = click.option(
    "--steps", type=click.IntRange(min=1), default=5, help="How many steps a vulnerability spreads."
)
top_option = click.option(
    "--top", type=click.IntRange(min=1), default=20, help="How many packages to list."
)
protected_option = click.option(
    "--protected",
    multiple=True,
    metavar="ID",
    help="A package that is protected already; repeat for several.",
)
blocks_option = click.option(
    "--blocks-from",
    metavar="ATTRIBUTE",
    help="Sum up by this node attribute.  [default: the blocks of the current fit, if any]",
)


def chosen_blocks(job: Job, blocks_from: str | None) -> str | Result | None:
    """The attribute named, or else the graph's current fit."""
    return job.stored("fit", ["block"]) if blocks_from is None else blocks_from
