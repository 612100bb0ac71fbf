"""The selection on one part, from its pairs to its tables on the user's scale."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from neohergm.errors import warn
from neohergm.results.estimates import Z_95
from neohergm.runtime.arrays import Floats
from neohergm.selection.candidates.effects import Candidate, NodalEffect
from neohergm.selection.dyads.design import Design
from neohergm.selection.dyads.dyad_set import DyadSet
from neohergm.selection.dyads.likelihood import DyadLoss
from neohergm.selection.dyads.tabulation import default_sample, dyad_table
from neohergm.selection.lasso.adaptive import adaptive_lasso, criterion_value
from neohergm.selection.lasso.prox_newton import start_at
from neohergm.selection.screening import NO_MUTUAL_PAIR, reasons_to_leave_out

DROPPED = "dropped"
LEFT_OUT = "left out: "
UNBOUNDED = "no finite estimate: a ridge holds it, so trust only its sign"


@dataclass(frozen=True, eq=False)
class Choice:
    """One part's estimate, error and note for each term, its path, and its figures."""

    part: str
    estimates: Floats
    errors: Floats
    notes: list[str]
    path: pd.DataFrame
    figures: dict[str, Any]

    @property
    def kept(self) -> list[int]:
        """The places of the terms that were kept."""
        return [place for place, error in enumerate(self.errors) if math.isfinite(error)]

    @property
    def doubtful(self) -> list[int]:
        """Those of them, ``edges`` and the unbounded aside, whose 95% interval holds 0."""
        near_zero = np.abs(self.estimates) < Z_95 * self.errors
        return [place for place in self.kept[1:] if near_zero[place] and not self.notes[place]]


def choose(
    design: Design,
    part: DyadSet,
    *,
    criterion: str,
    penalty: float | None,
    refit: bool,
    sample: int | None,
    rng: np.random.Generator,
) -> Choice:
    """Follow the path on a part that has both links and room for more, and pick a point of it."""
    terms, links = design.terms, len(part.sources)
    loss = DyadLoss(design, part, dyad_table(design, part, sample or default_sample(links), rng))
    null = start_at(loss, _density_alone(design, part))
    reasons = reasons_to_leave_out(terms, part, null.curvature)
    usable = np.array([not reason for reason in reasons])
    lasso = adaptive_lasso(loss, null, usable)
    strengths = lasso.strengths()
    if penalty is not None:
        strengths = np.append(strengths[strengths > penalty] if penalty else [], penalty)
    solutions = lasso.path(strengths)
    sizes = [1 + np.count_nonzero(each.coefficients[1:]) for each in solutions]
    scores = [
        criterion_value(criterion, each.value, int(size), reasons.count(""), part.pair_count)
        for each, size in zip(solutions, sizes, strict=True)
    ]
    best = int(np.argmin(scores)) if penalty is None else len(solutions) - 1
    chosen = lasso.refined(solutions[best], 0.0 if refit else strengths[best])
    violation = max(each.violation for each in [*solutions, chosen, lasso.unpenalised])
    if violation > lasso.tolerance:
        warn(
            f"The solver stopped {violation:.1e} from the optimum; give skewed features as "
            "log1p(NAME), or drop features that nearly repeat others."
        )

    to_user = _user_scale(terms)
    covariance, sampling = lasso.covariances(chosen.coefficients)
    kept = chosen.coefficients != 0
    kept[0] = True
    estimates = to_user @ chosen.coefficients + 0.0
    errors = np.where(kept, _errors(to_user, covariance), np.nan)
    notes = [LEFT_OUT + reason if reason else DROPPED for reason in reasons]
    for place in np.flatnonzero(kept):
        notes[place] = UNBOUNDED if lasso.unbounded[place] else ""
    coefficients = np.array([each.coefficients for each in solutions]) @ to_user.T + 0.0
    if NO_MUTUAL_PAIR in reasons:
        estimates[1], coefficients[:, 1], notes[1] = -np.inf, -np.inf, NO_MUTUAL_PAIR
    path = {
        "part": [part.name] * len(solutions),
        "penalty": strengths,
        "terms": np.array(sizes),
        "log_likelihood": np.array([-each.value for each in solutions]),
        "criterion": np.array(scores),
        "violation": np.array([each.violation for each in solutions]),
        "chosen": np.arange(len(solutions)) == best,
        **{term.name: column for term, column in zip(terms, coefficients.T, strict=True)},
    }
    figures = {
        "sampled_pairs": loss.sampled,
        "sampling_share": float((np.diag(sampling)[kept] / np.diag(covariance)[kept]).max()),
        "penalty": float(strengths[best]),
        "log_likelihood": -chosen.value,
        "criterion": scores[best],
        "violation": violation,
    }
    return Choice(part.name, estimates, errors, notes, pd.DataFrame(path), figures)


def nothing_to_choose(design: Design, part: DyadSet) -> Choice:
    """The answer for a part with no pairs, no links, or every link that it could have."""
    estimates, errors = np.zeros(len(design.terms)), np.full(len(design.terms), np.nan)
    if part.pair_count == 0:
        estimates[0], reason = np.nan, "there are no such pairs"
    elif len(part.sources) == 0:
        estimates[0], reason = -np.inf, "no such pair is linked"
    else:
        estimates[0], reason = np.inf, "every such pair is linked"
    notes = [reason, *[LEFT_OUT + reason] * (len(estimates) - 1)]
    return Choice(part.name, estimates, errors, notes, pd.DataFrame(), {"sampled_pairs": 0})


def _density_alone(design: Design, part: DyadSet) -> Floats:
    links, pairs = len(part.sources), part.pair_count
    if not design.directed:
        odds = links / (pairs - links)
    elif part.mutual_count:
        odds = links / (2 * pairs - links)
    else:
        odds = links / (2 * max(pairs - links, 0.5))
    coefficients = np.zeros(len(design.terms))
    coefficients[0] = math.log(odds)
    return coefficients


def _user_scale(terms: Sequence[Candidate]) -> Floats:
    """The matrix that turns coefficients of the inner statistics into those of the user's."""
    matrix = np.diag([1 / term.scale for term in terms])
    for place, term in enumerate(terms):
        ends = 2 if isinstance(term, NodalEffect) and term.effect == "node" else 1
        matrix[0, place] -= ends * term.centre / term.scale
    return matrix


def _errors(to_user: Floats, covariance: Floats) -> Floats:
    """Standard errors on the user's scale, whose squares might overflow."""
    errors: Floats = np.sqrt(np.diag(covariance)) * np.abs(np.diag(to_user))
    errors[0] = np.sqrt(to_user[0] @ covariance @ to_user[0])
    return errors
