"""The answer of ``simulate``."""

from __future__ import annotations

import pandas as pd

from neohergm.analyses.result import AnalysisResult
from neohergm.errors import NeohergmError, check_whole, counted
from neohergm.graph.convert import NetworkLike, as_network
from neohergm.graph.network import Network, find_ids, from_positions, with_links
from neohergm.presentation.text import Section, whole_if_possible

_TERMS_SHOWN = 40


class SimulateResult(AnalysisResult):
    """Networks drawn by :func:`neohergm.simulate`.

    ``tables["links"]`` has ``draw``, ``source`` and ``target``; ``tables["statistics"]`` has what
    each term counts in each draw; ``tables["terms"]`` has the coefficients used, with the observed
    count and the draws' mean and standard deviation.

    >>> import neohergm
    >>> chain = [("app", "lib"), ("lib", "libc")]
    >>> result = neohergm.simulate(chain, formula="edges", coefficients={"edges": 50}, draws=2)
    >>> result.tables["statistics"]["value"].tolist()
    [6.0, 6.0]
    """

    kind = "simulate"
    _bulky_tables = ("links", "statistics")
    _folder_only_tables = ("links",)

    def network(self, draw: int = 1, *, like: NetworkLike | None = None) -> Network:
        """A draw, counted from 1, as a Network; ``like`` is the one whose attributes it takes.

        >>> import neohergm
        >>> chain = [("app", "lib"), ("lib", "libc")]
        >>> neohergm.simulate(chain, formula="edges", coefficients={"edges": 50}).network()
        <Network: 3 nodes, 6 directed links>
        """
        if check_whole("draw", draw) > self.settings["draws"]:
            raise NeohergmError(
                f"There is no draw {draw}; this result has {self.settings['draws']}."
            )
        if "id" not in self.nodes or ("links" not in self.tables and self.figures["mean_links"]):
            raise NeohergmError("This result does not hold its networks; save them with --out.")
        ids = pd.Index(self.nodes["id"])
        links = self.tables.get("links", pd.DataFrame(columns=["draw", "source", "target"]))
        links = links[links["draw"] == draw]
        sources, targets = (ids.get_indexer(pd.Index(links[end])) for end in ("source", "target"))
        if like is None:
            return from_positions(ids, sources, targets, directed=self.directed)
        original = as_network(like, directed=self.directed)
        places = find_ids(original.ids, ids)
        if (places < 0).any():
            raise NeohergmError("The network given as 'like' lacks some of the drawn nodes.")
        return with_links(original, places[sources], places[targets])

    def _sections(self) -> list[Section]:
        terms = self.tables["terms"]
        text = (
            f"{counted(self.settings['draws'], 'network')} of {counted(self.node_count, 'node')} "
            f"from {self.settings['formula']}, with {self.figures['mean_links']:,.1f} links on "
            f"average against {self.link_count:,} observed."
        )
        if len(terms) > _TERMS_SHOWN:
            text += f" Showing {_TERMS_SHOWN} of {len(terms):,} terms."
        table = terms.head(_TERMS_SHOWN).rename(columns={"std_dev": "std. dev."})
        table = table.assign(
            **{name: whole_if_possible(table[name]) for name in ("observed", "mean")}
        )
        return [Section("Simulated networks", text, table.dropna(axis=1, how="all"))]
