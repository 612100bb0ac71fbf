"""Whole networks from a specification: the links within blocks, and those between them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from neohergm.graph.network import Network
from neohergm.runtime.replicates import Scheduler, replicate
from neohergm.simulation.bernoulli import IndependentLinks
from neohergm.simulation.specification import Specification
from neohergm.simulation.within_blocks import Drawn, WithinBlocks

Value = TypeVar("Value")

_BETWEEN_STREAM = 502


class Sampler:
    """Draws whole networks."""

    def __init__(self, specification: Specification, network: Network, sweeps: int) -> None:
        self.specification, self.network = specification, network
        models, values, labels = (
            specification.models,
            specification.coefficients,
            specification.labels,
        )
        self._within = self._between = None
        if "within" in models:
            self._within = WithinBlocks(
                models["within"], values["within"], network, labels, specification.numbers, sweeps
            )
        if "between" in models:
            odds = models["between"].log_odds(values["between"], network)
            self._between = IndependentLinks(
                odds, labels, between=True, expected=network.link_count
            )

    def draw(self, seed: int, number: int) -> Drawn:
        """The draw of that number under the seed."""
        nothing = np.empty(0, np.int32)
        drawn = self._within.draw(seed, number) if self._within else Drawn(nothing, nothing)
        if self._between is None:
            return drawn
        across = self._between.draw(seed, _BETWEEN_STREAM, number)
        return drawn._replace(
            sources=np.concatenate([drawn.sources, across[:, 0]]),
            targets=np.concatenate([drawn.targets, across[:, 1]]),
        )


def each_draw(
    function: Callable[[Any, int], Value],
    shared: Any,
    draws: int,
    scheduler: Scheduler,
    check_first: Callable[[Value], None] | None = None,
) -> list[Value]:
    """``function(shared, number)`` for each draw. The first runs alone, to fail early."""
    (first,) = replicate(function, shared, [0], title="Drawing the first network")
    if check_first is not None:
        check_first(first)
    rest = range(1, draws)
    return [first, *replicate(function, shared, rest, title="Drawing", scheduler=scheduler)]
