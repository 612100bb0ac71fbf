"""Planted networks: known blocks, covariates with homophily, and optionally hubs.

Import ``planted`` and ``SHAPES``, or write a shape's ``edges.csv`` and ``nodes.csv``:

    python scripts/planted.py rust FOLDER
"""

from __future__ import annotations

import argparse
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from neohergm.graph.network import Network, from_positions
from neohergm.runtime.arrays import Floats, Ints


@dataclass(frozen=True)
class Shape:
    """What to plant.

    Attributes:
        inside: The share of the links that stay inside a block.
        levels: The number of levels of each covariate, ``x1``, ``x2`` and so on. They are drawn
            independently of the blocks.
        homophily: What agreeing adds to the log rate of a link, for the first covariates.
        tail: The Pareto index of the nodes' popularity as targets; ``None`` for even degrees.
        hubs: As in a dependency graph: the k-th block's share goes as 1/k, a target's pull as
            rank^−0.9, and a source's is log-normal with σ = 0.8. ``inside`` is then the share of
            the links drawn within the source's block; the others may fall anywhere.
    """

    nodes: int
    links: int
    blocks: int
    inside: float = 0.5
    levels: tuple[int, ...] = ()
    homophily: tuple[float, ...] = ()
    tail: float | None = None
    directed: bool = True
    hubs: bool = False

    @property
    def covariates(self) -> list[str]:
        """The covariates' names."""
        return [f"x{number + 1}" for number in range(len(self.levels))]

    @property
    def formula(self) -> str:
        """Node effects for a shape with hubs, and otherwise the papers' model."""
        matches = [f"nodematch({name})" for name in self.covariates]
        dependent = ["twopath"] if self.directed else ["kstar(2)", "triangle"]
        if self.hubs:
            dependent = ["sender", "receiver"] if self.directed else ["sociality"]
        return " + ".join(["edges", *matches, *dependent])


_RUST = Shape(35_473, 696_790, 32, 0.5, (4,) * 5, (0.5, 0.3, 0.2), tail=1.5)
_HUBS = Shape(35_000, 400_000, 32, hubs=True)
SHAPES = {
    "hubs": _HUBS,
    "hubs-homophily": replace(_HUBS, levels=(4,) * 3, homophily=(0.9, 0.5, 0.3)),
    "small": Shape(5_000, 100_000, 32, 0.5, (4,) * 3, (0.5, 0.3, 0.2)),
    "rust": _RUST,
    "homophily": Shape(35_000, 740_000, 32, 0.243, (4,) * 5, (0.9, 0.5, 0.3)),
    "cards": Shape(242_223, 682_920, 1_500, 0.7, (8_006, 28_392), (2.0, 2.0), directed=False),
    "rust10": replace(_RUST, nodes=350_000, links=7_000_000),
}


