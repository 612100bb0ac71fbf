"""SIMD vectors that kernels keep in registers while they add up rows of a table.

numba's own loop over a short row loads and stores the sum for each term, and first checks that
the arrays do not overlap. That takes several times as long as the additions.
"""

from __future__ import annotations

import ctypes
import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from neohergm.runtime.arrays import Floats, aligned_zeros
from neohergm.runtime.intrinsics import VectorType, call, operation, splat

WIDTH, SINGLES_WIDTH = 32, 64
"""The doubles, or singles, in a vector: half of the registers that AVX2 or NEON has."""

_DOUBLE = ir.DoubleType()
_VECTOR = VectorType("neohergm.Vector", _DOUBLE, WIDTH)


def zeros(shape: tuple[int, ...], beyond: float = 0.0) -> Floats:
    """Padded zeros: a whole vector can be loaded from any item, and ends in ``beyond``."""
    cells = aligned_zeros((math.prod(shape) + WIDTH,))
    cells[-WIDTH:] = beyond
    return cells[:-WIDTH].reshape(shape)


def padded(values: Floats, beyond: float = 0.0) -> Floats:
    """A copy that is padded as :func:`zeros` is."""
    copy = zeros(values.shape, beyond)
    copy[...] = values
    return copy


def _address(builder: Any, array: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(array, [index]), _VECTOR.vector.as_pointer())


def _load(builder: Any, array: Any, index: Any) -> Any:
    return builder.load(_address(builder, array, index), align=8)


def _store(builder: Any, array: Any, index: Any, vector: Any) -> None:
    builder.store(vector, _address(builder, array, index), align=8)


def _add_scaled(builder: Any, vector: Any, amount: Any, other: Any) -> Any:
    amounts = splat(builder, amount, WIDTH)
    return call(builder, f"llvm.fmuladd.v{WIDTH}f64", _VECTOR.vector, amounts, other, vector)


def _maximum(builder: Any, vector: Any) -> Any:
    name = f"llvm.vector.reduce.fmax.v{WIDTH}f64"
    return call(builder, name, _DOUBLE, vector, fastmath=("nnan", "nsz"))


def _above(builder: Any, vector: Any, level: Any) -> Any:
    lanes = builder.fcmp_ordered(">", vector, splat(builder, level, WIDTH))
    return builder.zext(builder.bitcast(lanes, ir.IntType(WIDTH)), ir.IntType(64))


def _view(array: Floats, index: int) -> Floats:
    """The doubles from an item on, which may run into the padding that :func:`zeros` leaves."""
    address = array.ctypes.data + array.itemsize * int(index)
    return np.ctypeslib.as_array((ctypes.c_double * WIDTH).from_address(address))


load = operation(_VECTOR, _load, lambda array, index: _view(array, index).copy())
"""``load(array, index)``: the vector from that item of a flattened array on."""
store = operation(
    types.void, _store, lambda array, index, vector: np.copyto(_view(array, index), vector)
)
"""``store(array, index, vector)``."""
add_scaled = operation(_VECTOR, _add_scaled, lambda vector, amount, other: vector + amount * other)
"""``add_scaled(vector, amount, other)``: vector + amount × other."""
maximum = operation(types.float64, _maximum, np.max)
"""``maximum(vector)``, of one that contains no NaN."""
above = operation(
    types.int64, _above, lambda vector, level: int((vector > level) @ 2 ** np.arange(WIDTH))
)
"""``above(vector, level)``: a bit for each number that exceeds the level, the first lowest."""


# One cache line: a row of a table with eight columns

LINE_WIDTH = 8
_LINE = VectorType("neohergm.Line", _DOUBLE, LINE_WIDTH)


def _line_address(builder: Any, table: Any, row: Any) -> Any:
    return builder.gep(builder.bitcast(table, _LINE.vector.as_pointer()), [row])


def _load_line(builder: Any, table: Any, row: Any) -> Any:
    return builder.load(_line_address(builder, table, row), align=8)


def _add_to_line(builder: Any, table: Any, row: Any, line: Any) -> None:
    total = builder.fadd(_load_line(builder, table, row), line)
    builder.store(total, _line_address(builder, table, row), align=8)


def _scale_line(builder: Any, line: Any, amount: Any) -> Any:
    return builder.fmul(line, splat(builder, amount, LINE_WIDTH))


load_line = operation(_LINE, _load_line, lambda table, row: table[row].copy())
"""``load_line(table, row)``, of a contiguous table with ``LINE_WIDTH`` columns."""
add_to_line = operation(types.void, _add_to_line, np.add.at)
"""``add_to_line(table, row, line)``."""
scale_line = operation(_LINE, _scale_line, np.multiply)
"""``scale_line(line, amount)``."""
add_lines = operation(_LINE, lambda builder, one, other: builder.fadd(one, other), np.add)
"""``add_lines(one, other)``."""
multiply_lines = operation(_LINE, lambda builder, one, other: builder.fmul(one, other), np.multiply)
"""``multiply_lines(one, other)``, lane by lane."""


# Single precision, for estimates that are checked exactly afterwards

_SINGLE = ir.FloatType()
_SINGLES = VectorType("neohergm.Singles", _SINGLE, SINGLES_WIDTH)


def _load_singles(builder: Any, array: Any, index: Any) -> Any:
    address = builder.bitcast(builder.gep(array, [index]), _SINGLES.vector.as_pointer())
    return builder.load(address, align=4)


def _add_scaled_singles(builder: Any, vector: Any, amount: Any, other: Any) -> Any:
    # Not fused, so that every processor rounds alike.
    return builder.fadd(vector, builder.fmul(splat(builder, amount, SINGLES_WIDTH), other))


def _maximum_single(builder: Any, vector: Any) -> Any:
    name = f"llvm.vector.reduce.fmax.v{SINGLES_WIDTH}f32"
    return call(builder, name, _SINGLE, vector, fastmath=("nnan", "nsz"))


def _find_single(builder: Any, vector: Any, value: Any) -> Any:
    lanes = builder.fcmp_ordered("==", vector, splat(builder, value, SINGLES_WIDTH))
    return builder.cttz(builder.bitcast(lanes, ir.IntType(SINGLES_WIDTH)), ir.IntType(1)(0))


load_singles = operation(
    _SINGLES, _load_singles, lambda array, index: array.ravel()[index : index + SINGLES_WIDTH]
)
"""``load_singles(array, index)``: a vector from that item of a flattened float32 array on."""
add_scaled_singles = operation(
    _SINGLES, _add_scaled_singles, lambda vector, amount, other: vector + amount * other
)
"""``add_scaled_singles(vector, amount, other)``, where the amount is a float32."""
maximum_single = operation(types.float32, _maximum_single, np.max)
"""``maximum_single(vector)``, of one that contains no NaN."""
find_single = operation(
    types.int64, _find_single, lambda vector, value: int(np.argmax(vector == value))
)
"""``find_single(vector, value)``: the index of the first number that equals this float32."""
