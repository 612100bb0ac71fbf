"""Monte Carlo maximum likelihood as a reader sees it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from neohergm.errors import NeohergmError, argument, counted
from neohergm.presentation.text import Section
from neohergm.results import Result
from neohergm.terms.bound_formula import BLOCK_INTERCEPT

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_HEADINGS = {
    "mple": "pseudolikelihood",
    "mc_error": "MC error",
    "mean": "mean of draws",
    "std_dev": "std. dev.",
    "effective_draws": "effective draws",
}
_BARS = 20
"""Of a histogram of some 500 points."""


def likelihood_sections(result: Result) -> list[Section]:
    """Whether the search converged, with each term's Monte Carlo error and its draws."""
    if "monte_carlo" not in result.tables:
        return []
    table, figures = result.tables["monte_carlo"], result.figures
    text = (
        f"{'Converged' if figures['mle_converged'] else 'NOT CONVERGED'} after "
        f"{counted(figures['mle_rounds'], 'round')} of draws. The errors within blocks include "
        "the Monte Carlo (MC) error. The pseudo-log-likelihood is that of the pseudolikelihood's "
        "own estimates."
    )
    shown = table[~table["term"].str.startswith(BLOCK_INTERCEPT)]
    shown = shown.assign(effective_draws=shown["effective_draws"].round().astype(int))
    return [Section("Maximum likelihood within blocks", text, shown.rename(columns=_HEADINGS))]


def _bars(deviations: pd.Series[float]) -> list[float]:
    """Their edges. For a count each bar spans as many whole values, or some would stand out."""
    values = deviations.to_numpy(np.float64)
    low, high = values.min(), values.max()
    if not np.allclose(values, values.round()):
        return list(np.histogram_bin_edges(values, _BARS))
    width = np.ceil((round(high - low) + 1) / _BARS)
    return list(np.arange(low - 0.5, high + width, width))


def chain_plot(result: Result) -> Figure:
    """For each term, the last round's chains beside their histogram."""
    from neohergm.presentation.plotting import COLOURS, literal, new_figure

    if "chains" not in result.tables:
        raise NeohergmError(
            f"This fit ran no chains; they come with {argument('estimate', 'mle')} and a "
            "dependent term."
        )
    terms = list(result.tables["chains"].groupby("term", sort=False))
    figure, panels = new_figure(len(terms), 2, size=(9, 0.8 + 1.5 * len(terms)))
    figure.axes[0].get_gridspec().set_width_ratios([4, 1])  # type: ignore[union-attr]
    for (term, rows), trace, bars in zip(terms, panels[::2], panels[1::2], strict=True):
        for chain, own in rows.groupby("chain"):
            trace.plot(own["scan"], own["deviation"], linewidth=0.7, label=f"chain {chain}")
        bars.sharey(trace)
        bars.hist(
            rows["deviation"], _bars(rows["deviation"]), orientation="horizontal", color=COLOURS[5]
        )
        bars.axis("off")
        for panel in (trace, bars):
            panel.axhline(0, color=COLOURS[7], linewidth=0.8, label="observed")
        trace.set_title(literal(term), loc="left", fontsize=10)
    panels[-2].set_xlabel("scan")
    figure.supylabel("statistic less its observed value", fontsize=10)
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper right", ncols=3, frameon=False)
    return figure
