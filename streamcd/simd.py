"""Vectors of 16 float32 lanes for numba kernels.

Left to itself, the compiler vectorises one loop at a time and keeps every running sum in memory. With `Lanes` a kernel
reads like scalar code while its sums stay in registers. LLVM maps the type on to whatever the processor has: one
AVX-512 register, two AVX2 or four NEON registers.

Lanes take + - * / and comparisons, with each other or with numbers. Nothing here checks bounds, and the last axis of
an array must be contiguous. Where that axis is exactly the 16 lanes, an index may leave it out.
All of it works inside kernels only.
"""

import ctypes
import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import models, overload, register_model

LANES = 16

# Without `nnan` and `ninf`, since NaN marks what is missing.
FASTMATH = {"contract", "nsz", "arcp"}

_Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
_compile = partial(numba.njit, error_model="numpy", fastmath=FASTMATH)

kernel: _Decorator = _compile(nogil=True, cache=True)
# A kernel that allocates nothing. It then counts no references to its arrays, which costs more than a short step does.
step: _Decorator = _compile(nogil=True, cache=True, _nrt=False)
inlined: _Decorator = _compile(forceinline=True)
intrinsic: _Decorator = extending.intrinsic

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)


def padded(count: int) -> int:
    """The next multiple of LANES."""
    return -(-count // LANES) * LANES


def aligned(shape: tuple[int, ...], fill: float | None = 0.0) -> np.ndarray:
    """A float32 array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    raw = np.empty(size + LANES, np.float32)
    skip = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % 64 // 4
    array = raw[skip : skip + size].reshape(shape)
    if fill is not None:
        array.fill(fill)
    return array


@inlined
def scratch(rows: int, cols: int) -> np.ndarray:
    """`aligned` for use inside a kernel: zeros of (rows, cols)."""
    raw = np.zeros(rows * cols + LANES, np.float32)
    skip = (64 - np.intp(raw.ctypes.data) % 64) // 4
    return raw[skip : skip + rows * cols].reshape(rows, cols)


class _Vector(types.Type):
    def __init__(self, name: str) -> None:
        super().__init__(name)


Lanes, Mask = _Vector("Lanes"), _Vector("Mask")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, _FLOATS if kind == Lanes else ir.VectorType(ir.IntType(1), LANES))


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """A number in every lane; vectors pass through."""
    if isinstance(kind, _Vector):
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(ir.Constant(_FLOATS, ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(_INDICES, [0] * LANES))


def _lanewise(result: Any, emit: Callable[..., Any], *kinds: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *(_spread(context, builder, v, k) for v, k in zip(values, signature.args, strict=True)))

    return result(*kinds), generate


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Of `array[index]`, given as a pair of types and a pair of values."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    several = isinstance(kinds[1], types.BaseTuple)
    parts = zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True) if several else [(values[1], kinds[1])]
    index = [context.cast(builder, value, kind, types.intp) for value, kind in parts]
    if len(index) == kinds[0].ndim:
        return cgutils.get_item_pointer(context, builder, kinds[0], array, index)
    assert kinds[0].layout == "C" and len(index) == kinds[0].ndim - 1
    offset = index[0]
    for extent, position in zip(cgutils.unpack_tuple(builder, array.shape)[1:], index[1:], strict=False):
        offset = builder.add(builder.mul(offset, extent), position)
    return builder.gep(array.data, [builder.mul(offset, offset.type(LANES))])


def _read(builder: Any, address: Any, dtype: Any) -> Any:
    stored = ir.VectorType(address.type.pointee, LANES)
    value = builder.load(builder.bitcast(address, stored.as_pointer()), align=1)
    if dtype in types.integer_domain:
        return (builder.sitofp if dtype.signed else builder.uitofp)(value, _FLOATS)
    return value if dtype == types.float32 else builder.fptrunc(value, _FLOATS)


def _write(builder: Any, address: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(address, _FLOATS.as_pointer()), align=1)


def _call(builder: Any, name: str, *values: Any) -> Any:
    signature = ir.FunctionType(_FLOATS, [_FLOATS] * len(values))
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v16f32"), values)


def _shuffle(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(_INDICES, order))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The 16 values from `array[index]` on, of any real type."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _read(builder, _address(context, builder, signature.args, values), array.dtype)

    return Lanes(array, index), generate


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write 16 values from `array[index]` on; the array is float32."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _write(builder, _address(context, builder, signature.args, values), _spread(context, builder, values[2], value))

    return (types.void(array, index, value), generate) if array.dtype == types.float32 else None


@intrinsic
def transpose(_: Any, source: Any, at: Any, stride: Any, target: Any, to: Any, target_stride: Any) -> Any:
    """Transpose 16 x 16 values from `source[at]` to float32 `target[to]`. Strides count elements between rows."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def rows(first: int) -> list[Any]:
            start = _address(context, builder, signature.args[first:], values[first:])
            gap = context.cast(builder, values[first + 2], signature.args[first + 2], types.intp)
            return [builder.gep(start, [builder.mul(gap, gap.type(row))]) for row in range(LANES)]

        tile = [_read(builder, address, source.dtype) for address in rows(0)]
        zips = [[half + i // 2 + i % 2 * LANES for i in range(LANES)] for half in (0, LANES // 2)]
        for _round in range(4):
            tile = [_shuffle(builder, tile[i], tile[i + LANES // 2], z) for i in range(LANES // 2) for z in zips]
        for address, row in zip(rows(3), tile, strict=True):
            _write(builder, address, row)

    return types.void(source, at, stride, target, to, target_stride), generate


@intrinsic
def prefetch(_: Any, address: Any) -> Any:
    """Start bringing the bytes at an address, which need not be valid, into the second-level cache."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer, number = builder.inttoptr(values[0], cgutils.voidptr_t), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, number(0), number(2), number(1)])

    return types.void(types.intp), generate


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """A number in every lane."""
    return _lanewise(Lanes, lambda builder, value: value, number)


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    return _lanewise(Lanes, lambda builder, value: _call(builder, "sqrt", value), x)


@intrinsic
def maximum(_: Any, x: Any, floor: Any) -> Any:
    """NaN in `x` stays NaN."""
    return _lanewise(Lanes, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), b, a), x, floor)


@intrinsic
def minimum(_: Any, x: Any, ceiling: Any) -> Any:
    """NaN in `x` stays NaN."""
    return _lanewise(Lanes, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), b, a), x, ceiling)


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    return _lanewise(Lanes, lambda builder, *values: builder.select(*values), mask, chosen, otherwise)


@intrinsic
def known(_: Any, x: Any) -> Any:
    """The lanes that are not NaN."""
    return _lanewise(Mask, lambda builder, value: builder.fcmp_ordered("==", value, value), x)


@intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    bits = ir.IntType(LANES)
    return _lanewise(types.boolean, lambda b, value: b.icmp_unsigned("!=", b.bitcast(value, bits), bits(0)), mask)


@intrinsic
def total(_: Any, x: Any) -> Any:
    """The sum of the lanes, added in a fixed order."""

    def emit(builder: Any, value: Any) -> Any:
        for half in (8, 4, 2, 1):
            value = builder.fadd(value, _shuffle(builder, value, value, [i ^ half for i in range(LANES)]))
        return builder.extract_element(value, ir.IntType(32)(0))

    return _lanewise(types.float32, emit, x)


def _define(result: Any, emit: Callable[..., Any], *operators: Any) -> None:
    apply = intrinsic(lambda _, a, b: _lanewise(result, emit, a, b))

    def choose(a, b):  # type: ignore[no-untyped-def]  # numba wants the same signature as below
        if isinstance(a, _Vector) or isinstance(b, _Vector):
            return lambda a, b: apply(a, b)
        return None

    for function in operators:
        overload(function, jit_options={"forceinline": True})(choose)


_define(Lanes, lambda builder, a, b: builder.fadd(a, b, flags=["contract"]), operator.add, operator.iadd)
_define(Lanes, lambda builder, a, b: builder.fsub(a, b, flags=["contract"]), operator.sub, operator.isub)
_define(Lanes, lambda builder, a, b: builder.fmul(a, b, flags=["contract"]), operator.mul, operator.imul)
_define(Lanes, lambda builder, a, b: builder.fdiv(a, b), operator.truediv, operator.itruediv)
_define(Mask, lambda builder, a, b: builder.fcmp_ordered("<", a, b), operator.lt)
_define(Mask, lambda builder, a, b: builder.fcmp_ordered(">", a, b), operator.gt)
_define(Mask, lambda builder, a, b: builder.fcmp_ordered("==", a, b), operator.eq)
_define(Mask, lambda builder, a, b: builder.and_(a, b), operator.and_)
_define(Mask, lambda builder, a, b: builder.or_(a, b), operator.or_)
