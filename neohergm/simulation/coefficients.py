"""Coefficients that the user gives by name, in place of a fit's or without one."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from neohergm.errors import NeohergmError, listed, unknown
from neohergm.runtime.arrays import Floats
from neohergm.terms.bound_formula import BLOCK_INTERCEPT, BoundFormula

Given: TypeAlias = dict[str, dict[str, float]]
"""For each part, the values by the terms' names."""

_CERTAIN = 100.0
"""The log odds that stand for a given coefficient of ±inf: certain, yet far from overflow."""


def by_part(models: Mapping[str, BoundFormula], changes: Mapping[str, float]) -> Given:
    """``term`` is for each part that has it; ``within:term`` or ``between:term`` wins over that."""
    if not isinstance(changes, Mapping):
        raise NeohergmError("coefficients must map names to numbers, as in {'edges': -4.5}.")
    places: dict[str, list[tuple[str, str]]] = {}
    for part, model in models.items():
        for name in model.names:
            places.setdefault(name, []).append((part, name))
            places[f"{part}:{name}"] = [(part, name)]
    for name, value in changes.items():
        if name not in places:
            raise unknown("coefficient", name, places)
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or math.isnan(value):
            raise NeohergmError(f"The coefficient {name!r} must be a number, not {value!r}.")
    given: Given = {part: {} for part in models}
    for name in sorted(changes, key=lambda name: name != places[name][0][1]):
        value = float(changes[name])
        for part, term in places[name]:
            given[part][term] = math.copysign(_CERTAIN, value) if abs(value) > 1e100 else value
    return given


def changed(model: BoundFormula, values: Floats, given: Mapping[str, float]) -> Floats:
    """The coefficients, with the given ones in their places."""
    return np.array([given.get(*each) for each in zip(model.names, values, strict=True)], float)


def check_separated(part: str, unbounded: Mapping[str, float], given: Mapping[str, float]) -> None:
    """Refuse to set only some of the terms whose finite values were chosen to offset each other.

    If all links match, ``edges`` is −inf and ``nodematch`` +inf, and only their sum is known. Left
    at about 40, the one would make every matching link certain once the other is set. Values of one
    sign, as for several levels without links, offset nothing.
    """
    if len({value > 0 for value in unbounded.values()}) < 2:
        return
    named = [name for name in unbounded if name in given]
    left = [name for name in unbounded if name not in given]
    if all(name.startswith(BLOCK_INTERCEPT) for name in named):  # They have no pair in common.
        left = [name for name in left if not name.startswith(BLOCK_INTERCEPT)]
    if named and left:
        raise NeohergmError(
            f"{part.capitalize()} blocks the fit has no finite estimate of {listed(named, 3)} nor "
            f"of {listed(left, 3)}, which offset each other, so one cannot be changed alone; "
            f"give {listed([f'{part}:{name}' for name in left], 3)} too."
        )
