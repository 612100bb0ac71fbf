"""The network and its covariates as the flat arrays that step 1's kernels read.

A pair's *pattern* is the bit mask of the covariates on which its two nodes agree. A *subset* of
the covariates is a bit mask too, and a *group* is a set of nodes that agree on a whole subset.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from neohergm.errors import NeohergmError
from neohergm.graph.adjacency import AdjacencyLists, adjacency_lists, entry_rows
from neohergm.graph.covariates import Covariate, code_matrix, exact_patterns, joint_groups
from neohergm.graph.network import Network
from neohergm.runtime.arrays import Bools, Floats, Ints
from neohergm.runtime.bitsets import PREFETCH_DISTANCE, prefetch
from neohergm.runtime.kernels import no_alloc_kernel
from neohergm.runtime.parallel import Item, Value, map_slices, thread_map

MAX_LINKS = 2**30 - 1
"""Each link is listed from both ends, and the sparse matrices have signed 32-bit offsets."""
BATCH_COUNT = 16
"""With this many, few of a node's neighbours share its batch, and threads seldom synchronise."""
MIN_WORK_FOR_THREADS = 600_000
"""With fewer terms in a sweep, waking the threads for each batch costs more than they save."""
_NODES_PER_TASK = 20_000
"""A few milliseconds of work, far more than handing it to a thread costs."""


class Neighbours(NamedTuple):
    """A CSR list of each link from both of its ends.

    Attributes:
        indptr: (nodes + 1,) Node i has the entries from ``indptr[i]`` to ``indptr[i + 1]``.
        splits: (nodes,) The entries before ``splits[i]`` list every link once: they are i's
            outgoing links or, if undirected, those to lower-numbered nodes.
        indices: (2 × links,) The node at the other end.
        link_types: (2 × links,) The pair's pattern, plus the number of patterns for an incoming
            directed link.
        type_shift: Kernels shift a link type right by this many bits, which can drop the pattern.
    """

    indptr: Ints
    splits: Ints
    indices: Ints
    link_types: Ints
    type_shift: int = 0


class Groups(NamedTuple):
    """The groups of two or more nodes, for every subset of the covariates.

    Attributes:
        profiles: (nodes,) Nodes with equal covariates have the same profile.
        of_profile: (profiles, subsets) Each profile's group for each subset, or -1.
        subset_indptr: (subsets + 1,) Where each subset's groups begin.
        indptr: (groups + 1,) Where each group's nodes begin in ``members``.
    """

    profiles: Ints
    of_profile: Ints
    subset_indptr: Ints
    indptr: Ints
    members: Ints


