"""The vector operations against NumPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from neohergm.runtime import strips
from neohergm.runtime.kernels import bare_kernel


@bare_kernel
def combine(first, amount, second, place, level, out):
    strip = strips.add_scaled(strips.load(first, 0), amount, strips.load(second, place))
    strips.store(out, 0, strip)
    return strips.greatest(strip), strips.above(strip, level)


@given(st.integers(0, 1000), st.integers(1, strips.WIDTH), st.integers(0, 2))
def test_a_row_narrower_than_a_strip_is_added_and_the_rest_left_out(seed, width, row):
    rng = np.random.default_rng(seed)
    first, table = rng.normal(size=width), rng.normal(size=(3, width))
    out = strips.zeros((width,))
    greatest, above = combine(
        strips.with_room(first, -np.inf), -1.5, strips.with_room(table), row * width, 0.2, out
    )
    np.testing.assert_allclose(out, first - 1.5 * table[row], atol=1e-12)
    assert greatest == out.max()
    assert above == sum(1 << int(place) for place in np.flatnonzero(out > 0.2))
