"""``neohergm gof``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from neohergm.cli.analysis import AnalysisCommand
from neohergm.cli.options import scheduler_option
from neohergm.cli.simulation_options import find_fit, fit_option, sweeps_option
from neohergm.planning import Job, Plan

if TYPE_CHECKING:
    from neohergm.graph.network import Network
    from neohergm.results import Result


@click.command("gof", cls=AnalysisCommand)
@fit_option
@click.option("--draws", type=click.IntRange(min=2), default=50, help="Networks to draw.")
@click.option(
    "--sources",
    type=click.IntRange(min=1),
    default=512,
    help="On a larger graph, measure distances from a sample of this many nodes.",
)
@sweeps_option
@scheduler_option
def command(
    job: Job, fit: Path | None, draws: int, sources: int, sweeps: int, scheduler: str | None
) -> Plan:
    """Compare the graph with networks drawn from its fit.

    --out saves the table as gof.csv and the plots as gof.png.
    """
    from neohergm.analyses.gof.run import gof

    model, attributes = find_fit(job, fit)

    def run(network: Network) -> Result:
        return gof(
            network,
            model,
            draws=draws,
            sources=sources,
            sweeps=sweeps,
            seed=job.seed,
            scheduler=scheduler,
        )

    return Plan(run, attributes, directed=model.directed)