@dataclass(frozen=True, eq=False)
class IndexedGraph:
    """All that step 1 needs of a network, whatever the number of blocks.

    Attributes:
        codes: (nodes, covariates) The covariates' codes, -1 where missing.
        links_by_pattern: (patterns,) How many links have each pattern.
        pooled_rates: (patterns,) Each pattern's link probability in the whole network, never 0
            or 1.
    """

    directed: bool
    neighbours: Neighbours
    groups: Groups
    codes: Ints
    links_by_pattern: Floats
    pooled_rates: Floats

    @property
    def node_count(self) -> int:
        return len(self.codes)

    @property
    def link_count(self) -> int:
        return len(self.neighbours.indices) // 2

    @property
    def pattern_count(self) -> int:
        """The number of patterns, which is also the number of subsets of the covariates."""
        return len(self.pooled_rates)

    @property
    def degrees(self) -> Ints:
        """Each node's number of links, in and out together."""
        return np.diff(self.neighbours.indptr)

    @cached_property
    def max_degree(self) -> int:
        return int(self.degrees.max())

    @property
    def pairs_per_link(self) -> int:
        """How many ordered pairs a link joins."""
        return 1 if self.directed else 2

    @cached_property
    def side_degrees(self) -> Floats:
        """(sides, nodes) The out-degrees and in-degrees or, if undirected, one row of degrees."""
        indptr, splits = self.neighbours.indptr, self.neighbours.splits
        if not self.directed:
            return self.degrees[None].astype(float)
        return np.array([splits - indptr[:-1], indptr[1:] - splits], float)

    @cached_property
    def matching_links(self) -> Floats:
        """(covariates,) The number of links whose ends agree on each covariate."""
        bits = np.arange(self.pattern_count) >> np.arange(self.codes.shape[1])[:, None] & 1
        matching: Floats = bits @ self.links_by_pattern
        return matching

    @cached_property
    def nodes_by_profile(self) -> AdjacencyLists:
        """Each profile's nodes."""
        entries = np.ones(self.node_count, bool), (self.groups.profiles, np.arange(self.node_count))
        return adjacency_lists(sparse.csr_array(entries))

    @cached_property
    def is_grouped(self) -> Bools:
        """(profiles, subsets) Whether the profile is in a group."""
        return self.groups.of_profile >= 0

    @cached_property
    def profiles_by_group(self) -> AdjacencyLists:
        """Each group's profiles."""
        profiles, groups = self.is_grouped.nonzero()[0], self.groups.of_profile[self.is_grouped]
        return adjacency_lists(sparse.csr_array((np.ones(len(groups), bool), (groups, profiles))))

    @property
    def neighbours_by_direction(self) -> Neighbours:
        """The same arrays, read without patterns: the link type is 1 if incoming, else 0."""
        return self.neighbours._replace(type_shift=self.codes.shape[1])

    @property
    def small(self) -> bool:
        """Whether a sweep over the nodes is too short to be worth sharing among threads."""
        return len(self.neighbours.indices) + len(self.groups.members) < MIN_WORK_FOR_THREADS

    def map(self, function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        """``function`` of each item, among the threads unless the network is small."""
        return [function(item) for item in items] if self.small else thread_map(function, items)

    @cached_property
    def batches(self) -> tuple[Ints, ...]:
        """Sets of nodes with few links among them, which can be updated in parallel."""
        colours = np.full(self.node_count, BATCH_COUNT, np.uint8)
        counts = np.empty(BATCH_COUNT + 1, np.int64)
        _greedy_colouring(self.neighbours.indptr, self.neighbours.indices, counts, colours)
        return tuple(np.flatnonzero(colours == c).astype(np.int32) for c in range(BATCH_COUNT))

    @cached_property
    def adjacency_by_type(self) -> list[tuple[Ints, sparse.csr_array]]:
        """For each link type, the nodes that have such a link, and their rows of those links."""
        indices, link_types = self.neighbours.indices, self.neighbours.link_types
        owners = np.repeat(np.arange(self.node_count), self.degrees)
        counts = np.bincount(link_types, minlength=self.pattern_count * (1 + self.directed))
        by_type: list[tuple[Ints, sparse.csr_array]] = []
        for entries in np.split(np.argsort(link_types, kind="stable"), np.cumsum(counts)[:-1]):
            nodes, row_starts = np.unique(owners[entries], return_index=True)
            rows = np.ones(len(entries)), indices[entries], np.append(row_starts, len(entries))
            by_type.append((nodes, sparse.csr_array(rows, shape=(len(nodes), self.node_count))))
        return by_type

    def symmetric_adjacency(
        self, dtype: DTypeLike = np.float32, weights: Floats | None = None
    ) -> sparse.csr_array:
        """The adjacency matrix without direction. A mutual pair has two entries in each row.

        It shares its indices with ``neighbours``, so it must not be sorted or summed in place.
        """
        indptr, indices = self.neighbours.indptr.astype(np.int32), self.neighbours.indices
        values = np.ones(len(indices), dtype) if weights is None else weights
        return sparse.csr_array((values, indices, indptr), shape=(self.node_count,) * 2)


def index_graph(network: Network, covariates: Sequence[Covariate]) -> IndexedGraph:
    """Index the links and the covariates' groups."""
    if network.link_count > MAX_LINKS:
        raise NeohergmError(
            f"Finding blocks takes at most {MAX_LINKS:,} links, not {network.link_count:,}; "
            "fit a part of the graph."
        )
    codes = code_matrix(covariates, network.node_count)
    neighbours, groups = _neighbours(network, codes), _groups(codes)
    patterns, link_types = 1 << len(covariates), neighbours.link_types

    def count_patterns(start: int, stop: int) -> Ints:
        return np.bincount(link_types[start:stop], minlength=patterns)[:patterns]

    linked = sum(map_slices(count_patterns, len(link_types), 1 << 20), np.zeros(patterns, int))
    sizes = np.diff(groups.indptr)
    cumulative_pairs = np.concatenate([[0], np.cumsum(sizes * (sizes - 1))])
    pairs = exact_patterns(np.diff(cumulative_pairs[groups.subset_indptr]))
    links, rates = linked / (1 if network.directed else 2), (linked + 0.5) / (pairs + 1)
    return IndexedGraph(network.directed, neighbours, groups, codes, links, rates)


def _neighbours(network: Network, codes: Ints) -> Neighbours:
    outward = network.adjacency
    indptr = outward.indptr.astype(np.int64)
    if network.directed:
        inward = network.dependents
        lengths = np.column_stack([np.diff(outward.indptr), np.diff(inward.indptr)])
        incoming = np.repeat(np.tile([False, True], network.node_count), lengths.ravel())
        indices = np.empty(len(incoming), np.int32)
        indices[incoming], indices[~incoming] = inward.indices, outward.indices
        indptr += inward.indptr
        splits = indptr[:-1] + lengths[:, 0]
        link_types = np.left_shift(incoming, codes.shape[1], dtype=np.uint16)
    else:
        indices, rows = outward.indices.astype(np.int32), entry_rows(outward)
        splits = indptr[:-1] + np.bincount(rows[indices < rows], minlength=network.node_count)
        link_types = np.zeros(len(indices), np.uint16)
    if codes.shape[1]:
        map_slices(
            lambda start, stop: _add_patterns(indptr, indices, codes, start, stop, link_types),
            network.node_count,
            _NODES_PER_TASK,
        )
    return Neighbours(indptr, splits, indices, link_types)


@no_alloc_kernel
def _add_patterns(
    indptr: Ints, indices: Ints, codes: Ints, start: int, stop: int, link_types: Ints
) -> None:
    """Set the pattern bits in ``link_types`` (2 × links,) for the entries of these nodes."""
    covariate_count = codes.shape[1]
    for node in range(start, stop):
        for entry in range(indptr[node], indptr[node + 1]):
            other, pattern = indices[entry], 0
            upcoming = indices[min(entry + PREFETCH_DISTANCE, len(indices) - 1)]
            prefetch(codes, upcoming * covariate_count)
            prefetch(codes, (upcoming + 1) * covariate_count - 1)
            for bit in range(covariate_count):
                code = codes[node, bit]
                pattern |= int((code == codes[other, bit]) & (code >= 0)) << bit
            link_types[entry] |= pattern


def _groups(codes: Ints) -> Groups:
    if codes.shape[1] == 0 and len(codes) > 1:  # One group of all nodes: no kernel need compile.
        size, bounds = len(codes), np.array([0, 1])
        zeros, nodes = np.zeros(size, np.int32), np.arange(size, dtype=np.int32)
        return Groups(zeros, np.zeros((1, 1), np.int32), bounds, size * bounds, nodes)
    profiles, group_numbers = joint_groups(codes, np.zeros(len(codes), np.int32))
    subset_indptr = np.concatenate([[0], np.cumsum(group_numbers.max(axis=1) + 1)])
    profile_sizes = np.bincount(profiles)
    sizes = [np.bincount(row + 1, profile_sizes)[1:].astype(np.int64) for row in group_numbers]
    indptr = np.cumsum(np.concatenate([[0], *sizes]))
    members, cursors = np.empty(indptr[-1], np.int32), indptr.copy()

    def fill_subset(subset: int) -> None:
        row = group_numbers[subset]
        row[row >= 0] += subset_indptr[subset]
        _fill_members(profiles, row, cursors, members)

    thread_map(fill_subset, range(len(group_numbers)))
    return Groups(profiles, np.ascontiguousarray(group_numbers.T), subset_indptr, indptr, members)


@no_alloc_kernel
def _fill_members(profiles: Ints, of_profile: Ints, cursors: Ints, members: Ints) -> None:
    """Counting sort of the nodes by group. ``cursors`` (groups,) has the next free indices."""
    for node in range(len(profiles)):
        group = of_profile[profiles[node]]
        if group >= 0:
            members[cursors[group]] = node
            cursors[group] += 1


@no_alloc_kernel
def _greedy_colouring(indptr: Ints, indices: Ints, counts: Ints, colours: Ints) -> None:
    """Give each node in turn the colour that the fewest of its neighbours have so far.

    ``colours`` (nodes,) begins as ``BATCH_COUNT``, for none. ``counts`` is scratch space.
    """
    for node in range(len(colours)):
        for colour in range(BATCH_COUNT):
            counts[colour] = 0
        for entry in range(indptr[node], indptr[node + 1]):
            prefetch(colours, indices[min(entry + PREFETCH_DISTANCE, len(indices) - 1)])
            counts[colours[indices[entry]]] += 1
        best = node % BATCH_COUNT
        for step in range(1, BATCH_COUNT):
            if counts[(node + step) % BATCH_COUNT] < counts[best]:
                best = (node + step) % BATCH_COUNT
        colours[node] = best
