"""``neohergm simulate``, and the flags that ``gof`` shares with it."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from neohergm.cli.analysis import AnalysisCommand, Job, Plan
from neohergm.cli.options import scheduler_option
from neohergm.errors import NeohergmError

if TYPE_CHECKING:
    from neohergm.network import Network
    from neohergm.results import Result

fit_option = click.option(
    "--fit",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="The folder that 'fit --out' wrote.  [default: the current fit in Neo4j]",
)
sweeps_option = click.option(
    "--sweeps",
    type=click.IntRange(min=1),
    default=20,
    help="The least number of proposals for each link, in a block's chain.",
)


def find_fit(job: Job, folder: Path | None) -> tuple[Result, Sequence[str]]:
    """The fit in the folder or else the database's current one, and the attributes it reads."""
    from neohergm.formula import parse
    from neohergm.simulation.process import check_fit
    from neohergm.stored import load_result

    fit = job.stored("fit") if folder is None else load_result(folder)
    if fit is None:
        raise NeohergmError(
            "There is no fit to draw from; run 'neohergm fit' on the database first, or name the "
            "folder that 'neohergm fit --out' wrote with --fit."
        )
    check_fit(fit)
    return fit, parse(fit.settings["formula"]).attributes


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
    from neohergm.formula import parse
    from neohergm.simulation import simulate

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
