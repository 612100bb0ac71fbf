"""The picture of the path. Importing this loads matplotlib."""

from __future__ import annotations

import pandas as pd
from matplotlib.figure import Figure

from neohergm.analyses.select.result import PART_TITLES, by_evidence
from neohergm.presentation.plotting import COLOURS, literal, new_figure


def path_plot(path: pd.DataFrame, selected: pd.DataFrame, criterion: str) -> Figure:
    """For each part, the kept terms' coefficients above the criterion."""
    parts = list(path.groupby("part", sort=False)) if len(path) else []
    columns = max(len(parts), 1)
    figure, panels = new_figure(2, columns, size=(9 * columns, 6.5))
    for place, (part, table) in enumerate(parts):
        upper, lower = panels[place], panels[columns + place]
        kept = by_evidence(selected[selected["part"] == part])
        penalties = table["penalty"]
        marker = "o" if len(table) == 1 else ""
        for rank, (term, step) in enumerate(zip(kept["term"], kept["step"], strict=True)):
            if rank < len(COLOURS):
                upper.plot(penalties, table[term] * step, marker=marker, label=literal(term))
            else:
                upper.plot(penalties, table[term] * step, color="0.8", linewidth=0.6, zorder=1)
        if len(kept):
            upper.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
        upper.set_title(PART_TITLES[str(part)], loc="left")
        upper.set_ylabel("log odds (numbers: per std. deviation)")
        lower.plot(penalties, table["criterion"] - table["criterion"].min(), marker=".")
        lower.set_yscale("symlog", linthresh=10)
        lower.set_ylim(bottom=-1)
        lower.set(xlabel="penalty λ (dashed: chosen)", ylabel=f"{criterion} above its lowest")
        for panel in (upper, lower):
            panel.axvline(penalties[table["chosen"]].iloc[0], color="0.3", linestyle="--")
            panel.set_xscale("symlog", linthresh=1, linscale=0.5)
            panel.set_xlim(max(1.2 * penalties.max(), 1.0), -0.1)
    return figure
