"""The tied model's objective, with each block's node effects at their best scale.

Modularity is this likelihood with the degrees as the node effects (Newman 2016), which holds only
for blocks of equal volume, and so cuts large communities up. Here a block with the volumes *out*
and *in* expects a *surplus* W = κ (out − W)(in − W) of links inside it, where κ is one number for
the network, and the log-likelihood is

    inside · log(ω_within / ω_between) + Σ [out log(1 − W/out) + in log(1 − W/in) + W] + f(κ)
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from neohergm.blocks.search.objective import (
    LEAST_GAIN,
    Flows,
    Objective,
    WeightedLinks,
    x_log_x,
)
from neohergm.blocks.starts.louvain import louvain
from neohergm.graph.adjacency import entry_rows
from neohergm.runtime.arrays import Bools, Floats, Ints
from neohergm.runtime.kernels import kernel

_PIECES_OF_A_BLOCK = (1.0, 4.0, 16.0)
"""Modularity's resolution for each block, from a few large pieces to many of a few nodes each."""
_PIECE_SWEEPS = 4
"""The pieces are few, and have come to rest by then."""
_LOG_RANGE = -10.0, 40.0
"""Of κ × the links: from rates that are equal, to next to no link between millions of blocks."""
_LOG_PRECISION = 1e-6
"""The likelihood is level at its top, so its error is about the square of this."""


class _Rates(NamedTuple):
    """κ, log(ω_within / ω_between), and the log-likelihood that they gain over one block."""

    kappa: float
    log_ratio: float
    gain: float


