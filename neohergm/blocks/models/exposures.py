"""The exposures of the degree-corrected models: the links that are expected if every rate is 1.

A pair's exposure is a_i b_j exp(β · x). With c_S = Π_{p∈S} (exp(β_p) − 1), exp(β · x) is the sum of
c_S over the subsets S on which the pair agrees. So a sum over pairs is a sum over groups, less each
node's pair with itself.

Nodes with one profile are in the same groups. They are added up once, by profile and block, and
only those *strata* are visited for each subset of the covariates.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from neohergm.blocks.membership import Membership
from neohergm.blocks.models.base import BlockModel
from neohergm.blocks.models.statistics import TERMS_PER_TASK
from neohergm.graph.adjacency import AdjacencyLists
from neohergm.runtime.arrays import Array, Floats, Ints
from neohergm.runtime.kernels import no_alloc_kernel

_MAX_SUBSET_TASKS = 8
"""Each task fills a table of its own, so this bounds their memory."""


def subset_products(factors: Floats) -> Floats:
    """The product of the factors in each subset; entry S is for bit mask S."""
    products = np.ones(1)
    for factor in factors:
        products = np.concatenate([products, products * factor])
    return products


class NodeExposures(NamedTuple):
    """Σ_j b_j ξ_iᵀ rates ξ_j over each node's groups, for each subset.

    Attributes:
        fields: (subsets, strata) Σ_j b_j (rates ξ_j) at the stratum's block, over its whole group.
        self_pairs: (nodes,) The part of that for j = i.
    """

    fields: Floats
    self_pairs: Floats


class _SubsetGroups(NamedTuple):
    """The groups from ``start`` to ``stop``: each one's profiles, and each profile's strata."""

    profiles: AdjacencyLists
    strata: AdjacencyLists
    start: int
    stop: int


class Exposures:
    """The sums over pairs for one membership ξ."""

    def __init__(self, model: BlockModel, membership: Membership) -> None:
        self._model, self._membership, graph = model, membership, model.graph
        count = int(np.maximum(-membership.heads, 1).sum())
        (nodes, strata, blocks), weights = np.empty((3, count), np.int32), np.empty(count)
        indptr = np.zeros(len(graph.groups.of_profile) + 1, np.uint32)
        profiles, latest = graph.nodes_by_profile, np.full(model.block_count, -1)
        _list_strata(profiles, membership, latest, nodes, strata, weights, indptr, blocks)
        self._strata = AdjacencyLists(indptr, blocks[: indptr[-1]].astype(np.uint32))
        self._by_node = sparse.coo_array((weights, (nodes, strata)), (graph.node_count, indptr[-1]))
        self._by_stratum = self._by_node.T
        # The tasks depend on the sizes alone, as the rounding then does.
        tasks = math.ceil(graph.pattern_count * int(indptr[-1]) / TERMS_PER_TASK)
        tasks = min(tasks, graph.pattern_count, _MAX_SUBSET_TASKS)
        self._tasks = [np.arange(task, graph.pattern_count, tasks) for task in range(tasks)]

    def self_rates(self, rates: Floats) -> Floats:
        """(nodes,) ξ_iᵀ rates ξ_i."""
        values = np.empty(self._model.graph.node_count)
        _self_pairs(self._membership, rates, values, False)
        return values

    def toward(self, partner_effects: Floats, rates: Floats, self_rates: Floats) -> NodeExposures:
        """Each node's exposure to the others, which have these effects, for each subset."""
        graph, block_count = self._model.graph, self._model.block_count
        amounts, rates = self._stratum_sums(partner_effects), np.ascontiguousarray(rates)
        fields = np.zeros((graph.pattern_count, len(amounts)))

        def fill(subsets: Ints) -> None:
            sums, present = np.zeros((2, block_count)), np.full((2, block_count), -1)
            for subset in subsets:
                _fill_fields(self._groups(subset), amounts, rates, sums, present, fields[subset])

        graph.map(fill, self._tasks)
        return NodeExposures(fields, partner_effects * self_rates)

    def by_subset(self, exposures: NodeExposures, effects: Floats) -> Floats:
        """(subsets,) The nodes' exposures times their own effects, added up."""
        graph = self._model.graph
        by_profile = np.bincount(graph.groups.profiles, effects * exposures.self_pairs)
        of_self = by_profile @ graph.is_grouped
        return np.asarray(exposures.fields @ self._stratum_sums(effects) - of_self)

    def by_node(self, exposures: NodeExposures, scales: Floats) -> Floats:
        """(nodes,) The exposures summed over the subsets, with the ``scales`` c_S."""
        to_groups = np.reshape(self._by_node @ (scales @ exposures.fields), -1)
        return np.asarray(to_groups - self._self_scales(scales) * exposures.self_pairs)

    def by_cell(
        self, effects: Floats, scales: Floats, cells: tuple[int, int]
    ) -> tuple[Floats, Floats]:
        """Σ a_i b_j exp(β · x_ij) ξ_ik ξ_jl over ordered pairs, by cell.

        Args:
            effects: (sides, nodes) a then b, or a alone if undirected.
            scales: (subsets,) c_S.

        Returns:
            The exposures, and Σ effect × ξ for each (side, large group, block).
        """
        model, graph = self._model, self._model.graph
        totals = np.zeros((len(effects), model.subset_rows[-1], model.block_count))
        amounts = np.stack([self._stratum_sums(each) for each in effects])

        def add(subsets: Ints) -> Floats:
            exposures, sums = np.zeros(cells), np.zeros((2, model.block_count))
            present = np.full((2, model.block_count), -1)
            for subset in subsets:
                groups, scale = self._groups(subset), scales[subset]
                _add_group_pairs(
                    groups, model.group_rows, amounts, scale, sums, present, exposures, totals
                )
            return exposures

        of_self = np.zeros(cells)
        weights = self._self_scales(scales) * effects[0] * effects[-1]
        _self_pairs(self._membership, of_self, weights, True)
        return np.maximum(sum(graph.map(add, self._tasks), -of_self), 0.0), totals

    def _groups(self, subset: int) -> _SubsetGroups:
        graph = self._model.graph
        start, stop = graph.groups.subset_indptr[subset : subset + 2].tolist()
        return _SubsetGroups(graph.profiles_by_group, self._strata, start, stop)

    def _stratum_sums(self, effects: Floats) -> Floats:
        """(strata,) Σ effect × ξ. SciPy gives a scalar for a single row."""
        return np.reshape(self._by_stratum @ effects, -1)

    def _self_scales(self, scales: Floats) -> Floats:
        """(nodes,) Σ c_S over the subsets in which the node has a group."""
        graph = self._model.graph
        return np.asarray((graph.is_grouped @ scales).take(graph.groups.profiles))


