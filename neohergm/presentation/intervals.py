"""Estimates with their 95% intervals, drawn as factors on the odds of a link."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from neohergm.presentation.charts import INK, SOFT, WIDE, label
from neohergm.presentation.odds import PARTS
from neohergm.presentation.plotting import COLOURS, new_figure
from neohergm.results.estimates import half_widths

_FURTHEST = 30.0
"""The axis ends at these log odds, however wide an interval is."""


def interval_plot(rows: pd.DataFrame, width: float) -> Figure:
    """Draw ``part``, ``term``, a finite ``estimate`` and ``std_error``, a line for each term."""
    wide = width == WIDE
    lines = {term: line for line, term in enumerate(rows["term"].unique())}
    parts = [part for part in PARTS if (rows["part"] == part).any()]
    line_height = (0.25 if len(parts) == 1 else 0.42) + (0 if wide else 0.14)
    figure, (panel,) = new_figure(size=(width, 0.6 + 0.3 * len(parts) + line_height * len(lines)))
    reach = half_widths(rows)
    for place, part in enumerate(parts):
        own = rows["part"] == part
        shift = (0.3 if wide else 0.24) * (place - (len(parts) - 1) / 2) + (0 if wide else 0.2)
        panel.errorbar(
            rows.loc[own, "estimate"].clip(-_FURTHEST, _FURTHEST),
            rows.loc[own, "term"].map(lines) + shift,
            xerr=reach[own].clip(upper=2 * _FURTHEST),
            fmt="o",
            markersize=5.5,
            elinewidth=2,
            color=COLOURS[part == "between"],
            label=PARTS[part],
        )
    low = max(-_FURTHEST, min(0.0, (rows["estimate"] - reach).min()))
    high = min(_FURTHEST, max(0.0, (rows["estimate"] + reach).max()))
    margin = 0.05 * (high - low) or 0.5
    ticks = _factors(low - margin, high + margin, most=9 if wide else 5)
    panel.set_xticks(np.log(ticks), [_times(tick) for tick in ticks])
    panel.set(xlim=(low - margin, high + margin), ylim=(len(lines) - 0.5, -0.5))
    panel.set_xlabel("factor on the odds of a link")
    panel.axvline(0, color=SOFT, linewidth=0.9, zorder=1)
    panel.grid(axis="x")
    panel.spines["left"].set_visible(False)
    panel.tick_params(axis="y", length=0, labelcolor=INK)
    for line in range(0, len(lines), 2):
        panel.axhspan(line - 0.5, line + 0.5, color="#f4f6f9", linewidth=0, zorder=0)
    if wide:
        panel.set_yticks(list(lines.values()), [label(term, 40) for term in lines])
    else:  # A phone has no room beside the plot, so each name goes above its line.
        panel.set_yticks([])
        for term, line in lines.items():
            panel.text(low - margin / 2, line - 0.14, label(term, 44), va="baseline", size=9)
    if len(parts) > 1:
        figure.legend(loc="outside upper right" if wide else "outside upper left", ncols=2)
    return figure


def _factors(low: float, high: float, most: int) -> list[float]:
    """Round factors whose logarithms lie in this range."""
    if high - low < 1.5:
        values = MaxNLocator(most - 1).tick_values(math.exp(low), math.exp(high))
        return [value for value in values if math.exp(low) <= value <= math.exp(high)]
    base = 10.0 if high - low > 4.7 else 2.0
    step = math.log(base) * math.ceil((high - low) / math.log(base) / most)
    return [math.exp(step * k) for k in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _times(factor: float) -> str:
    return f"×{factor:,.6g}" if factor >= 0.6 else f"÷{1 / factor:,.4g}"
