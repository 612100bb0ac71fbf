"""The sizes beyond which step 1 would exhaust memory, refused before any work."""

from __future__ import annotations

import math

from neohergm.blocks.attempt import Problem
from neohergm.errors import NeohergmError, counted

MOST_COVARIATES = 12
_MOST_CELLS = 50_000_000
_MOST_DENSE_ENTRIES = 100_000_000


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
    most = layout.node_count
    if not problem.tied or problem.update == "mm":
        most = min(most, math.isqrt(_MOST_CELLS // layout.pattern_count))
    if problem.update == "mm":
        most = min(most, _MOST_DENSE_ENTRIES // layout.node_count)
    return most


def check_block_count(problem: Problem, block_count: int) -> None:
    """Refuse too many blocks, naming the setting that would allow them."""
    node_count, most = problem.layout.node_count, most_blocks(problem)
    if block_count > node_count:
        raise NeohergmError(
            f"There cannot be more blocks ({block_count:,}) than nodes ({node_count:,}); "
            "ask for fewer."
        )
    if block_count > most:
        limited, other = (
            ("mm update", "cavi update") if problem.update == "mm" else ("free model", "tied one")
        )
        raise NeohergmError(
            f"On this graph and these covariates the {limited} has room for "
            f"{counted(most, 'block')}, not {block_count:,}; ask for fewer or use the {other}."
        )