@no_alloc_kernel
def _list_strata(
    profiles: AdjacencyLists,
    membership: Membership,
    latest: Ints,
    nodes: Ints,
    strata: Ints,
    weights: Floats,
    indptr: Array,
    stratum_blocks: Ints,
) -> None:
    """List ξ's entries with their strata, and in CSR form each profile's strata by their blocks.

    ``latest`` (blocks,) is scratch space for each block's last stratum, and begins as -1.
    """
    heads, blocks, node_weights = membership
    entry = count = 0
    for profile in range(len(indptr) - 1):
        first = count
        for node in profiles.indices[profiles.indptr[profile] : profiles.indptr[profile + 1]]:
            for slot in range(max(1, -heads[node])):
                block, weight = np.uint32(heads[node]), 1.0
                if heads[node] < 0:
                    block, weight = np.uint32(blocks[node, slot]), node_weights[node, slot]
                if latest[block] < first:
                    latest[block], stratum_blocks[count] = count, block
                    count += 1
                nodes[entry], strata[entry], weights[entry] = node, latest[block], weight
                entry += 1
        indptr[profile + 1] = count


@no_alloc_kernel
def _self_pairs(membership: Membership, table: Floats, values: Floats, adding: bool) -> None:
    """Set ``values[i]`` to ξ_iᵀ table ξ_i or, if ``adding``, add Σ values_i ξ_i ξ_iᵀ to the table.

    The table has the cells' shape.
    """
    heads, blocks, weights = membership
    tied = table.shape[0] < table.shape[1]
    for node in range(len(heads)):
        head, total = heads[node], 0.0
        for slot in range(max(1, -head)):
            block = np.uint32(head if head >= 0 else blocks[node, slot])
            for other_slot in range(max(1, -head)):
                other, product = block, 1.0
                if head < 0:
                    other = np.uint32(blocks[node, other_slot])
                    product = weights[node, slot] * weights[node, other_slot]
                row, column = (np.uint32(0), np.uint32(block == other)) if tied else (block, other)
                if adding:
                    table[row, column] += values[node] * product
                else:
                    total += table[row, column] * product
        if not adding:
            values[node] = total


