"""Whole networks from a specification: the links within blocks, and those between them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from neohergm.graph.network import Network
from neohergm.runtime.replicates import Scheduler, replicate
from neohergm.simulation.independent_dyads import IndependentDyads
from neohergm.simulation.specification import Specification
from neohergm.simulation.within_blocks import SWEEPS, Drawn, WithinBlocks

Value = TypeVar("Value")

_BETWEEN_STREAM = 502


class Sampler:
    """Draws whole networks. ``notes`` says what a reader of the draws should know."""

    def __init__(
        self, specification: Specification, network: Network, *, seed: int, sweeps: int = SWEEPS
    ) -> None:
        self.specification, self.network, self._seed = specification, network, seed
        parts, labels = specification.parts, specification.labels
        self.notes = list(specification.notes)
        self._within = self._between = None
        if "within" in parts:
            self._within = WithinBlocks(
                parts["within"], network, labels, specification.numbers, seed=seed, sweeps=sweeps
            )
            self.notes += self._within.notes
        if "between" in parts:
            odds = parts["between"].log_odds(network)
            self._between = IndependentDyads(
                odds, labels, between=True, expected=network.link_count
            )

    def draw(self, number: int) -> Drawn:
        """The draw of that number."""
        nothing = np.empty(0, np.int32)
        drawn = self._within.draw(number) if self._within else Drawn(nothing, nothing)
        if self._between is None:
            return drawn
        across = self._between.draw(self._seed, _BETWEEN_STREAM, number)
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
