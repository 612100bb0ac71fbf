"""The array types that signatures use and kernels take."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]


def unsigned(positions: Ints) -> Array:
    """Positions as uint32, which spares a kernel the check for a negative index."""
    return np.ascontiguousarray(positions, np.int32).view(np.uint32)
