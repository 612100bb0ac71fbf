"""What a reader wants to know of each block: who is in it, what it needs, what sets it apart."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from neohergm.blocks.partitions.naming import LEAST_SHARE, block_descriptions
from neohergm.errors import NeohergmError
from neohergm.graph.covariates import Covariate, categorical
from neohergm.graph.network import Network
from neohergm.runtime.arrays import Array, Floats, Ints
from neohergm.runtime.parallel import map_slices

_LISTED = 3
"""As many as fit on a line of a terminal."""
_NODES_IN_A_TASK = 100_000
"""At twenty links a node, some tens of MB of scratch arrays."""
_LEAST_SHARE_LINKED = 0.05
"""Smaller flows are found between any two blocks."""
_LEAST_SHARE_OF_TRAIT = 0.25
"""So that each quartile of an amount, and up to four values, can be a trait."""
_LEAST_EXCESS_OF_TRAIT = 0.15
"""A value that is nearly as common everywhere sets no block apart."""
_LEAST_EVIDENCE_OF_TRAIT = 3.0
"""A log likelihood ratio that chance gives a small block about once in a hundred times."""
_MOST_NUMBERS_AS_LEVELS = 64
"""A number with more values is an amount, not a code."""


def block_tables(
    network: Network,
    covariates: Sequence[Covariate],
    labels: Ints,
    numbers: Ints,
    probabilities: Floats,
    names: Sequence[str] | None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table of the blocks, and that of the links from block to block (itself included)."""
    count, sizes = len(numbers), np.bincount(labels)
    degrees = np.diff(network.adjacency.indptr) + np.diff(network.dependents.indptr)
    flows, to_nodes = _links_by_block(network, labels, sizes)
    sources, targets, links = flows.row, flows.col, flows.data.astype(np.int64)
    own = sources == targets
    rates = links / (sizes[sources] * (sizes[targets] - own))
    if not network.directed:
        links[own] //= 2

    def by_block(blocks: Ints, values: Array) -> Array:
        return np.bincount(blocks, values, count).astype(values.dtype)

    links_out = by_block(sources[~own], links[~own])
    shares = links[~own] / links_out[sources[~own]]
    kept = _leading(sources[~own], shares, _LEAST_SHARE_LINKED)
    linked_to = _shares_text(numbers[targets[~own][kept]].tolist(), shares[kept])
    attributes = _attributes(network, covariates)
    blocks = pd.DataFrame(
        {
            "block": numbers,
            "name": _best_known(network, labels, count) if names is None else names,
            "size": sizes,
            "density": by_block(sources[own], rates[own]),
            "isolates": np.bincount(labels[degrees == 0], minlength=count),
            "links_within": by_block(sources[own], links[own]),
            "links_out": links_out,
            "links_in": by_block(targets[~own], links[~own]),
            "links_to": _joined(sources[~own][kept], linked_to, count),
            "depends_on": _needs(network, to_nodes.tocoo(), sizes),
            "traits": _traits(attributes, labels, sizes),
            "certainty": by_block(labels, probabilities) / sizes,
            "description": block_descriptions(network, attributes, labels, to_nodes),
        }
    )
    flow_table = pd.DataFrame(
        {
            "source_block": numbers[sources],
            "target_block": numbers[targets],
            "links": links,
            "probability": rates,
        }
    )
    if not network.directed:
        flow_table = flow_table[numbers[sources] <= numbers[targets]]
    return (
        blocks.sort_values("block", ignore_index=True),
        flow_table.sort_values(["source_block", "target_block"], ignore_index=True),
    )


def _links_by_block(
    network: Network, labels: Ints, sizes: Ints
) -> tuple[sparse.coo_array, sparse.csr_array]:
    """The links from each block to each block, and to each node that describes some block."""
    dependents, count = network.dependents, len(sizes)
    identity = sparse.eye_array(count, dtype=np.int32, format="csr")

    def part(start: int, stop: int) -> tuple[sparse.csr_array, sparse.csr_array]:
        rows = dependents[start:stop]
        entries = np.ones(rows.nnz, np.int32), labels[rows.indices], rows.indptr
        found = (sparse.csr_array(entries, shape=(stop - start, count)) @ identity).tocoo()
        nodes, blocks, links = found.row, found.col, found.data
        needed = np.zeros(stop - start, bool)
        needed[nodes[links / sizes[blocks] >= LEAST_SHARE]] = True
        kept = needed[nodes]
        return (
            sparse.csr_array((links, (blocks, labels[start:stop][nodes])), (count, count)),
            sparse.csr_array((links[kept], (nodes[kept], blocks[kept])), found.shape),
        )

    flows, needs = zip(*map_slices(part, len(labels), _NODES_IN_A_TASK), strict=True)
    return sum(flows[1:], flows[0]).tocoo(), sparse.vstack(needs, format="csr").T.tocsr()


