"""What to change in a fit, where the comparison shows a fault that has a known remedy."""

from __future__ import annotations

import pandas as pd

from neohergm.errors import argument
from neohergm.results import Result
from neohergm.simulation.specification import Specification

_TELLING_GAP = 0.05
"""Of the observed count. On a large graph nearly every count lies outside the narrow band."""
_MISSED_HUB = 1.5
"""The largest degree of a draw varies by tens of percent, so only a larger factor tells."""


def advice(table: pd.DataFrame, specification: Specification, fit: Result) -> list[str]:
    """A sentence for each such fault."""
    return [*_pseudolikelihood(table, specification, fit), *_hubs(table, specification)]


def _pseudolikelihood(table: pd.DataFrame, specification: Specification, fit: Result) -> list[str]:
    within = specification.parts.get("within")
    if within is None or not within.model.unabsorbed().dependent or "monte_carlo" in fit.tables:
        return []
    fitted = [f"within:{name}" for name in ("edges", *within.model.unabsorbed().names)]
    rows = table[(table["statistic"] == "model") & table["value"].isin(fitted)]
    gaps = (rows["mean"] - rows["observed"]) / rows["observed"].abs().clip(lower=1)
    outside = (rows["observed"] < rows["low"]) | (rows["observed"] > rows["high"])
    gaps = gaps[outside & (gaps.abs() > _TELLING_GAP)]
    if gaps.empty:
        return []
    names = rows.loc[gaps.index, "value"].str.removeprefix("within:")
    by_name = dict(zip(names, gaps, strict=True))
    name = "edges" if "edges" in by_name else max(by_name, key=lambda each: abs(by_name[each]))
    gap, what = by_name[name], "links" if name == "edges" else f"of {name!r}"
    finding = (
        f"Within blocks the draws have {abs(gap):.0%} too "
        f"{'many' if gap > 0 else 'few'} {what}: pseudolikelihood does not make a model "
        "with dependent terms reproduce its own statistics."
    )
    if within.model.absorbing:
        return [f"{finding} Maximum likelihood does, but not beside node effects or block pairs."]
    return [f"{finding} Maximum likelihood does; fit again with {argument('estimate', 'mle')}."]


def _hubs(table: pd.DataFrame, specification: Specification) -> list[str]:
    rows = table[table["statistic"].isin(["largest_in_degree", "largest_degree"])]
    largest, directed = rows.iloc[0], rows["statistic"].iloc[0] == "largest_in_degree"
    effects = {name for part in specification.parts.values() for name in part.model.effects}
    if effects - {"sender"} or largest["observed"] <= _MISSED_HUB * max(largest["high"], 1):
        return []
    return [
        f"The model lacks the hubs: the largest {'in-' * directed}degree is "
        f"{largest['observed']:,.0f}, and about {largest['mean']:,.0f} in the draws. Add "
        f"{'sender + receiver' if directed else 'sociality'} to the formula."
    ]
