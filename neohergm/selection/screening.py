"""Which candidates the data of a part cannot estimate, and why."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from neohergm.errors import listed
from neohergm.runtime.arrays import Floats
from neohergm.selection.candidates.effects import MUTUAL, Candidate, CategoryHomophily
from neohergm.selection.dyads.dyad_set import DyadSet

NO_MUTUAL_PAIR = "no pair is linked both ways"

_RARE_SHARE = 0.1
_FEWEST_LINKS = 5
_COLLINEAR = 1e-10
"""The share of a term's information that is its own, below which it is collinear."""


def reasons_to_leave_out(
    terms: Sequence[Candidate], part: DyadSet, information: Floats
) -> list[str]:
    """A reason for each term, empty if it can stay. Of collinear terms, the first stays."""
    from scipy.linalg import solve_triangular

    reasons = [_plain_reason(term, part) for term in terms]
    spread = np.sqrt(np.maximum(np.diag(information), 0))
    factor = np.zeros_like(information)
    kept: list[int] = []
    for place in range(len(terms)):
        if reasons[place]:
            continue
        if spread[place] == 0:
            reasons[place] = "it does not vary"
            continue
        # The Cholesky factor of the kept terms' correlations grows by a column for each.
        count = len(kept)
        column = information[:, place] / spread[place] / np.where(spread > 0, spread, 1)
        column -= factor[:, :count] @ factor[place, :count]
        if column[place] > _COLLINEAR:
            factor[:, count] = column / np.sqrt(column[place])
            kept.append(place)
            continue
        mix = solve_triangular(factor[kept, :count].T, factor[place, :count])
        others = [terms[kept[each]].name for each in np.flatnonzero(np.abs(mix) > 1e-4)]
        names = listed((name for name in others if name != "edges"), 3, quoted=False)
        reasons[place] = f"it is collinear with {names}" if names else "it does not vary"
    return reasons


def _plain_reason(term: Candidate, part: DyadSet) -> str:
    if term is MUTUAL and part.mutual_count == 0:
        return NO_MUTUAL_PAIR
    if not term.left_out and isinstance(term, CategoryHomophily) and _too_rare(term, part):
        return "too few nodes have it to tell homophily from their nodal effect"
    return term.left_out


def _too_rare(term: CategoryHomophily, part: DyadSet) -> bool:
    """Beside nodal effects, a rare tag's homophily rests on the links among its holders alone."""
    if not term.beside_nodal or term.dominant < 0:
        return False
    if not 0 < (term.minorities >= 0).mean() < _RARE_SHARE:
        return False
    expected = part.pairs_matching(term.minorities) * len(part.sources) / part.pair_count
    return expected < _FEWEST_LINKS and part.links_matching(term.minorities) < _FEWEST_LINKS