class CommunityObjective(Objective):
    """All of it takes time linear in the links, however many blocks there are."""

    def value(self, flows: Flows) -> float:
        return float(self._rates(flows).gain / self.links.unit + x_log_x(flows.sizes).sum())

    def merge_gains(self, flows: Flows) -> tuple[Ints, Ints, Floats]:
        """The linked pairs, and those next to each other by volume, for blocks with no link out."""
        (links, sizes), rates, volumes = flows, self._rates(flows), flows.volumes()
        order = np.argsort(volumes.sum(axis=0), kind="stable")
        beside = sparse.csr_array((np.ones(len(order) - 1), (order[1:], order[:-1])), links.shape)
        both = 2 * links + beside  # The odd part marks such a pair, and is dropped below.
        pairs = sparse.triu(both + both.T, 1, format="coo")
        first, second = pairs.row, pairs.col
        alone = _block_terms(volumes, rates.kappa)[1] / self.links.unit + x_log_x(sizes)
        joint = np.ascontiguousarray(volumes[:, first] + volumes[:, second])
        of_links = rates.log_ratio * (pairs.data // 2) + _block_terms(joint, rates.kappa)[1]
        together = of_links / self.links.unit + x_log_x(sizes[first] + sizes[second])
        return first, second, together - alone[first] - alone[second]

    def moved(self, labels: Ints, sweeps: int) -> Ints:
        ones = np.ones(len(labels), np.int64)
        return self._swept(self.links, ones, self.flows(labels), labels, sweeps)

    def regrouped(self, labels: Ints, rng: np.random.Generator) -> Ints:
        """Small communities inside the blocks move whole, as none of their nodes would alone."""
        inside = self.ties.copy()
        inside.data *= labels[entry_rows(inside)] == labels[inside.indices]
        inside.eliminate_zeros()
        if inside.nnz == 0:
            return labels
        resolution = (labels.max() + 1) * rng.choice(_PIECES_OF_A_BLOCK)
        pieces = louvain(inside, resolution, 10 * len(labels), rng)
        flows = self.flows(pieces)
        blocks = np.empty(len(flows.sizes), np.int32)
        blocks[pieces] = labels
        ties = flows.links + flows.links.T
        ties = (ties - sparse.diags_array(ties.diagonal(), dtype=ties.dtype)).tocsr()
        offsets, volumes = ties.indptr.astype(np.int64), flows.volumes().astype(np.int64)
        between = WeightedLinks(
            offsets, offsets[1:], ties.indices, ties.data, volumes, self.links.unit, True
        )
        return self._swept(between, flows.sizes, flows.joined(blocks), blocks, _PIECE_SWEEPS)[
            pieces
        ]

    def _swept(
        self, links: WeightedLinks, members: Ints, flows: Flows, labels: Ints, sweeps: int
    ) -> Ints:
        rates, volumes, labels = self._rates(flows), flows.volumes(), labels.astype(np.int32)
        due = np.ones(len(labels), np.bool_)
        for _ in range(sweeps):
            if not _sweep(links, members, rates, volumes, flows.sizes, labels, due):
                break
        return labels

    def _rates(self, flows: Flows) -> _Rates:
        """Those that expect as many links inside blocks as there are, but never quite all."""
        volumes, total, inside = flows.volumes(), float(flows.links.sum()), flows.links.trace()
        wanted, (low, high) = min(inside, total - self.links.unit / 2), _LOG_RANGE
        while high - low > _LOG_PRECISION:
            middle = (low + high) / 2
            kappa = math.exp(middle) / total
            surplus, terms = _block_terms(volumes, kappa).sum(axis=1)
            rest = max(total - surplus, 1e-9)
            too_few = surplus * (1 + 1 / (kappa * rest)) < wanted
            low, high = (middle, high) if too_few else (low, middle)
        log_ratio = math.log1p(kappa * rest)
        gain = inside * log_ratio + terms - surplus - total * math.log(rest / total)
        return _Rates(kappa, log_ratio, gain)


@kernel
def _block_term(out: float, into: float, kappa: float) -> tuple[float, float]:
    """A block's surplus, and its term of the log-likelihood, which is never above 0."""
    if out <= 0 or into <= 0:
        return 0.0, 0.0
    root = math.sqrt(1 + 2 * kappa * (out + into) + (kappa * (out - into)) ** 2)
    surplus = 2 * kappa * out * into / (1 + kappa * (out + into) + root)
    kept_out, kept_in = max(1 - surplus / out, 1e-16), max(1 - surplus / into, 1e-16)
    return surplus, out * math.log(kept_out) + into * math.log(kept_in) + surplus


@kernel
def _block_terms(volumes: Floats, kappa: float) -> Floats:
    """2 × blocks, from 2 × blocks of volumes."""
    found = np.empty(volumes.shape)
    for block in range(volumes.shape[1]):
        found[0, block], found[1, block] = _block_term(volumes[0, block], volumes[1, block], kappa)
    return found


@kernel
def _joining(size: int, more: int) -> float:
    """What more members add to a block's n log n."""
    return more * math.log(size + more) + size * math.log1p(more / size)


@kernel
def _sweep(
    links: WeightedLinks,
    members: Ints,
    rates: _Rates,
    volumes: Floats,
    sizes: Ints,
    labels: Ints,
    due: Bools,
) -> int:
    """Move each node that is due to the best of its neighbours' blocks. They are then due.

    A node may stand for several ``members``. ``volumes`` is 2 × blocks, out and in.
    """
    offsets, _, nodes, weights, strengths, unit, directed = links
    pull, pulling = np.zeros(len(sizes)), np.empty(len(sizes), np.int64)
    kappa, reward = rates.kappa, rates.log_ratio * (1 if directed else 2)
    terms, moves = _block_terms(volumes, kappa)[1], 0
    for node in range(len(labels)):
        own, size = labels[node], members[node]
        if not due[node] or sizes[own] == size:
            continue
        due[node], count = False, 0
        for entry in range(offsets[node], offsets[node + 1]):
            block = labels[nodes[entry]]
            if pull[block] == 0 and block != own:
                pulling[count] = block
                count += 1
            pull[block] += weights[entry]
        held, pull[own] = reward * pull[own], 0
        if count == 0:
            continue
        out, into = strengths[0, node], strengths[1, node]
        left = _block_term(volumes[0, own] - out, volumes[1, own] - into, kappa)[1]
        best, best_term = own, 0.0
        best_gain = (
            (held + terms[own] - left) / unit + _joining(sizes[own] - size, size) + LEAST_GAIN
        )
        for place in range(count):
            block = pulling[place]
            gain, pull[block] = reward * pull[block] / unit + _joining(sizes[block], size), 0
            if gain > best_gain:
                term = _block_term(volumes[0, block] + out, volumes[1, block] + into, kappa)[1]
                gain += (term - terms[block]) / unit
                if gain > best_gain:
                    best, best_gain, best_term = block, gain, term
        if best != own:
            for side in range(2):
                volumes[side, own] -= strengths[side, node]
                volumes[side, best] += strengths[side, node]
            sizes[own], sizes[best] = sizes[own] - size, sizes[best] + size
            labels[node], terms[own], terms[best] = best, left, best_term
            moves += 1
            for entry in range(offsets[node], offsets[node + 1]):
                due[nodes[entry]] = True
    return moves
