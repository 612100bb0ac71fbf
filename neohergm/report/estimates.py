"""The chapters on why links form: the payoffs of a fit, and the attributes that were selected."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from neohergm.analyses.fit.payoff_summary import ERROR_NAMES
from neohergm.analyses.select.result import by_evidence
from neohergm.errors import counted
from neohergm.presentation.chapter import Chapter, Chart, Finding, sentence, table
from neohergm.presentation.charts import chart
from neohergm.presentation.intervals import interval_plot
from neohergm.presentation.odds import PARTS, odds_change
from neohergm.results import Result
from neohergm.results.estimates import Z_95

_MOST_DRAWN = 16
_MOST_LISTED = 300
_CONDITIONS = {
    "mutual": "when the opposite link exists",
    "twopath": "for each two-step chain that it would make",
    "kstar2": "for each other link that its ends have",
    "triangle": "for each triangle that it would close",
}
_DOTS = "Each dot is an estimate and its bar a 95% interval; right of ×1, links are likelier."


def payoffs_chapter(fit: Result) -> Chapter:
    """The estimates of a fit."""
    estimates = fit.estimates
    finite = estimates[np.isfinite(estimates["estimate"])]
    effects = finite[~finite["term"].str.startswith("edges")]
    words = (
        "The model weighs what makes one package likelier to depend on another, inside a block and "
        "between blocks. Each payoff holds the other terms fixed. It is an association, not a "
        f"cause. The formula is: {fit.settings['formula']}."
    )
    rows = estimates.head(_MOST_LISTED)
    rows = rows.assign(
        part=rows["part"].map(PARTS),
        factor=list(map(_factor_and_interval, rows["estimate"], rows["std_error"])),
    )
    headings = {
        "term": "term",
        "part": "links",
        "factor": "factor on the odds (95% interval)",
        "estimate": "log odds",
        "std_error": "std. error",
        **({"note": "note"} if estimates["note"].any() else {}),
    }
    plot = _plot(effects, f"{_DOTS} The baseline, edges, is in the table only.")
    return Chapter(
        "Payoffs",
        "Why links form",
        [words, *plot, table(rows, headings, shown=12, minor=("estimate", "std_error"))],
        _payoff_findings(effects),
        notes=[_errors_note(fit), *fit.notes, *_cut_off(len(estimates))],
    )


def attributes_chapter(selection: Result) -> Chapter:
    """The terms that ``select`` kept, on the scale of the sentence that explains each."""
    selected = selection.tables["selected"]
    kept = by_evidence(selected) if len(selected) else selected
    candidates = counted(int((selection.estimates["term"] != "edges").sum()), "effect")
    words = (
        f"An adaptive LASSO tried {candidates} and kept {len(kept):,}. An effect is named for the "
        "end of a link that it looks at: out for the source, which depends; in for the target, "
        "which is depended on; node for either; homophily for how alike the two are."
    )
    if kept.empty:
        finding = Finding(
            "No attribute helps to explain the links", f"None was kept of the {candidates} tried."
        )
        return Chapter("Attributes", "Which attributes matter", [words], [finding])
    scaled = kept.assign(
        estimate=kept["estimate"] * kept["step"], std_error=kept["std_error"] * kept["step"]
    ).sort_values("estimate", ascending=False, kind="stable")
    headings = {"term": "term", "part": "links", "meaning": "other things being equal"}
    if (kept["part"] == "dyad").all():
        del headings["part"]
    rows = kept.assign(part=kept["part"].map(PARTS)).head(_MOST_LISTED)
    clearest = kept.iloc[0]
    where = "" if clearest["part"] == "dyad" else f" ({PARTS[clearest['part']]})"
    finding = Finding(
        f"Of {candidates} tried, {len(kept):,} help{'s' * (len(kept) == 1)} explain the links",
        f"The clearest is {clearest['term']}{where}. {clearest['meaning']}",
    )
    return Chapter(
        "Attributes",
        "Which attributes matter",
        [
            words,
            *_plot(scaled, f"The kept terms, for the change that the table describes. {_DOTS}"),
            table(rows, headings, shown=6, minor=("term",)),
        ],
        [finding],
        notes=[*selection.notes, *_cut_off(len(kept))],
    )


def _plot(rows: pd.DataFrame, caption: str) -> list[Chart]:
    """The intervals of the terms with the clearest evidence, in the order given."""
    if rows.empty:
        return []
    terms = by_evidence(rows)["term"].unique()
    if len(terms) > _MOST_DRAWN:
        caption += f" These are the {_MOST_DRAWN} clearest of {len(terms):,} terms."
    return [chart(partial(interval_plot, rows[rows["term"].isin(terms[:_MOST_DRAWN])]), caption)]


def _errors_note(fit: Result) -> str:
    kinds = [
        f"{ERROR_NAMES[part['errors']]} ({PARTS[part['part']]})"
        for part in fit.tables["parts"].to_dict("records")
    ]
    return f"The intervals take the blocks as known. Standard errors: {', '.join(kinds) or 'none'}."


def _cut_off(count: int) -> Sequence[str]:
    return [f"The table has the first {_MOST_LISTED} of {count:,} rows."] * (count > _MOST_LISTED)


def _payoff_findings(effects: pd.DataFrame) -> list[Finding]:
    """The largest effect that has a plain reading, and whose interval leaves out "no effect"."""
    clear = effects[effects["estimate"].abs() > Z_95 * effects["std_error"]]
    clear = clear[clear["term"].map(_condition).astype(bool)]
    if clear.empty:
        return []
    first, *others = clear.sort_values("estimate", key=abs, ascending=False).to_dict("records")
    low, high = _interval(first["estimate"], first["std_error"])
    detail = (
        f"That is {PARTS[first['part']]}, other things being equal; the 95% interval runs from "
        f"{low} to {high}."
    )
    for row in [row for row in others if row["term"] != first["term"]][:1]:
        where = "" if row["part"] == first["part"] else f"{PARTS[row['part']]}, "
        change = f"{odds_change(row['estimate'])} {_condition(row['term'])}"
        detail += " " + sentence(f"{where}they are {change}.")
    headline = (
        f"The odds of a link are {odds_change(first['estimate'])} {_condition(first['term'])}"
    )
    return [Finding(headline, detail)]


def _condition(term: str) -> str:
    if term.startswith("nodematch."):
        return f"when both packages match in {term.removeprefix('nodematch.')}"
    return _CONDITIONS.get(term, "")


def _factor_and_interval(estimate: float, error: float) -> str:
    if not math.isfinite(estimate):
        return ""
    interval = " ({} to {})".format(*_interval(estimate, error)) if math.isfinite(error) else ""
    return _factor(estimate) + interval


def _interval(estimate: float, error: float) -> tuple[str, str]:
    return _factor(estimate - Z_95 * error), _factor(estimate + Z_95 * error)


def _factor(log_odds: float) -> str:
    """``×16.3``, ``×1.0048`` or ``÷45,300``: enough digits to tell it from no effect."""
    if abs(log_odds) < 0.1:
        decimals = min(1 - math.floor(math.log10(abs(log_odds) or 0.1)), 8)
        return f"×{math.exp(log_odds):.{decimals}f}"
    sign = "÷" if log_odds <= -math.log(2) else "×"
    factor = math.exp(min(-log_odds if sign == "÷" else log_odds, 700))
    return f"{sign}{factor:,.0f}" if 100 <= factor < 1e9 else f"{sign}{factor:.3g}"
