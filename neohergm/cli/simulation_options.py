"""The flags that ``simulate`` and ``gof`` share."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from neohergm.errors import NeohergmError
from neohergm.planning import Job

if TYPE_CHECKING:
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
    from neohergm.simulation.process import check_fit
    from neohergm.stored import load_result
    from neohergm.terms.formula import parse

    fit = job.stored("fit") if folder is None else load_result(folder)
    if fit is None:
        raise NeohergmError(
            "There is no fit to draw from; run 'neohergm fit' on the database first, or name the "
            "folder that 'neohergm fit --out' wrote with --fit."
        )
    check_fit(fit)
    return fit, parse(fit.settings["formula"]).attributes
