"""The shared partners of all pairs, linked or not (Hunter 2007; with direction, Robins 2009)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from neohergm.errors import NeohergmError
from neohergm.runtime.arrays import Array, Floats
from neohergm.terms.dependent import Gain, gain_table, sum_over
from neohergm.terms.part_graph import PartGraph
from neohergm.terms.statistic import Changes, LogOdds, Needs, Pairs, Partners, Statistic

MOST_NEAR_PAIRS = 50_000_000
"""The pairs within three steps are listed, at 12 bytes each and a copy: about a gigabyte."""
_ROWS_AT_ONCE = 2_000
"""Sources whose pairs are listed before the limit is looked at again."""


@dataclass(eq=False)
class DyadPartnerSum(Statistic):
    """A function of each pair's shared partners, whose first partner gains 1.

    A link i → j gives a partner to the pair of i and each neighbour k of j, and likewise at the
    other end. Were each the first, the change would be a sum of degrees. It is less by
    1 − gain(partners of i and k), which is 0 unless i and j are within three steps.
    """

    gain: Gain
    partners: Partners
    dependent = True

    def changes(self, needs: Needs) -> Changes:
        graph = needs.graph
        into, out_of = graph.in_degrees, graph.out_degrees
        column = needs.pair_values(self._shortfall(graph))
        by_path = self.partners == Partners.PATH
        if by_path:
            needs.node_values(into, "out")
            needs.node_values(out_of, "in")
            needs.returned |= graph.directed
        elif self.partners == Partners.TARGET:
            needs.node_values(into, "in")
        else:
            needs.node_values(out_of, "out")

        def change(pairs: Pairs) -> list[Array]:
            if by_path:
                back = pairs.returned if graph.directed else pairs.linked
                made = into[pairs.source] + out_of[pairs.target] - 2 * back
            elif self.partners == Partners.TARGET:
                made = 2 * (into[pairs.target] - pairs.linked)
            else:
                made = 2 * (out_of[pairs.source] - pairs.linked)
            return [made - pairs.walked[:, column]]

        return change

    def add_to(self, odds: LogOdds, coefficients: Floats) -> None:
        gains = gain_table(self.gain, odds.dyad_gain.shape[1] - 1)
        odds.dyad_gain[self.partners] += coefficients[0] * gains

    def total(self, graph: PartGraph, size: int) -> float:
        return sum_over(self.gain, self._shared(graph).data) / (1 if graph.directed else 2)

    def _shared(self, graph: PartGraph) -> sparse.csr_array:
        """The number of partners of each pair that has any."""
        along, against = graph.outward.astype(np.int32), graph.inward.astype(np.int32)
        first = against if self.partners == Partners.SOURCE else along
        counts = _product(first, against if self.partners == Partners.TARGET else along)
        counts = counts - sparse.diags_array(counts.diagonal(), dtype=counts.dtype)
        counts.eliminate_zeros()
        return counts

    def _shortfall(self, graph: PartGraph) -> sparse.csr_array:
        """What the change lacks of the sum of degrees. A link does not count its own paths."""
        shared = self._shared(graph)
        lacks = 1 - gain_table(self.gain, int(shared.data.max(initial=0)))
        without, beside = (self._spread(graph, shared, lacks[shared.data - own]) for own in (0, 1))
        return graph.own_pairs(without + graph.outward.multiply(beside - without))

    def _spread(
        self, graph: PartGraph, shared: sparse.csr_array, lacks: Floats
    ) -> sparse.csr_array:
        weights = sparse.csr_array((lacks, shared.indices, shared.indptr), shared.shape)
        if self.partners == Partners.PATH:
            return _product(weights, graph.inward) + _product(graph.inward, weights)
        if self.partners == Partners.TARGET:
            return 2 * _product(weights, graph.outward)
        return 2 * _product(graph.outward, weights)


def _product(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    pieces, entries = [], 0
    right = right.astype(np.result_type(left.dtype, right.dtype))
    for start in range(0, left.shape[0], _ROWS_AT_ONCE):
        pieces.append(left[start : start + _ROWS_AT_ONCE] @ right)
        if (entries := entries + pieces[-1].nnz) > MOST_NEAR_PAIRS:
            raise NeohergmError(
                f"gwdsp lists the pairs within three steps, and the blocks have over "
                f"{MOST_NEAR_PAIRS:,}; use more blocks, or twopath in its place."
            )
    return sparse.vstack(pieces, format="csr")
