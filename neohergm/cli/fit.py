"""``neohergm fit``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from neohergm.cli.analysis import AnalysisCommand
from neohergm.cli.options import scheduler_option
from neohergm.planning import Job, Plan

if TYPE_CHECKING:
    from neohergm.graph.network import Network
    from neohergm.results import Result


class _BlockCounts(click.ParamType[Any]):
    """``32`` or ``8,16,32``; a refresh file may give a number or a list."""

    name = "K[,K...]"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> int | tuple[int, ...]:
        parts = value if isinstance(value, list | tuple) else str(value).split(",")
        texts = [str(part).strip() for part in parts]
        if not texts or not all(text.isdecimal() and int(text) > 0 for text in texts):
            self.fail(f"{value!r} is not a number of blocks like 32, or a list like 8,16,32.")
        return int(texts[0]) if len(texts) == 1 else tuple(map(int, texts))


@click.command("fit", cls=AnalysisCommand)
@click.argument("formula")
@click.option(
    "--blocks",
    type=_BlockCounts(),
    help="The number of blocks, or several to choose among.  [default: from the data]",
)
@click.option("--blocks-from", metavar="ATTRIBUTE", help="Take the blocks from this attribute.")
@click.option(
    "--block-model",
    type=click.Choice(["free", "tied"]),
    default="free",
    help="'free' finds roles, 'tied' finds communities.",
)
@click.option(
    "--update",
    type=click.Choice(["cavi", "mm"]),
    default="cavi",
    help="Coordinate ascent, or the papers' slower minorise-maximise step.",
)
@click.option(
    "--start",
    metavar="NAME",
    help="infomap, leiden, louvain, walktrap, spectral, random or a node attribute.  "
    "[default: the best of those that are cheap at this size]",
)
@click.option(
    "--restarts", type=click.IntRange(min=1), default=1, help="Searches to keep the best of."
)
@click.option(
    "--iterations", type=click.IntRange(min=1), help="The most iterations of the block search."
)
@click.option(
    "--checkpoint",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Keep the search's state in this file, and resume from it.",
)
@click.option(
    "--errors",
    type=click.Choice(["hessian", "sandwich", "bootstrap"]),
    help="The kind of standard errors.  [default: what suits the formula and the blocks]",
)
@click.option("--replicates", type=click.IntRange(min=2), default=100, help="Bootstrap replicates.")
@click.option("--block-intercepts", is_flag=True, help="Give each block its own density.")
@click.option("--size-density", is_flag=True, help="Let density depend on log block size.")
@scheduler_option
def command(job: Job, formula: str, start: str | None, **settings: Any) -> Plan:
    """Find hidden blocks and estimate why links form.

    FORMULA is written as for statnet's ergm:

    \b
        neohergm fit "edges + nodematch(architecture) + twopath" --blocks 32
    """
    from neohergm.analyses.fit.run import check_block_source, fit
    from neohergm.blocks import START_METHODS
    from neohergm.terms.formula import parse

    attributes = list(parse(formula).attributes)
    blocks_from = settings["blocks_from"]
    check_block_source(settings["blocks"], blocks_from)
    if blocks_from is not None:
        attributes.append(blocks_from)
    elif start is not None and start not in START_METHODS:
        attributes.append(start)

    def run(network: Network) -> Result:
        earlier = job.stored("fit", ["block"]) if job.continuing and blocks_from is None else None
        return fit(network, formula, start=earlier or start, seed=job.seed, **settings)

    return Plan(run, list(dict.fromkeys(attributes)))
