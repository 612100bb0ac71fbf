"""``neohergm systemicness``."""

from __future__ import annotations

import click

from neohergm.cli.analysis import AnalysisCommand
from neohergm.cli.contagion_options import blocks_option, chosen_blocks, steps_option, top_option
from neohergm.planning import Job, Plan


@click.command("systemicness", cls=AnalysisCommand)
@steps_option
@click.option(
    "--weight",
    metavar="ATTRIBUTE",
    help="Also add up this number, such as downloads, over the packages reached, and rank by it.",
)
@blocks_option
@top_option
@click.option(
    "--betweenness-samples",
    type=click.IntRange(min=1),
    metavar="N",
    help="Measure betweenness on the paths of N packages.  [default: all, unless that is slow]",
)
def command(
    job: Job,
    steps: int,
    weight: str | None,
    blocks_from: str | None,
    top: int,
    betweenness_samples: int | None,
) -> Plan:
    """Count how many packages a flaw in each one can reach."""
    from neohergm.analyses.systemicness.run import systemicness

    return Plan(
        lambda network: systemicness(
            network,
            steps=steps,
            weight=weight,
            blocks_from=chosen_blocks(job, blocks_from),
            top=top,
            betweenness_samples=betweenness_samples,
            seed=job.seed,
        ),
        attributes=[name for name in dict.fromkeys([weight, blocks_from]) if name is not None],
    )
