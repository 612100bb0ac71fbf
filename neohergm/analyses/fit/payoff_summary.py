"""The payoffs as a reader sees them."""

from __future__ import annotations

import pandas as pd

from neohergm.analyses.fit.likelihood_summary import likelihood_sections
from neohergm.errors import counted
from neohergm.presentation.text import Section, format_cell
from neohergm.results import Result
from neohergm.terms.bound_formula import BLOCK_INTERCEPT

_ERROR_NAMES = {
    "nodes": "clustered by node",
    "hessian": "inverse Hessian",
    "sandwich": "sandwich by block",
    "bootstrap": "parametric bootstrap",
}
_MOST_INTERCEPTS = 10
"""There is one for each block, and more would push the terms off the screen."""


def error_name(fit: Result, part: str, kind: str) -> str:
    """What a part's standard errors are, given the kind that was asked for."""
    if part != "within" or "monte_carlo" not in fit.tables:
        return _ERROR_NAMES[kind]
    return "Fisher information" + f", or {_ERROR_NAMES[kind]} if larger" * (kind != "hessian")


def payoff_sections(result: Result) -> list[Section]:
    """A table for each part, with the structural payoffs beside the coefficients."""
    sections = [_part_section(result, part) for part in result.tables["parts"].to_dict("records")]
    figures = result.figures
    criteria = (
        f"Pseudo-log-likelihood {figures['pseudo_loglik']:,.1f}, pseudo-AIC "
        f"{figures['pseudo_aic']:,.1f}, pseudo-BIC {figures['pseudo_bic']:,.1f}. "
        "The errors take the blocks as known."
    )
    return [*sections, *likelihood_sections(result), Section(text=criteria)]


def _part_section(result: Result, part: dict) -> Section:  # type: ignore[type-arg]
    rows = result.estimates[result.estimates["part"] == part["part"]]
    text = (
        f"{counted(int(part['links']), 'link')} among {counted(int(part['pairs']), 'pair')}. "
        f"Errors: {error_name(result, part['part'], part['errors'])}."
    )
    text = " ".join([text, *_absorbed(result, part["part"])])
    intercepts = rows["term"].str.startswith(BLOCK_INTERCEPT)
    if intercepts.sum() > _MOST_INTERCEPTS:
        text += f" Showing {_MOST_INTERCEPTS} of {intercepts.sum():,} block intercepts."
        rows = rows[~intercepts | (intercepts.cumsum() <= _MOST_INTERCEPTS)]
    payoffs = {
        row["term"]: f"{row['symbol']} = {format_cell(row['payoff'])}"
        for row in result.tables["payoffs"].to_dict("records")
        if row["part"] == part["part"]
    }
    table = pd.DataFrame(
        {
            "term": rows["term"],
            "estimate": rows["estimate"].astype(float),
            "std. error": rows["std_error"].astype(float),
            "z": rows["z"].astype(float).round(3),
            "p": [_p_value(value) for value in rows["p_value"].astype(float)],
            "payoff": [payoffs.get(term, "") for term in rows["term"]],
            "note": rows["note"],
        }
    )
    unused = [name for name in ("payoff", "note") if (table[name] == "").all()]
    shown = table.drop(columns=unused) if len(table) else None
    return Section(f"Payoffs {part['part']} blocks", text, shown)


def _absorbed(result: Result, part: str) -> list[str]:
    """A sentence on each of the part's node effects, and one on its rates."""
    sentences = []
    for row in result.tables.get("node_effects", pd.DataFrame()).to_dict("records"):
        if row["part"] == part:
            finite = counted(int(row["finite"]), "node")
            spread = f" (standard deviation {row['std_dev']:.2f})" if row["finite"] else ""
            never = f", -inf for {row['never']:,}" if row["never"] else ""
            always = f", +inf for {row['always']:,}" if row["always"] else ""
            sentences.append(
                f"The {row['effect']} effect is finite for {finite}{spread}{never}{always}."
            )
    if result.settings.get("block_pairs"):
        unit = "block" if part == "within" else "pair of blocks"
        sentences.append(f"Each {unit} has a rate of its own.")
    return sentences


def _p_value(value: float) -> str:
    return "" if pd.isna(value) else "<0.001" if value < 0.001 else f"{value:.3f}"
