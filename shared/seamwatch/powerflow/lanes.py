"""`Lanes`: one number for each outage of a block, as a value in vector registers.

Loops over a block's outages vectorize only when the compiler can prove that rows do not overlap.
A vector type leaves nothing to prove, and lets a kernel read like its formula. LLVM splits it to
fit any processor. These functions exist only inside kernels.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic, models, overload, register_model

from seamwatch.arrays import Floats

WIDTH = 32
"""Of the DC kernels, in double precision."""

NARROW = 16
"""Of the AC kernels, in single or double precision."""

Lanes = Floats
"""To a type checker, lanes behave like an array."""

_POSITION = ir.IntType(32)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, number: Any, width: int) -> None:
        self.number, self.width = number, width
        super().__init__(name=f"Lanes({number}, {width})")

    @property
    def vector(self) -> Any:
        element = ir.DoubleType() if self.number == types.float64 else ir.FloatType()
        return ir.VectorType(element, self.width)


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes_type: Any) -> None:
        super().__init__(manager, lanes_type, lanes_type.vector)


register_model(_LanesType)(_LanesModel)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, stride: int) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(array.data, [builder.mul(row, row.type(stride))])


def _loading(width: int) -> Any:
    def typer(_: Any, rows: Any, row: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            first = _pointer(context, builder, signature, arguments, width)
            return builder.load(builder.bitcast(first, lanes.vector.as_pointer()), align=4)

        lanes = _LanesType(rows.dtype, width)
        return lanes(rows, row), emit

    return intrinsic(typer)


def _storing(width: int) -> Any:
    def typer(_: Any, rows: Any, row: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            vector = _as_vector(context, builder, arguments[2], value, lanes)
            first = _pointer(context, builder, signature, arguments, width)
            builder.store(vector, builder.bitcast(first, lanes.vector.as_pointer()), align=4)

        lanes = _LanesType(rows.dtype, width)
        return types.void(rows, row, value), emit

    return intrinsic(typer)


def _item(_: Any, values: Any, place: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments, 1)
        return context.unpack_value(builder, values.dtype, pointer)

    return values.dtype(values, place), emit


def _lane(_: Any, lanes: Any, position: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return lanes.number(lanes, position), emit


def _converting(number: Any) -> Any:
    def typer(_: Any, lanes: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _as_vector(context, builder, arguments[0], lanes, signature.return_type)

        return _LanesType(number, getattr(lanes, "width", NARROW))(lanes), emit

    return intrinsic(typer)


def _where(_: Any, bits: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chosen = context.cast(builder, arguments[0], bits, types.int64)
        chosen = builder.trunc(chosen, ir.IntType(lanes.width))
        return builder.select(
            builder.bitcast(chosen, ir.VectorType(ir.IntType(1), lanes.width)),
            _as_vector(context, builder, arguments[1], left, lanes),
            _as_vector(context, builder, arguments[2], right, lanes),
        )

    lanes = _lanes_among(left, right)
    return lanes(bits, left, right), emit


def _lanes_among(*kinds: Any) -> Any:
    """The first decides the precision."""
    return next((kind for kind in kinds if isinstance(kind, _LanesType)), None)


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, lanes: Any) -> Any:
    """A plain number stands for the same value in every lane."""
    if kind == lanes:
        return value
    if isinstance(kind, _LanesType):
        convert = builder.fpext if lanes.number == types.float64 else builder.fptrunc
        return convert(value, lanes.vector)
    number = context.cast(builder, value, kind, lanes.number)
    first = builder.insert_element(lanes.vector(ir.Undefined), number, _POSITION(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_POSITION, lanes.width)(None))


def _binary(build: Callable[[Any, Any, Any], Any], result: Any = None) -> Any:
    def typer(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            a = _as_vector(context, builder, arguments[0], left, lanes)
            return build(builder, a, _as_vector(context, builder, arguments[1], right, lanes))

        lanes = _lanes_among(left, right) or _LanesType(types.float64, WIDTH)
        return (result or lanes)(left, right), emit

    return intrinsic(typer)


def _arithmetic(instruction: str) -> Any:
    # "contract" allows fused multiply-adds, and no reordering.
    return _binary(lambda builder, a, b: getattr(builder, instruction)(a, b, "", ["contract"]))


def _pick(comparison: str) -> Any:
    return _binary(lambda ir_, a, b: ir_.select(ir_.fcmp_ordered(comparison, a, b), a, b))


def _magnitude(builder: Any, vector: Any) -> Any:
    kind = vector.type
    name = f"llvm.fabs.v{kind.count}{kind.element.intrinsic_name}"
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name)
    return builder.call(function, [vector])


def _above(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(a.type.count))
    return builder.zext(bits, ir.IntType(64))


def _exceeding(builder: Any, a: Any, b: Any) -> Any:
    return _above(builder, _magnitude(builder, a), b)


def _away_from_zero(builder: Any, a: Any, least: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", _magnitude(builder, a), least), least, a)


def _absolute(_: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _magnitude(builder, arguments[0])

    return lanes(lanes), emit


def _picked(builder: Any, block: Any, *places: int) -> Any:
    return builder.shuffle_vector(block, block, ir.VectorType(_POSITION, 4)(places))


def _transposed(_: Any, block: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _picked(builder, arguments[0], 0, 2, 1, 3)

    return block(block), emit


def _block_product(builder: Any, a: Any, b: Any) -> Any:
    picked = partial(_picked, builder)
    first = builder.fmul(picked(a, 0, 0, 2, 2), picked(b, 0, 1, 0, 1), "", ["contract"])
    second = builder.fmul(picked(a, 1, 1, 3, 3), picked(b, 2, 3, 2, 3), "", ["contract"])
    return builder.fadd(first, second, "", ["contract"])


def _differs(builder: Any, a: Any, b: Any) -> Any:
    return builder.uitofp(builder.fcmp_ordered("!=", a, b), a.type)


def _define(operation: Any, implementation: Any) -> None:
    def choose(left, right):  # type: ignore[no-untyped-def]  # numba compares the signatures
        return (
            (lambda left, right: implementation(left, right)) if _lanes_among(left, right) else None
        )

    overload(operation, jit_options={"forceinline": True})(choose)


_define(operator.add, _arithmetic("fadd"))
_define(operator.sub, _arithmetic("fsub"))
_define(operator.iadd, _arithmetic("fadd"))
_define(operator.isub, _arithmetic("fsub"))
_define(operator.mul, _arithmetic("fmul"))
_define(operator.truediv, _arithmetic("fdiv"))

load: Callable[[Floats, int], Lanes] = _loading(WIDTH)
"""A row of a C-ordered array that is `WIDTH` wide."""

store: Callable[[Floats, int, Lanes | float], None] = _storing(WIDTH)

load_narrow: Callable[[Any, int], Lanes] = _loading(NARROW)
"""A row of a C-ordered array that is `NARROW` wide, in the array's own precision."""

