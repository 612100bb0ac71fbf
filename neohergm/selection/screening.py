"""Which candidates the data of a part cannot estimate, and why."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from neohergm.errors import listed
from neohergm.runtime.arrays import Floats
from neohergm.selection.candidates.effects import MUTUAL, Candidate, CategoryHomophily
from neohergm.selection.dyads.dyad_set import DyadSet
from neohergm.terms.collinearity import null_space

NO_MUTUAL_PAIR = "no pair is linked both ways"

_RARE_SHARE = 0.1
"""Under this share of holders, over nine in ten of a tag's mismatches are its nodal effect too."""
_FEWEST_LINKS = 5
"""The usual least count for the normal approximation to a Poisson one."""
_LEAST_OWN_SHARE = 1e-10
"""Of a term's information. Ten times the default, since sampled rows have very unequal weights."""
_LEAST_NAMED = 1e-4
"""A term with less weight in a collinear combination is not worth naming as its cause."""


def reasons_to_leave_out(
    terms: Sequence[Candidate], part: DyadSet, information: Floats
) -> list[str]:
    """A reason for each term, empty if it can stay. Of collinear terms, the first stays."""
    reasons = [_plain_reason(term, part) for term in terms]
    columns = np.flatnonzero([not reason for reason in reasons])
    spread = np.sqrt(np.maximum(np.diag(information), 0))
    spread[spread == 0] = 1
    kept, basis = null_space(information, columns, spread, _LEAST_OWN_SHARE)
    for place, direction in zip(np.setdiff1d(columns, kept), basis.T, strict=True):
        causes = kept[(np.abs(direction * spread)[kept] > _LEAST_NAMED) & (kept > 0)]
        names = listed((terms[each].name for each in causes), 3, quoted=False)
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