def shape_named(name: str, quick: bool) -> Shape:
    """A shape, or with ``quick`` a tenth of it."""
    shape = SHAPES[name]
    if not quick:
        return shape
    nodes = shape.nodes // 10
    blocks = shape.blocks // 10 if shape.blocks > 100 else min(shape.blocks, nodes // 60)
    return replace(shape, nodes=nodes, links=shape.links // 10, blocks=blocks)


def planted(shape: Shape, seed: int = 0) -> Network:
    """A network with exactly the shape's links; the attribute ``block`` holds the truth, from 1."""
    rng = np.random.default_rng(seed)
    blocks = rng.permutation(np.arange(shape.nodes) % shape.blocks)
    codes: list[Ints] = [rng.integers(0, levels, shape.nodes) for levels in shape.levels]
    popularity = np.ones(shape.nodes)
    if shape.tail is not None:
        popularity += rng.pareto(shape.tail, shape.nodes)
    if shape.hubs:
        shares = 1 / np.arange(1, shape.blocks + 1)
        blocks = rng.choice(shape.blocks, shape.nodes, p=shares / shares.sum())
        keys = _draw_hub_links(shape, rng, blocks, codes)
    else:
        within = round(shape.links * shape.inside) if shape.blocks > 1 else shape.links
        keys = np.concatenate(
            [
                _draw_links(shape, rng, blocks, codes, popularity, count, inside)
                for count, inside in ((within, True), (shape.links - within, False))
            ]
        )
    table = pd.DataFrame({"block": blocks + 1, **dict(zip(shape.covariates, codes, strict=True))})
    sources, targets = np.divmod(keys, shape.nodes)
    return from_positions(np.arange(shape.nodes), sources, targets, table, directed=shape.directed)


def _draw_links(
    shape: Shape,
    rng: np.random.Generator,
    blocks: Ints,
    codes: list[Ints],
    popularity: Floats,
    count: int,
    inside: bool,
) -> Ints:
    """``count`` distinct links, all inside blocks or all between, as source × nodes + target."""
    parts = _mixture(shape, blocks if inside else np.zeros_like(blocks), codes)
    masses = [weight * np.bincount(groups, popularity)[groups] for groups, weight in parts]
    total = sum(mass.sum() for mass in masses)
    keys = np.empty(0, np.int64)
    for _ in range(200):
        if len(keys) >= count:
            return rng.permutation(keys)[:count]
        wanted = 1.3 * (count - len(keys)) + 0.02 * count + 10
        found = [keys]
        for (groups, _), mass in zip(parts, masses, strict=True):
            sources = np.repeat(np.arange(shape.nodes), rng.poisson(wanted * mass / total))
            targets = _draw_targets(rng, groups, popularity, sources)
            kept = (sources != targets) & ((blocks[sources] == blocks[targets]) == inside)
            sources, targets = sources[kept], targets[kept]
            if not shape.directed:
                sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
            found.append(sources * shape.nodes + targets)
        keys = np.sort(np.concatenate(found))
        keys = keys[np.diff(keys, prepend=-1) > 0]
    raise ValueError(f"{shape} has too few pairs for its links.")


def _mixture(shape: Shape, groups: Ints, codes: list[Ints]) -> list[tuple[Ints, float]]:
    """Groups to draw targets in, each with its weight.

    A pair's weight has the factor Π (1 + (eʰ − 1) [agrees]). Multiplied out, that is a mixture
    over subsets of the covariates, each drawing targets among the nodes that agree on it.
    """
    parts = [(groups, 1.0)]
    for column, strength in zip(codes, shape.homophily, strict=False):
        parts += [
            (pd.factorize(groups * (column.max() + 1) + column)[0], weight * np.expm1(strength))
            for groups, weight in parts
        ]
    return parts


def _draw_hub_links(
    shape: Shape, rng: np.random.Generator, blocks: Ints, codes: list[Ints]
) -> Ints:
    """Draw a source, and a target in its block or anywhere, until enough links are distinct."""
    pull = rng.permutation(np.arange(1, shape.nodes + 1) ** -0.9)
    activity = rng.lognormal(0, 0.8, shape.nodes)
    draws = []
    for scope, share in ((blocks, shape.inside), (np.zeros_like(blocks), 1 - shape.inside)):
        parts = _mixture(shape, scope, codes)
        masses = [weight * np.bincount(groups, pull)[groups] for groups, weight in parts]
        rates = share * activity / activity.sum() / sum(masses)
        draws += [(groups, rates * mass) for (groups, _), mass in zip(parts, masses, strict=True)]
    keys = np.empty(0, np.int64)
    while len(keys) < shape.links:
        found, wanted = [], shape.links - len(keys) + 0.02 * shape.links + 10
        for groups, rates in draws:
            sources = np.repeat(np.arange(shape.nodes), rng.poisson(wanted * rates))
            ends = np.array([sources, _draw_targets(rng, groups, pull, sources)])
            sources, targets = ends if shape.directed else np.sort(ends, axis=0)
            found.append((sources * shape.nodes + targets)[sources != targets])
        keys = pd.unique(np.concatenate([keys, rng.permutation(np.concatenate(found))]))
    return keys[: shape.links]


def _draw_targets(
    rng: np.random.Generator, groups: Ints, popularity: Floats, sources: Ints
) -> Ints:
    """For each source, a node of its group, in proportion to popularity."""
    order = np.argsort(groups, kind="stable")
    totals = np.bincount(groups, popularity)
    own = groups[sources]
    points = np.cumsum(totals)[own] - rng.random(len(sources)) * totals[own]
    places = np.searchsorted(np.cumsum(popularity[order]), points).clip(max=len(order) - 1)
    targets: Ints = order[places]
    return targets


def dependency_like(nodes: int, links: int) -> Network:
    """Each package depends on older ones, the oldest most; one link in 1,000 closes a cycle.

    The number of dependents has a power-law tail of exponent 2.5, and the ids are shuffled.
    """
    rng = np.random.default_rng(0)
    sources = np.repeat(np.arange(nodes), rng.geometric(1 / (1 + 1.1 * links / nodes), nodes) - 1)
    targets = (sources * rng.random(len(sources)) ** 3).astype(np.int64)
    keys = np.sort((sources * nodes + targets)[sources != targets])
    keys = rng.permutation(keys[np.diff(keys, prepend=-1) > 0])[: links - links // 1000]
    sources, targets = np.divmod(keys, nodes)
    mutual = np.argpartition(sources / (targets + 1), links // 1000)[: links // 1000]
    ends = np.append(sources, targets[mutual]), np.append(targets, sources[mutual])
    shuffled = rng.permutation(nodes)
    return from_positions(np.arange(nodes), shuffled[ends[0]], shuffled[ends[1]])


def write_files(network: Network, folder: Path) -> tuple[Path, Path]:
    """Write ``edges.csv`` and ``nodes.csv``, and return their paths."""
    folder.mkdir(parents=True, exist_ok=True)
    edges, nodes = folder / "edges.csv", folder / "nodes.csv"
    network.links().to_csv(edges, index=False)
    network.attributes.to_csv(nodes)
    return edges, nodes


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Write a planted network as two CSV files.")
    parser.add_argument("shape", choices=SHAPES)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    write_files(planted(SHAPES[arguments.shape], arguments.seed), arguments.folder)
