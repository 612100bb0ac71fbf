"""exp and log1p in plain arithmetic, so that loops over them vectorise; libm's calls do not."""

from __future__ import annotations

import math

import numpy as np

from neohergm.runtime.arrays import Floats
from neohergm.runtime.kernels import inline_kernel, vector_kernel

_LOG_2 = math.log(2)
_LEAST, _MOST = -708.0, 709.0
"""Between these, exp is a normal number."""
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
"""Full precision up to log(2) / 2."""
_LOG_SERIES = tuple(2 / power for power in range(21, 0, -2))
"""Of log((1 + s) / (1 - s)) / s in s²: full precision for ratios from √½ to √2."""
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@vector_kernel
def exponentiate(values: Floats) -> None:
    """Replace each value by its exp, which is 0 or infinite a little sooner than libm's."""
    for place in range(len(values)):
        x = values[place]
        twos = np.rint((x if abs(x) <= _MOST else 0.0) * (1 / _LOG_2))
        rest, series = x - twos * _LOG_2, 0.0
        for coefficient in _EXP_SERIES:
            series = series * rest + coefficient
        power = np.int64((np.int32(twos) + 1023) << 52).view(np.float64)
        values[place] = 0.0 if x < _LEAST else np.inf if x > _MOST else series * power


@inline_kernel
def log1p(x: float) -> float:
    """log(1 + x), for x from 0 up."""
    bits = np.float64(1.0 + x).view(np.int64)
    twos = (bits - _ROOT_HALF_BITS) >> 52
    # What is left above 1 once the powers of two are out; x itself has all its digits.
    rest = np.int64(bits - (twos << 52)).view(np.float64) - 1.0 if twos else x
    ratio, series = rest / (2.0 + rest), 0.0
    for coefficient in _LOG_SERIES:
        series = series * (ratio * ratio) + coefficient
    return np.int32(twos) * _LOG_2 + ratio * series if x < np.inf else x
