"""The array types that signatures use and kernels take."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]


def unsigned(positions: Ints) -> Array:
    """Positions as uint32, which spares a kernel the check for a negative index."""
    return np.ascontiguousarray(positions, np.int32).view(np.uint32)


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Array:
    """Zeros that begin on a cache line, so that a row of 32 or 64 bytes takes one fetch."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    cells = np.zeros(size + 64, np.uint8)
    skip = -cells.ctypes.data % 64
    return cells[skip : skip + size].view(dtype).reshape(shape)
