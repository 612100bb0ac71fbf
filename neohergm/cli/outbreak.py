"""``neohergm outbreak``."""

from __future__ import annotations

import click

from neohergm.cli.analysis import AnalysisCommand
from neohergm.cli.contagion_options import (
    blocks_option,
    chosen_blocks,
    protected_option,
    steps_option,
    top_option,
)
from neohergm.planning import Job, Plan


@click.command("outbreak", cls=AnalysisCommand)
@click.argument("ids", nargs=-1, metavar="ID...")
@click.option(
    "--transmission",
    type=click.FloatRange(0, 1),
    default=0.5,
    help="The chance that the vulnerability crosses one link in one step.",
)
@click.option(
    "--patch-rate",
    type=click.FloatRange(0, 1),
    default=0.2,
    help="The chance that an infected package is patched in one step.",
)
@steps_option
@click.option(
    "--runs", type=click.IntRange(min=1), default=1000, help="How many outbreaks to simulate."
)
@protected_option
@click.option(
    "--every-package",
    is_flag=True,
    help="Also estimate the size of an outbreak from each package alone; needs no ID.",
)
@blocks_option
@top_option
def command(
    job: Job,
    ids: tuple[str, ...],
    transmission: float,
    patch_rate: float,
    steps: int,
    runs: int,
    protected: tuple[str, ...],
    every_package: bool,
    blocks_from: str | None,
    top: int,
) -> Plan:
    """Simulate how a flaw spreads from the given packages."""
    from neohergm.analyses.outbreak.run import check_settings, check_start, outbreak

    check_settings(transmission, patch_rate, steps, runs)
    check_start(len(ids), every_package)
    return Plan(
        lambda network: outbreak(
            network,
            ids,
            transmission=transmission,
            patch_rate=patch_rate,
            steps=steps,
            runs=runs,
            protected=protected,
            every_package=every_package,
            blocks_from=chosen_blocks(job, blocks_from),
            top=top,
            seed=job.seed,
        ),
        attributes=[] if blocks_from is None else [blocks_from],
    )
