"""``neohergm select``."""

from __future__ import annotations

from typing import Any

import click

from neohergm.cli.analysis import AnalysisCommand
from neohergm.planning import Job, Plan


@click.command("select", cls=AnalysisCommand)
@click.option(
    "--feature",
    "features",
    multiple=True,
    required=True,
    metavar="NAME[:EFFECT,...]",
    help="An attribute to try; repeat for more. Also category(NAME), log1p(NAME), a group "
    "NAME=COLUMN,COLUMN, or '*' for all. Effects are homophily, out, in and node; by default all.",
)
@click.option(
    "--criterion",
    type=click.Choice(["bic", "nbic", "ebic"]),
    default="bic",
    help="What picks the penalty: BIC, the network BIC or the extended BIC.",
)
@click.option("--penalty", type=float, help="Use this penalty instead; 0 keeps every term.")
@click.option("--refit", is_flag=True, help="Estimate the kept terms again with no penalty.")
@click.option(
    "--blocks-from", metavar="ATTRIBUTE", help="Select within and between these blocks separately."
)
@click.option(
    "--nodal",
    type=click.Choice(["value", "norm"]),
    default="value",
    help="What a number's out- and in-effect multiply.",
)
@click.option(
    "--distance",
    type=click.Choice(["auto", "raw", "sd"]),
    default="auto",
    help="The unit of distance in a number's homophily: its own, or its standard deviation.",
)
@click.option(
    "--sample",
    type=click.IntRange(min=1000),
    help="Empty pairs to draw where exact sums would cost more.  [default: a million or more]",
)
def command(job: Job, features: tuple[str, ...], **settings: Any) -> Plan:
    """Find which attributes shape the links.

    Tries reciprocity and each feature's homophily, out- and in-effect on the whole network, and
    keeps those that the adaptive LASSO selects.
    """
    from neohergm.analyses.select.run import check_penalty, select
    from neohergm.selection.candidates.features import attributes_read, parse_features

    check_penalty(settings["penalty"])
    attributes = attributes_read(parse_features(features))
    if attributes is not None and settings["blocks_from"] not in (None, *attributes):
        attributes.append(settings["blocks_from"])
    return Plan(
        lambda network: select(network, features, seed=job.seed, **settings), attributes=attributes
    )