@no_alloc_kernel
def _add_up_group(
    members: Array, strata: AdjacencyLists, group: int, amounts: Floats, sums: Floats, present: Ints
) -> int:
    """Set ``sums`` (blocks,) to the ``amounts`` of these profiles' strata; count their blocks.

    ``present`` (2, blocks) lists those blocks, and has the last group that each was seen in.
    """
    count = 0
    for profile in members:
        for stratum in range(strata.indptr[profile], strata.indptr[profile + 1]):
            block = strata.indices[stratum]
            if present[1, block] != group:
                present[1, block], present[0, count], sums[block] = group, block, 0.0
                count += 1
            sums[block] += amounts[stratum]
    return count


@no_alloc_kernel
def _fill_fields(
    subset: _SubsetGroups,
    amounts: Floats,
    rates: Floats,
    sums: Floats,
    present: Ints,
    fields: Floats,
) -> None:
    """Set ``fields`` (strata,) to rates × B in each of these groups, where B sums its ``amounts``.

    ``rates`` has the cells' shape. ``sums`` (2, blocks) and ``present`` are scratch space.
    """
    groups, strata, start, stop = subset
    tied = rates.shape[0] < rates.shape[1]
    for group in range(start, stop):
        members = groups.indices[groups.indptr[group] : groups.indptr[group + 1]]
        blocks = present[0, : _add_up_group(members, strata, group, amounts, sums[0], present)]
        total = 0.0
        for block in blocks:
            total += sums[0, block]
        for block in blocks:
            field = 0.0
            if tied:
                field = rates[0, 0] * (total - sums[0, block]) + rates[0, 1] * sums[0, block]
            else:
                for other in blocks:
                    field += rates[block, other] * sums[0, other]
            sums[1, block] = field
        for profile in members:
            for stratum in range(strata.indptr[profile], strata.indptr[profile + 1]):
                fields[stratum] = sums[1, strata.indices[stratum]]


@no_alloc_kernel
def _add_group_pairs(
    subset: _SubsetGroups,
    group_rows: Ints,
    amounts: Floats,
    scale: float,
    sums: Floats,
    present: Ints,
    exposures: Floats,
    totals: Floats,
) -> None:
    """Add scale × A Bᵀ to ``exposures`` for each of these groups, and keep A and B in ``totals``.

    They sum the group's ``amounts`` (sides, strata). ``sums`` and ``present`` are scratch space.
    """
    groups, strata, start, stop = subset
    tied, receiving = exposures.shape[0] < exposures.shape[1], len(amounts) - 1
    for group in range(start, stop):
        members = groups.indices[groups.indptr[group] : groups.indptr[group + 1]]
        count = 0
        for side in range(len(amounts)):
            count = _add_up_group(
                members, strata, 2 * group + side, amounts[side], sums[side], present
            )
        within = all_sent = all_received = 0.0
        for block in present[0, :count]:
            sent, received = sums[0, block], sums[receiving, block]
            if tied:
                within += sent * received
                all_sent, all_received = all_sent + sent, all_received + received
            else:
                for other in present[0, :count]:
                    exposures[block, other] += scale * sent * sums[receiving, other]
            if group_rows[group] >= 0:
                totals[0, group_rows[group], block] = sent
                totals[receiving, group_rows[group], block] = received
        if tied:
            exposures[0, 0] += scale * (all_sent * all_received - within)
            exposures[0, 1] += scale * within
