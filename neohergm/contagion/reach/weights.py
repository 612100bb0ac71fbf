"""Node weights, and their sums over the lanes of a row."""

from __future__ import annotations

import math

import numpy as np

from neohergm.errors import NeohergmError, counted
from neohergm.graph.covariates import numeric
from neohergm.graph.network import Network
from neohergm.runtime.arrays import Array, Floats
from neohergm.runtime.kernels import kernel
from neohergm.runtime.lanes import WORDS

NO_WEIGHTS = np.empty(0)


def node_weights(network: Network, name: str) -> tuple[Floats, list[str]]:
    """An attribute as weights, and notes on it.

    They are rounded to the last bit of their total, so every sum of them is exact in any order.
    """
    values = numeric(network, name)
    missing = np.isnan(values)
    values[missing] = 0
    if (values < 0).any():
        raise NeohergmError(f"The weight {name!r} has negative values; choose one that has none.")
    with np.errstate(over="ignore"):
        total = float(values.sum())
    if not 0 < total < math.inf:
        raise NeohergmError(f"The weight {name!r} adds up to {total:g}; choose another.")
    unit = math.ulp(total)
    note = f"{name} is missing for {counted(int(missing.sum()), 'package')}, counted as 0."
    return np.floor(values / unit) * unit, [note] if missing.any() else []


def new_byte_sums() -> Floats:
    """Room for :func:`fill_byte_sums`."""
    return np.zeros((8 * WORDS, 256))


@kernel
def fill_byte_sums(weights: Floats, batch: Array, byte_sums: Floats) -> None:
    """For each byte of a row and each value of it, the weight of the lanes that it sets."""
    for lane in range(len(batch)):
        bit = 1 << (lane & 7)
        for lower in range(bit):
            byte_sums[lane >> 3, bit + lower] = byte_sums[lane >> 3, lower] + weights[batch[lane]]


@kernel
def row_weight(rows: Array, place: int | np.int64, byte_sums: Floats) -> float:
    """The weight of the lanes set in a row."""
    total = 0.0
    for word in range(WORDS):
        bits = np.int64(rows[place, word])
        if bits:
            part = 0.0
            for byte in range(8):
                part += byte_sums[8 * word + byte, (bits >> 8 * byte) & 255]
            total += part
    return total
