"""Sixteen floats that a kernel treats as one value: one for each node of a panel.

In compiled code, `Lanes` is an LLVM vector that lives in SIMD registers on any processor. Loops
of sixteen are too short for the compiler to vectorise by itself, and arrays would be allocated.
In plain Python it is a NumPy array, and each function's body is its definition.
"""

import inspect
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from fewbits.base.arrays import Floats
from fewbits.jit.marks import Function, inlined

WIDTH = 16
Lanes = Floats

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(vector, vector, mask)


def _declare(function: Any, result: Callable[..., Any]) -> None:
    """Tell Numba what `function` returns for given argument types; None where it does not apply."""

    def typer(*arguments: Any) -> Any:
        return result(*arguments)

    typer.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    type_callable(function)(lambda _: typer)


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(ir.Constant(_VECTOR, None), number, ir.IntType(32)(0))
    return _shuffled(builder, first, [0] * WIDTH)


def _generator(emit: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, *pair) for pair in pairs))

    return generate


def _compiled_as(emit: Callable[..., Any], result: Any = _LANES) -> Callable[[Function], Function]:
    """Compile a function of lanes or numbers as the instructions that `emit` builds."""

    def register(function: Function) -> Function:
        _declare(function, lambda *operands: result)
        lower_builtin(function, types.VarArg(types.Any))(_generator(emit))
        return function

    return register


def _define(operation: Any, emit: Callable[..., Any]) -> None:
    """Give an operator its meaning where one side or both are lanes."""
    _declare(operation, lambda *operands: _LANES if _LANES in operands else None)
    for operands in ((_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)):
        lower_builtin(operation, *operands)(_generator(emit))


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.iadd, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)


def _emit_multiply_add(builder: Any, *operands: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    function = builder.module.declare_intrinsic(f"llvm.fmuladd.v{WIDTH}f64", fnty=kind)
    return builder.call(function, operands)


def _emit_total(builder: Any, vector: Any) -> Any:
    while (half := vector.type.count // 2) > 0:
        lower, upper = list(range(half)), list(range(half, 2 * half))
        vector = builder.fadd(_shuffled(builder, vector, lower), _shuffled(builder, vector, upper))
    return builder.extract_element(vector, ir.IntType(32)(0))


_NEAR = [lane // 2 for lane in range(WIDTH)]
_FAR, _SIGNS = [WIDTH - 1 - lane for lane in _NEAR], [1.0, -1.0] * (WIDTH // 2)


def _emit_folded(builder: Any, vector: Any) -> Any:
    near, far = _shuffled(builder, vector, _NEAR), _shuffled(builder, vector, _FAR)
    return _emit_multiply_add(builder, far, _VECTOR(_SIGNS), near)


def _emit_power_of_two(builder: Any, biased: Any) -> Any:
    bits = builder.shl(builder.bitcast(biased, _INTEGERS), ir.Constant(_INTEGERS, [52] * WIDTH))
    return builder.bitcast(bits, _VECTOR)


@_compiled_as(lambda builder, x: x)
def filled(x: float) -> Lanes:
    """The same number in every lane."""
    return np.full(WIDTH, x)


@_compiled_as(_emit_multiply_add)
def multiply_add(x: Lanes | float, y: Lanes | float, z: Lanes | float) -> Lanes:
    """x y + z, in one instruction where the processor has it."""
    return np.asarray(x * y + z)


@_compiled_as(lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, y), x, y))
def larger(x: Lanes, y: Lanes | float) -> Lanes:
    """The larger of the two in each lane."""
    return np.maximum(x, y)


@_compiled_as(lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), x, y))
def smaller(x: Lanes, y: Lanes | float) -> Lanes:
    """The smaller of the two in each lane."""
    return np.minimum(x, y)


@_compiled_as(
    lambda builder, x, y, z: builder.select(builder.fcmp_ordered(">=", x, y), z, _VECTOR(None))
)
def where_at_least(x: Lanes, least: float, value: Lanes | float) -> Lanes:
    """`value` in the lanes in which x is at least `least`, and zero in the others."""
    return np.where(x >= least, value, 0.0)


