"""The answer of ``gof``."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from neohergm.analyses.result import AnalysisResult
from neohergm.errors import counted
from neohergm.presentation.text import Section, whole_if_possible

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


TITLES = {
    "in_degree": "Nodes by in-degree",
    "out_degree": "Nodes by out-degree",
    "degree": "Nodes by degree",
    "shared_partners": "Links by shared partners",
    "distance": "Pairs by geodesic distance",
    "model": "The model's statistics",
}
_ROWS_SHOWN = 40
"""About a screen; with an intercept for each block there may be thousands."""
_RANGE_DRAWS = 40
"""With no more draws than this, their middle 95% is all of them."""


class GofResult(AnalysisResult):
    """What :func:`neohergm.gof` found.

    >>> import neohergm
    >>> links = [("app", "lib"), ("lib", "libc"), ("app", "libc"), ("tool", "lib")]
    >>> result = neohergm.gof(links, neohergm.fit(links, "edges", blocks=1), draws=20)
    >>> result.comparison["statistic"].unique().tolist()
    ['in_degree', 'out_degree', 'shared_partners', 'distance', 'model']
    """

    kind = "gof"
    _saved_plots = ("gof",)

    @property
    def comparison(self) -> pd.DataFrame:
        """A row for each ``statistic`` and ``value``.

        It has the ``observed`` count, the draws' ``mean``, ``low`` and ``high`` (their middle
        95%), and a two-sided ``p_value``.
        """
        return self.tables["gof"]

    @property
    def draws(self) -> int:
        """How many networks were drawn."""
        return int(self.settings["draws"])

    def plot_gof(self) -> Figure:
        """A panel for each statistic: the observed counts, over the band of the draws.

        >>> import neohergm
        >>> links = [("app", "lib"), ("lib", "libc"), ("app", "libc"), ("tool", "lib")]
        >>> len(neohergm.gof(links, neohergm.fit(links, "edges", blocks=1)).plot_gof().axes)
        5
        """
        from neohergm.analyses.gof.plots import gof_plot

        return gof_plot(self.comparison, TITLES, self._band())

    def _band(self) -> str:
        return "middle 95%" if self.draws > _RANGE_DRAWS else "range"

    def _sections(self) -> list[Section]:
        table = self.comparison
        outside = (table["observed"] < table["low"]) | (table["observed"] > table["high"])
        text = (
            f"{counted(self.draws, 'network')} drawn from {self.settings['formula']}. "
            f"{outside.sum():,} of {len(table):,} observed counts, marked *, lie outside the "
            f"{self._band()} of the draws."
        )
        sections = [Section("Goodness of fit", text)]
        marked = table.assign(**{" ": np.where(outside, "*", "")}).rename(columns={"p_value": "p"})
        for statistic, rows in marked.groupby("statistic", sort=False):
            cut = f"Showing {_ROWS_SHOWN} of {len(rows):,}." if len(rows) > _ROWS_SHOWN else ""
            shown = rows.head(_ROWS_SHOWN).drop(columns="statistic")
            for name in ("observed", "mean", "low", "high"):
                shown[name] = whole_if_possible(shown[name])
            sections.append(Section(TITLES[str(statistic)], cut, shown))
        return sections
