"""A fit's part of the report: the chapters on its blocks and on its payoffs."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from neohergm.analyses.fit.blocks_chapter import block_names, blocks_chapter
from neohergm.analyses.fit.payoff_summary import ERROR_NAMES
from neohergm.presentation.chapter import (
    Chapter,
    Finding,
    PackageColumn,
    ReportPart,
    sentence,
    table,
)
from neohergm.presentation.estimates import DOTS, MOST_LISTED, clearest_intervals, cut_off
from neohergm.presentation.odds import PARTS, odds_change
from neohergm.results import Result
from neohergm.results.estimates import Z_95

_CONDITIONS = {
    "mutual": "when the opposite link exists",
    "twopath": "for each two-step chain that it would make",
    "kstar2": "for each other link that its ends have",
    "triangle": "for each triangle that it would close",
}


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
    rows = estimates.head(MOST_LISTED)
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
    plot = clearest_intervals(effects, f"{DOTS} The baseline, edges, is in the table only.")
    return Chapter(
        "Payoffs",
        "Why links form",
        [words, *plot, table(rows, headings, shown=12, minor=("estimate", "std_error"))],
        _payoff_findings(effects),
        notes=[_errors_note(fit), *fit.notes, *cut_off(len(estimates))],
    )


def _errors_note(fit: Result) -> str:
    kinds = [
        f"{ERROR_NAMES[part['errors']]} ({PARTS[part['part']]})"
        for part in fit.tables["parts"].to_dict("records")
    ]
    return f"The intervals take the blocks as known. Standard errors: {', '.join(kinds) or 'none'}."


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


REPORT = ReportPart(
    lambda fit: [blocks_chapter(fit), payoffs_chapter(fit)],
    [PackageColumn("block", "block", rising=True, block_names=block_names)],
)
