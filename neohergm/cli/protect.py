"""``neohergm protect``."""

from __future__ import annotations

import click

from neohergm.cli.analysis import AnalysisCommand
from neohergm.cli.contagion_options import protected_option, steps_option
from neohergm.planning import Job, Plan


@click.command("protect", cls=AnalysisCommand)
@click.option(
    "--budget", type=click.IntRange(min=1), default=10, help="How many packages can be protected."
)
@steps_option
@click.option(
    "--strategy",
    default="search",
    metavar="NAME",
    help="Whose choice is the answer: search, hybrid, hybrid-paper, betweenness, "
    "expected-fatality, expected-fatality-paper, in-degree, systemicness or random.",
)
@protected_option
@click.option(
    "--exclude",
    multiple=True,
    metavar="ID",
    help="A package that cannot be protected; repeat for several.",
)
def command(
    job: Job,
    budget: int,
    steps: int,
    strategy: str,
    protected: tuple[str, ...],
    exclude: tuple[str, ...],
) -> Plan:
    """Choose the packages to secure first."""
    from neohergm.analyses.protect.run import check_settings, protect

    check_settings(budget, steps, strategy)
    return Plan(
        lambda network: protect(
            network,
            budget=budget,
            steps=steps,
            strategy=strategy,
            protected=protected,
            exclude=exclude,
            seed=job.seed,
        )
    )
