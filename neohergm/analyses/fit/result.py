"""The result of a fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

from neohergm.analyses.fit.block_summary import block_sections, block_size_plot, convergence_plot
from neohergm.analyses.fit.likelihood_summary import chain_plot
from neohergm.analyses.fit.payoff_summary import payoff_sections
from neohergm.analyses.result import AnalysisResult
from neohergm.presentation.text import Section

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from neohergm.analyses.fit.inference import PairsLike
    from neohergm.graph.convert import NetworkLike


class FitResult(AnalysisResult):
    """Each node's block, a description of the blocks, and the payoffs of forming a link.

    ``nodes`` has ``block``, ``block_probability`` and any node effects, such as ``sender_within``.
    ``estimates`` has the parts ``within`` and ``between``.
    The properties name what ``tables`` and ``figures`` hold.

    >>> import neohergm
    >>> links = [("a", "b"), ("b", "c"), ("a", "c"), ("c", "d")]
    >>> fit = neohergm.fit(links, "edges", blocks=1)
    >>> fit.estimates.set_index(["part", "term"]).loc[("within", "edges"), "estimate"].round(3)
    np.float64(-0.693)
    >>> fit.blocks["size"].tolist(), fit.converged
    ([4], True)
    """

    kind = "fit"
    _bulky_tables = (
        "block_links",
        "covariance",
        "pairs",
        "block_pairs",
        "finite_effects",
        "chains",
    )

    @property
    def formula(self) -> str:
        """The formula, in its canonical spelling."""
        return str(self.settings["formula"])

    @property
    def blocks(self) -> pd.DataFrame:
        """A row for each block: its number, name, description, size, links and traits."""
        return self.tables["blocks"]

    @property
    def block_links(self) -> pd.DataFrame:
        """The links, and their rate, for each pair of blocks that has any."""
        return self.tables["block_links"]

    @property
    def block_count(self) -> int:
        """How many blocks have members."""
        return int(self.figures["blocks"])

    @property
    def unlinked_block(self) -> int | None:
        """The number of a degree-corrected fit's further block, of the nodes with no links."""
        return self.figures.get("unlinked_block")

    @property
    def share_within_blocks(self) -> float:
        """The share of the links whose two ends are in one block."""
        return float(self.figures["share_within_blocks"])

    @property
    def icl(self) -> float | None:
        """The integrated classification likelihood, higher if better; ``None`` for given blocks."""
        return self.figures.get("icl")

    @property
    def lower_bound(self) -> float | None:
        """The variational bound on the log-likelihood; ``None`` for given blocks."""
        return self.figures.get("lower_bound")

    @property
    def trace(self) -> pd.DataFrame | None:
        """The lower bound at each iteration; ``None`` for given blocks."""
        return self.tables.get("trace")

    @property
    def iterations(self) -> int | None:
        """How many iterations the search for blocks took; ``None`` for given blocks."""
        return self.figures.get("iterations")

    @property
    def converged(self) -> bool | None:
        """Whether that search levelled off within its limit; ``None`` for given blocks."""
        return self.figures.get("converged")

    @property
    def start(self) -> str | None:
        """The start that the blocks came from; ``None`` for given blocks."""
        return self.figures.get("start")

    @property
    def comparison(self) -> pd.DataFrame | None:
        """The ICL of each number of blocks; ``None`` unless several were tried."""
        return self.tables.get("comparison")

    @property
    def payoffs(self) -> pd.DataFrame:
        """The papers' structural payoffs, which are multiples of the estimates."""
        return self.tables["payoffs"]

    @property
    def parts(self) -> pd.DataFrame:
        """The pairs, links and pseudo-log-likelihood within blocks and between them."""
        return self.tables["parts"]

    @property
    def node_effects(self) -> pd.DataFrame | None:
        """How many nodes have a finite effect, and their spread; ``None`` without node effects."""
        return self.tables.get("node_effects")

    @property
    def block_pairs(self) -> pd.DataFrame | None:
        """The log odds of each pair of blocks that has links; ``None`` unless asked for."""
        return self.tables.get("block_pairs")

    @property
    def errors(self) -> str:
        """The kind of standard errors within blocks."""
        return str(self.figures["errors"])

    @property
    def pseudo_loglik(self) -> float:
        """The log pseudolikelihood of both parts."""
        return float(self.figures["pseudo_loglik"])

    @property
    def pseudo_aic(self) -> float:
        """AIC from the pseudolikelihood; lower is better, given the same blocks."""
        return float(self.figures["pseudo_aic"])

    @property
    def pseudo_bic(self) -> float:
        """BIC from the pseudolikelihood; lower is better, given the same blocks."""
        return float(self.figures["pseudo_bic"])

    @property
    def params(self) -> pd.Series[float]:
        """The estimates, indexed by part and term."""
        return self.estimates.set_index(["part", "term"])["estimate"]

    @property
    def mle_converged(self) -> bool | None:
        """Whether Monte Carlo maximum likelihood converged; ``None`` if it was not run."""
        return self.figures.get("mle_converged")

    @property
    def monte_carlo(self) -> pd.DataFrame | None:
        """Each term's Monte Carlo error and its last round of draws; ``None`` as above."""
        return self.tables.get("monte_carlo")

    def cov_params(self, part: str | None = None) -> pd.DataFrame:
        """The covariance of the estimates, whose diagonal is the squares of the errors shown.

        A term with no error has NaN, and so has a block's own intercept off the diagonal. Given
        the blocks, the model makes the two parts independent.

        Args:
            part: ``"within"`` or ``"between"``, indexed by term; by default both, as ``params``.
        """
        from neohergm.analyses.fit.inference import covariance_matrix

        return covariance_matrix(self, part)

    def predict(self, network: NetworkLike, pairs: PairsLike) -> pd.DataFrame:
        """``source``, ``target`` and the ``probability`` of that link, given all the other links.

        >>> import neohergm
        >>> links = [("a", "b"), ("b", "c"), ("a", "c"), ("c", "d")]
        >>> fit = neohergm.fit(links, "edges", blocks=1)
        >>> fit.predict(links, [("d", "a")])["probability"].round(3).tolist()
        [0.333]

        Args:
            network: The network that was fitted.
            pairs: Pairs of ids, or a table of ``source`` and ``target``.
        """
        from neohergm.analyses.fit.inference import predicted

        return predicted(self, network, pairs)

    def _notebook_sections(self) -> list[Section]:
        return [self._sections()[0], *payoff_sections(self), *block_sections(self)]

    def _sections(self) -> list[Section]:
        heading = Section(f"Fit of {self._network_in_words()}", self.formula)
        return [heading, *block_sections(self), *payoff_sections(self)]

    def plot_coefficients(self) -> Figure:
        """The estimates with their 95% intervals."""
        from neohergm.presentation.plotting import coefficient_plot

        return coefficient_plot(self.estimates)

    def plot_chains(self) -> Figure:
        """The chains of Monte Carlo maximum likelihood, which should straddle the observed line."""
        return chain_plot(self)

    def _pictures(self) -> dict[str, Figure]:
        chains = {"chains": self.plot_chains()} if "chains" in self.tables else {}
        return super()._pictures() | chains

    def plot_block_sizes(self) -> Figure:
        """The number of nodes in each block."""
        return block_size_plot(self)

    def plot_convergence(self) -> Figure:
        """The lower bound after each iteration."""
        return convergence_plot(self)
