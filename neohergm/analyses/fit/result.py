"""The result of a fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

from neohergm.analyses.fit.block_summary import block_sections, block_size_plot, convergence_plot
from neohergm.analyses.fit.payoff_summary import payoff_sections
from neohergm.presentation.text import Section
from neohergm.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FitResult(Result):
    """Each node's block, a description of the blocks, and the payoffs of forming a link.

    ``nodes`` has ``block`` and ``block_probability``; ``tables`` has ``blocks`` and
    ``block_links``; ``estimates`` has the parts ``within`` and ``between``.

    >>> import neohergm
    >>> links = [("a", "b"), ("b", "c"), ("a", "c"), ("c", "d")]
    >>> fit = neohergm.fit(links, "edges", blocks=1)
    >>> fit.estimates.set_index(["part", "term"]).loc[("within", "edges"), "estimate"].round(3)
    np.float64(-0.693)
    """

    kind = "fit"
    _bulky_tables = ("block_links",)

    def _sections(self) -> list[Section]:
        heading = Section(f"Fit of {self._network_in_words()}", self.settings["formula"])
        return [heading, *block_sections(self), *payoff_sections(self)]

    def plot_coefficients(self) -> Figure:
        """The estimates with their 95% intervals."""
        from neohergm.presentation.plotting import coefficient_plot

        return coefficient_plot(self.estimates)

    def plot_block_sizes(self) -> Figure:
        """The number of nodes in each block."""
        return block_size_plot(self)

    def plot_convergence(self) -> Figure:
        """The lower bound after each iteration."""
        return convergence_plot(self)
