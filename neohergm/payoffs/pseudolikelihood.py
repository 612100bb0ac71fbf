"""The maximum pseudolikelihood estimate (MPLE) of one part: within blocks, or between them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import starmap

import numpy as np

from neohergm.graph.network import Network
from neohergm.payoffs.dyad_counts import DyadCounter, DyadTable
from neohergm.payoffs.fixed_effects.estimation import fit_fixed_effects, rough_estimates
from neohergm.payoffs.fixed_effects.newton import Projection
from neohergm.payoffs.logistic import LogisticFit, fit_logistic
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.parallel import MAX_LINKS_SIDE_BY_SIDE, Value, thread_map
from neohergm.terms.bound_formula import BLOCK_INTERCEPT, BoundFormula, within_model
from neohergm.terms.part_graph import PartGraph, split_links


@dataclass(frozen=True, eq=False)
class PartitionModel:
    """A formula on a network, which gives the two regressions for any partition into blocks."""

    network: Network
    model: BoundFormula
    block_intercepts: bool = False
    size_density: bool = False

    def map_parts(
        self, function: Callable[[str, BoundFormula, PartGraph], Value], labels: Ints, numbers: Ints
    ) -> list[Value]:
        """``function`` of each of the :meth:`parts`.

        Fits with fixed effects have long stretches on one thread, so they run side by side.
        """
        parts = self.parts(labels, numbers)
        if self.model.has_fixed_effects and self.network.link_count <= MAX_LINKS_SIDE_BY_SIDE:
            return thread_map(lambda part: function(*part), parts)
        return list(starmap(function, parts))

    def parts(self, labels: Ints, numbers: Ints) -> Iterator[tuple[str, BoundFormula, PartGraph]]:
        """The name, terms and links of each part that has dyads and something to estimate."""
        # Each graph is released when its turn is over, which saves a tenth of the peak memory.
        graphs, sizes = list(split_links(self.network, labels)), np.bincount(labels)
        within = within_model(
            self.model,
            labels,
            numbers,
            block_intercepts=self.block_intercepts,
            size_density=self.size_density,
        )
        for name, model, has_dyads in (
            ("within", within, sizes.max() > 1),
            ("between", self.model.independent(), len(sizes) > 1),
        ):
            if has_dyads and (model.terms or model.has_fixed_effects):
                yield name, model, graphs[0]
            del graphs[0]


def fit_part(
    model: BoundFormula, graph: PartGraph, labels: Ints, *, between: bool = False
) -> tuple[LogisticFit, DyadTable | Projection]:
    """The fit of one part, and the design from which its standard errors are computed."""
    if model.has_fixed_effects:
        return fit_fixed_effects(model, graph, labels, between)
    names = model.names
    table = DyadTable(DyadCounter(model, graph, labels, between=between), len(names))
    intercepts = [name == "edges" or name.startswith(BLOCK_INTERCEPT) for name in names]
    return fit_logistic(table, np.array(intercepts, bool)), table


def refit_part(
    model: BoundFormula, graph: PartGraph, labels: Ints, start: Mapping[str, float]
) -> Floats:
    """Only the estimates, to a precision that suits a comparison with ``start``, by name."""
    if not model.has_fixed_effects:
        return fit_part(model, graph, labels, between=graph.between)[0].estimates
    if not model.unabsorbed().terms:
        return np.full(len(model.names), np.nan)
    return rough_estimates(model, graph, labels, start)
