"""The sizes beyond which step 1 would exhaust memory, refused before any work."""

from __future__ import annotations

from neohergm.blocks.attempt import Problem
from neohergm.blocks.models import model_class
from neohergm.blocks.updates import update_named
from neohergm.errors import NeohergmError, counted
from neohergm.graph.covariates import MOST_COVARIATES


def check_covariates(count: int) -> None:
    """Refuse more covariates than there is room for the patterns of."""
    if count > MOST_COVARIATES:
        raise NeohergmError(
            f"Finding blocks takes at most {MOST_COVARIATES} covariates, not {count}; "
            "drop some nodematch terms."
        )


def most_blocks(problem: Problem) -> int:
    """The most blocks that this network, model and update allow."""
    layout = problem.layout
    by_model = model_class(problem.block_model).most_blocks(layout)
    return min(layout.node_count, by_model, update_named(problem.update).most_blocks(layout))


def check_block_count(problem: Problem, block_count: int) -> None:
    """Refuse too many blocks, naming the setting that would allow them."""
    node_count, most = problem.layout.node_count, most_blocks(problem)
    if block_count > node_count:
        raise NeohergmError(
            f"There cannot be more blocks ({block_count:,}) than nodes ({node_count:,}); "
            "ask for fewer."
        )
    if block_count > most:
        limited, other = f"{problem.block_model} model", "tied one"
        if update_named(problem.update).most_blocks(problem.layout) == most:
            limited, other = f"{problem.update} update", "cavi update"
        raise NeohergmError(
            f"On this graph and these covariates the {limited} has room for "
            f"{counted(most, 'block')}, not {block_count:,}; ask for fewer or use the {other}."
        )
