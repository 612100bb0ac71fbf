"""The goodness-of-fit figure."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from neohergm.presentation.plotting import COLOURS, literal, new_figure

_MOST_TERMS = 20


def gof_plot(table: pd.DataFrame, titles: Mapping[str, str], band: str) -> Figure:
    """A panel for each statistic of the table; ``band`` names what lies from low to high."""
    groups = list(table.groupby("statistic", sort=False))
    columns = (len(groups) + 1) // 2
    figure, panels = new_figure(2, columns, size=(4.8 * columns, 8))
    for panel, (statistic, rows) in zip(panels, groups, strict=False):
        panel.set_title(titles[str(statistic)])
        if statistic == "model":
            _model_panel(panel, rows)
        else:
            _distribution_panel(panel, rows, band)
    for panel in panels[len(groups) :]:
        panel.remove()
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper right", ncols=3, frameon=False)
    return figure


def _distribution_panel(panel: Axes, rows: pd.DataFrame, band: str) -> None:
    places = np.arange(len(rows))
    panel.vlines(
        places, rows["low"], rows["high"], COLOURS[5], linewidth=6, label=f"{band} of draws"
    )
    panel.plot(places, rows["mean"], "_", color=COLOURS[0], markersize=9, label="mean of draws")
    panel.plot(places, rows["observed"], ".-", color=COLOURS[1], linewidth=1, label="observed")
    if rows["observed"].max() > 200:
        panel.set_yscale("symlog", linthresh=1, linscale=0.4)
    panel.set_ylim(bottom=0)
    panel.set_xticks(places, rows["value"].tolist(), rotation=90, fontsize=7)


def _model_panel(panel: Axes, rows: pd.DataFrame) -> None:
    """Each statistic relative to its observed value, since they differ widely in size."""
    rows = rows.head(_MOST_TERMS)
    places = np.arange(len(rows))
    unit = rows["observed"].abs().where(rows["observed"] != 0, 1) / 100
    low, mean, high = ((rows[name] - rows["observed"]) / unit for name in ("low", "mean", "high"))
    panel.hlines(places, low, high, COLOURS[5], linewidth=6)
    panel.plot(mean, places, "|", color=COLOURS[0], markersize=9)
    panel.axvline(0, color=COLOURS[1], linewidth=1)
    panel.set_yticks(places, [literal(name) for name in rows["value"]], fontsize=7)
    panel.set_ylim(len(rows) - 0.5, -0.5)
    panel.set_xlabel("draws less observed, % of observed")