def _leading(blocks: Ints, scores: Array, least: float) -> Ints:
    """The positions of each block's few highest scores from ``least`` up, block by block."""
    eligible = np.flatnonzero(scores >= least)
    order = eligible[np.lexsort((-scores[eligible], blocks[eligible]))]
    ranks = np.arange(len(order)) - np.searchsorted(blocks[order], blocks[order])
    leading: Ints = order[ranks < _LISTED]
    return leading


def _joined(blocks: Ints, texts: Iterable[str], count: int) -> list[str]:
    lists: list[list[str]] = [[] for _ in range(count)]
    for block, text in zip(blocks.tolist(), texts, strict=True):
        lists[block].append(text)
    return [", ".join(each) for each in lists]


def _shares_text(names: Iterable[object], shares: Floats) -> list[str]:
    return [f"{name} ({share:.0%})" for name, share in zip(names, shares.tolist(), strict=True)]


def _best_known(network: Network, labels: Ints, count: int) -> list[str]:
    """Each block's most depended-on members."""
    nodes = _leading(labels, np.diff(network.dependents.indptr), 0)
    return _joined(labels[nodes], map(str, network.ids[nodes].tolist()), count)


def _needs(network: Network, to_nodes: sparse.coo_array, sizes: Ints) -> list[str]:
    """The nodes that the largest shares of each block's members link to."""
    shares = to_nodes.data / sizes[to_nodes.row]
    kept = _leading(to_nodes.row, shares, LEAST_SHARE)
    texts = _shares_text(network.ids[to_nodes.col[kept]].tolist(), shares[kept])
    return _joined(to_nodes.row[kept], texts, len(sizes))


def _attributes(network: Network, covariates: Sequence[Covariate]) -> list[Covariate]:
    """The covariates, and every other attribute with one value a node; amounts in quartiles."""
    found = {covariate.name: covariate for covariate in covariates}
    for name, values in network.attributes.items():
        if name not in found:
            with contextlib.suppress(NeohergmError):
                amount = pd.api.types.is_numeric_dtype(values)
                bins = 4 if amount and values.nunique() > _MOST_NUMBERS_AS_LEVELS else None
                found[str(name)] = categorical(network, str(name), bins)
    return [found[name] for name in sorted(found)]


def _traits(attributes: Sequence[Covariate], labels: Ints, sizes: Ints) -> list[str]:
    """The values that are common in each block and much commoner than in the whole network.

    They are ranked by their term of the block's Kullback-Leibler divergence from the network.
    """
    found = []
    for attribute in attributes:
        known = attribute.codes >= 0
        codes, width = attribute.codes[known], max(len(attribute.levels), 1)
        keys, members = np.unique(
            labels[known].astype(np.int64) * width + codes, return_counts=True
        )
        blocks, levels = np.divmod(keys, width)
        shares, overall = members / sizes[blocks], np.bincount(codes)[levels] / len(labels)
        lifts = np.log(shares / overall)
        for place in np.flatnonzero(
            (members > 1)
            & (shares >= np.maximum(_LEAST_SHARE_OF_TRAIT, overall + _LEAST_EXCESS_OF_TRAIT))
            & (members * (lifts - 1 + overall / shares) >= _LEAST_EVIDENCE_OF_TRAIT)
        ):
            sign = "=" if attribute.cuts is None else " "
            text = f"{attribute.name}{sign}{attribute.levels[levels[place]]} ({shares[place]:.0%})"
            found.append((blocks[place], shares[place] * lifts[place], text))
    blocks = np.array([each[0] for each in found], np.int64)
    kept = _leading(blocks, np.array([each[1] for each in found]), 0)
    return _joined(blocks[kept], [found[place][2] for place in kept], len(sizes))
