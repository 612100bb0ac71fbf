"""``neohergm simulate``."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from neohergm.cli.analysis import AnalysisCommand
from neohergm.cli.options import scheduler_option
from neohergm.cli.simulation_options import find_fit, fit_option, sweeps_option
from neohergm.errors import NeohergmError
from neohergm.planning import Job, Plan

if TYPE_CHECKING:
    from neohergm.graph.network import Network
    from neohergm.results import Result


def _coefficients(settings: Sequence[str]) -> dict[str, float]:
    values = {}
    for setting in settings:
        name, _, value = setting.rpartition("=")
        try:
            values[name.strip()] = float(value if name else "")
        except ValueError:
            raise NeohergmError(
                f"--coefficient takes NAME=NUMBER, as in twopath=0, not {setting!r}."
            ) from None
    return values


@click.command("simulate", cls=AnalysisCommand)
@fit_option
@click.option("--formula", help="Draw from these terms and --coefficient, with no fit.")
@click.option(
    "--coefficient",
    "coefficients",
    multiple=True,
    metavar="NAME=NUMBER",
    help="Set a coefficient, as in twopath=0 or between:edges=-9; repeat for several.",
)
@click.option("--blocks-from", metavar="ATTRIBUTE", help="With --formula: the nodes' blocks.")
@click.option("--draws", type=click.IntRange(min=1), default=1, help="Networks to draw.")
@sweeps_option
@scheduler_option
def command(
    job: Job,
    fit: Path | None,
    formula: str | None,
    coefficients: Sequence[str],
    blocks_from: str | None,
    draws: int,
    sweeps: int,
    scheduler: str | None,
) -> Plan:
    """Draw networks from a fit, or from given coefficients.

    --out saves their links as links.csv. Neo4j keeps only their statistics.
    """
    from neohergm.analyses.simulate.run import simulate
    from neohergm.terms.formula import parse

    values = _coefficients(coefficients)
    if formula is None or fit is not None:
        model, attributes = find_fit(job, fit)
    else:
        model = None
        attributes = [*parse(formula).attributes, *([blocks_from] if blocks_from else [])]

    def run(network: Network) -> Result:
        return simulate(
            network,
            model,
            formula=formula,
            coefficients=values,
            blocks_from=blocks_from,
            draws=draws,
            sweeps=sweeps,
            seed=job.seed,
            scheduler=scheduler,
        )

    return Plan(run, attributes, directed=None if model is None else model.directed)