@_compiled_as(_emit_folded)
def folded(x: Lanes) -> Lanes:
    """For each of the first eight lanes, its sum with its mirror image and their difference."""
    return np.asarray(x[_NEAR] + _SIGNS * x[_FAR])


@_compiled_as(_emit_total, types.float64)
def total(x: Lanes) -> float:
    """The sum over the lanes."""
    return float(x.sum())


#: Adding this rounds a number to an integer n, and leaves n + 1023 in the last bits of the sum.
_ROUNDER = 1.5 * 2.0**52 + 1023


@_compiled_as(_emit_power_of_two)
def _power_of_two(biased: Lanes) -> Lanes:
    return np.exp2(biased - _ROUNDER)


_LOG2_E = 1 / math.log(2)
_EXP2_SERIES = tuple(math.log(2) ** k / math.factorial(k) for k in range(11, -1, -1))


@inlined
def exp(x: Lanes) -> Lanes:
    """e^x for x < 700, to 1e-14 + 2e-16 |x|. Results below 2^-500 are raised to that."""
    power = larger(x * _LOG2_E, -500.0)
    biased = power + _ROUNDER
    fraction = power - (biased - _ROUNDER)
    series = filled(_EXP2_SERIES[0])
    for coefficient in _EXP2_SERIES[1:]:
        series = multiply_add(series, fraction, coefficient)
    return series * _power_of_two(biased)


@inlined
def rough_log2(x: float) -> float:
    """Of a number that is not negative, from its bits alone: up to 0.09 too low."""
    return float(np.float64(x).view(np.int64)) * 2.0**-52 - 1023


def load(table: Floats, row: int, column: int) -> Lanes:
    """The entries of a row of a C-ordered table, from `column` on."""
    return table[row, column : column + WIDTH].copy()


def store(table: Floats, row: int, column: int, x: Lanes) -> None:
    """Write lanes where `load` reads them."""
    table[row, column : column + WIDTH] = x


def _pair(table: Floats, row: int, column: int) -> Lanes:
    return np.tile(table[row, column : column + 2], WIDTH // 2)


@inlined
def by_parity(table: Floats, row: int, column: int, matrix: Floats, first: int) -> Lanes:
    """Stored lanes times a matrix that keeps the even lanes apart from the odd ones.

    Row k of the matrix, from column `first` on, holds the factors of lanes 2k and 2k + 1 in turn.
    """
    result, other = filled(0.0), filled(0.0)  # Two chains, as each link waits for the last.
    for k in range(0, WIDTH // 2, 2):
        result = multiply_add(load(matrix, k, first), _pair(table, row, column + 2 * k), result)
        other = multiply_add(
            load(matrix, k + 1, first), _pair(table, row, column + 2 * k + 2), other
        )
    return result + other


def _address(context: Any, builder: Any, signature: Any, values: Any, count: int) -> Any:
    table = context.make_array(signature.args[0])(context, builder, values[0])
    start = builder.mul(values[1], builder.extract_value(table.shape, 1))
    pointer = builder.gep(table.data, [builder.add(start, values[2])])
    return builder.bitcast(pointer, ir.VectorType(ir.DoubleType(), count).as_pointer())


def _emit_load(count: int, context: Any, builder: Any, signature: Any, values: Any) -> Any:
    loaded = builder.load(_address(context, builder, signature, values, count), align=8)
    return _shuffled(builder, loaded, [lane % count for lane in range(WIDTH)])


def _emit_store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[3], _address(context, builder, signature, values, WIDTH), align=8)
    return context.get_dummy_value()


def _define_access(function: Any, result: Any, emit: Callable[..., Any]) -> None:
    _declare(function, lambda table, *_: result if table.layout == "C" else None)
    lower_builtin(function, types.VarArg(types.Any))(emit)


_define_access(load, _LANES, lambda *call: _emit_load(WIDTH, *call))
_define_access(_pair, _LANES, lambda *call: _emit_load(2, *call))
_define_access(store, types.none, _emit_store)
