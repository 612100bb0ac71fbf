"""Standard errors of the within-block coefficients."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import compress
from typing import NamedTuple

import numpy as np

from neohergm.errors import NeohergmError, counted, listed, warn
from neohergm.payoffs.regression.logistic import LogisticFit, block_scores
from neohergm.payoffs.regression.pair_table import PairTable
from neohergm.runtime.arrays import Floats, Ints
from neohergm.terms.bound_formula import BoundFormula

ERROR_KINDS = ("hessian", "sandwich", "bootstrap")
SANDWICH_BLOCKS = 20
"""From here the sandwich's intervals cover about as they should: see the coverage study."""
_FEWEST_EFFECTIVE_BLOCKS = 5
"""With fewer, the variance has under 4 degrees of freedom, and is often off by a factor of 3."""


class Errors(NamedTuple):
    """Standard errors, a note for each, and notes on them all."""

    values: Floats
    row_notes: list[str]
    notes: list[str]


def default_errors(model: BoundFormula, block_count: int) -> str:
    """The inverse Hessian where it is right; else the sandwich, if there are blocks enough."""
    return "sandwich" if model.dependent and block_count >= SANDWICH_BLOCKS else "hessian"


def hessian_errors(fit: LogisticFit) -> Errors:
    """From the inverse Hessian: right only where links are independent."""
    return Errors(fit.errors(np.diag(fit.covariance)), [""] * len(fit.estimates), [])


def sandwich_errors(
    fit: LogisticFit, model: BoundFormula, table: PairTable, labels: Ints, numbers: Ints
) -> Errors:
    """Clustered by block, with the factor G / (G − 1) for G blocks."""
    sizes = np.bincount(labels)
    count = int((sizes > 1).sum())
    if count < 2:
        raise NeohergmError(
            "Sandwich errors need at least 2 blocks with pairs in them; "
            "choose hessian or bootstrap errors."
        )
    scores, information = block_scores(table, fit, len(sizes))
    shares = information / np.maximum(information.sum(axis=0), 1e-300)
    variances = ((scores @ fit.covariance) ** 2).sum(axis=0) * count / (count - 1)
    # The one block that informs a column fits it exactly, which would pass for precision.
    alone = (shares > 1e-9).sum(axis=0) < 2
    variances[alone] = np.maximum(variances, np.diag(fit.covariance))[alone]
    row_notes = np.full(len(fit.estimates), "", object)
    row_notes[fit.free[alone]] = "one block only: the error is at least the inverse Hessian's"
    notes = []
    if count < SANDWICH_BLOCKS:
        notes.append(
            f"Sandwich errors from {counted(count, 'block')} are unreliable; they need about "
            f"{SANDWICH_BLOCKS}. Consider bootstrap errors."
        )
        warn(notes[0])
    else:
        judged = ~alone & np.isfinite(fit.estimates[fit.free])
        notes += _dominance_notes(
            np.array(model.names)[fit.free[judged]], shares[:, judged], numbers
        )
    return Errors(fit.errors(variances), row_notes.tolist(), notes)


def _dominance_notes(names: Iterable[str], shares: Floats, numbers: Ints) -> list[str]:
    """Name the coefficients whose information, given as each block's share, lies in few blocks.

    The fit bends to such a block, so its residuals hide how far it differs from the rest.
    """
    dominated = (shares**2).sum(axis=0) > 1 / _FEWEST_EFFECTIVE_BLOCKS
    if not dominated.any():
        return []
    named, shares = list(compress(names, dominated)), shares[:, dominated]
    block, column = np.unravel_index(shares.argmax(), shares.shape)
    return [
        f"Within blocks, the sandwich errors of {listed(named, 5)} rest on few blocks and may be "
        f"far too small: block {numbers[block]} holds {shares.max():.0%} of the information on "
        f"{listed([named[column]])}."
    ]