store_narrow: Callable[[Any, int, Lanes | float], None] = _storing(NARROW)

load_block: Callable[[Floats, int], Lanes] = _loading(4)
"""A 2-by-2 matrix by rows, from an array of them."""

store_block: Callable[[Floats, int, Lanes | float], None] = _storing(4)
block_product: Callable[[Lanes, Lanes], Lanes] = _binary(_block_product)
transposed: Callable[[Lanes], Lanes] = intrinsic(_transposed)

single: Callable[[Lanes | float], Lanes] = _converting(types.float32)
double: Callable[[Lanes | float], Lanes] = _converting(types.float64)

item: Callable[[Any, int], Any] = intrinsic(_item)
"""By its place in a C-ordered array, with no test for a negative one."""

where: Callable[[int, Lanes | float, Lanes | float], Lanes] = intrinsic(_where)
"""The first value in the lanes whose bits are set, and the second in the others."""

lane: Callable[[Lanes, int], float] = intrinsic(_lane)

magnitude: Callable[[Lanes], Lanes] = intrinsic(_absolute)
maximum: Callable[[Lanes | float, Lanes | float], Lanes] = _pick(">")
minimum: Callable[[Lanes | float, Lanes | float], Lanes] = _pick("<")

above: Callable[[Lanes | float, Lanes | float], int] = _binary(_above, types.int64)
"""A bit for each lane that is greater than the bound."""

lowest: Callable[[int], int] = trailing_zeros
"""The first lane whose bit is set."""

exceeding: Callable[[Lanes, float], int] = _binary(_exceeding, types.int64)
"""A bit for each lane whose magnitude is greater than the bound."""

away_from_zero: Callable[[Lanes, float], Lanes] = _binary(_away_from_zero)
"""Each lane, or the bound where the lane's magnitude is less."""

differs: Callable[[Lanes, float], Lanes] = _binary(_differs)
"""1 in each lane that is not equal to the value, and 0 in the others."""
