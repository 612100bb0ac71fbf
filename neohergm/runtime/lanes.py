"""Rows of 512 bits that kernels treat as one value: a bit, or lane, for each of 512 searches.

numba unrolls a loop over eight words without vectorising it, so these few operations are written
in LLVM's portable vector instructions. A table of rows is a C-ordered uint64 array of 8 columns.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from neohergm.runtime.arrays import Array

WORDS = 8
"""A row is one cache line, so a search fetches one line for each node that it touches."""
LANES = 64 * WORDS

_WORD = ir.IntType(64)
_VECTOR = ir.VectorType(_WORD, WORDS)


def new_rows(count: int) -> Array:
    """A table of empty rows, each on a cache line of its own."""
    words = np.zeros((count + 1) * WORDS, np.uint64)
    skip = -words.ctypes.data % 64 // 8
    return words[skip : skip + count * WORDS].reshape(count, WORDS)


class _RowType(types.Type):  # type: ignore[misc]
    """A row held in registers."""


class _RowModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, row_type: Any) -> None:
        super().__init__(manager, row_type, _VECTOR)


register_model(_RowType)(_RowModel)
_ROW = _RowType("neohergm.Row")


def _operation(returns: Any, build: Callable[..., Any]) -> Callable[..., Any]:
    """A function for kernels, whose instructions ``build(builder, *arguments)`` emits."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else context.cast(builder, value, kind, _ROW if kind == _ROW else types.int64)
            for kind, value in zip(signature.args, values, strict=True)
        ]
        result = build(builder, *arguments)
        return context.get_dummy_value() if returns == types.void else result

    # numba reads the number of arguments from the signature of the typing function.
    typers = (
        lambda context, a: (returns(a), generate),
        lambda context, a, b: (returns(a, b), generate),
        lambda context, a, b, c: (returns(a, b, c), generate),
    )
    operation: Callable[..., Any] = intrinsic(typers[build.__code__.co_argcount - 2])
    return operation


def _address(builder: Any, table: Any, place: Any) -> Any:
    return builder.gep(builder.bitcast(table, _VECTOR.as_pointer()), [place])


def _call(builder: Any, name: str, returns: Any, *values: Any) -> Any:
    kind = ir.FunctionType(returns, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _load(builder: Any, table: Any, place: Any) -> Any:
    return builder.load(_address(builder, table, place), align=8)


def _store(builder: Any, table: Any, place: Any, row: Any) -> None:
    builder.store(row, _address(builder, table, place), align=8)


def _prefetch(builder: Any, table: Any, place: Any) -> None:
    address = builder.bitcast(builder.gep(table, [place]), cgutils.voidptr_t)
    for_reading, keep_close, as_data = map(cgutils.int32_t, (0, 3, 1))
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, for_reading, keep_close, as_data)


def _repeated(builder: Any, word: Any) -> Any:
    row = _VECTOR(None)
    for place in range(WORDS):
        row = builder.insert_element(row, word, _WORD(place))
    return row


def _is_empty(builder: Any, row: Any) -> Any:
    merged = _call(builder, f"llvm.vector.reduce.or.v{WORDS}i64", _WORD, row)
    return builder.icmp_unsigned("==", merged, _WORD(0))


def _count(builder: Any, row: Any) -> Any:
    counts = _call(builder, f"llvm.ctpop.v{WORDS}i64", _VECTOR, row)
    return _call(builder, f"llvm.vector.reduce.add.v{WORDS}i64", _WORD, counts)


def _tally(builder: Any, counters: Any, row: Any) -> None:
    lowest_bits = _repeated(builder, _WORD(0x0101010101010101))
    for bit in map(_WORD, range(8)):
        ones = builder.and_(builder.lshr(row, _repeated(builder, bit)), lowest_bits)
        _store(builder, counters, bit, builder.add(_load(builder, counters, bit), ones))


load = _operation(_ROW, _load)
"""``load(table, place)``: a row."""
store = _operation(types.void, _store)
"""``store(table, place, row)``."""
prefetch = _operation(types.void, _prefetch)
"""``prefetch(array, place)``: start fetching an item of any flattened array; it need not exist."""
repeated = _operation(_ROW, _repeated)
"""``repeated(0)`` is the empty row, and ``repeated(-1)`` the full one."""
either = _operation(_ROW, lambda builder, row, other: builder.or_(row, other))
"""``either(row, other)``: the lanes set in one or both."""
without = _operation(_ROW, lambda builder, row, other: builder.and_(row, builder.not_(other)))
"""``without(row, other)``: the lanes set in the first alone."""
is_empty = _operation(types.boolean, _is_empty)
"""``is_empty(row)``."""
count = _operation(types.int64, _count)
"""``count(row)``: how many lanes are set."""
tally = _operation(types.void, _tally)
"""``tally(counters, row)``: add lane 8 j + b to byte j of row b of 8 rows. A byte holds 255."""
count_word = _operation(types.int64, lambda builder, word: builder.ctpop(word))
"""``count_word(word)``: how many bits of one word are set."""
lowest_bit = _operation(types.int64, lambda builder, word: builder.cttz(word, cgutils.false_bit))
"""``lowest_bit(word)``: the place of the first bit set."""
