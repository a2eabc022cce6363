"""The LLVM form of each vector operation. LLVM splits the vectors to fit any processor."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from eaad_filters.compiler.expr import LANES

FLOAT = ir.FloatType()
INT = ir.IntType(32)
WORD = ir.IntType(64)
FLOATS = ir.VectorType(FLOAT, LANES)
INTS = ir.VectorType(INT, LANES)
MASK = ir.VectorType(ir.IntType(1), LANES)

_FUSE = ("contract",)


def constant(vector: Any, value: float) -> Any:
    return ir.Constant(vector, [vector.element(value)] * LANES)


def broadcast(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    return builder.shuffle_vector(builder.insert_element(empty, scalar, INT(0)), empty, constant(INTS, 0))


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [each.type for each in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def load_vector(builder: Any, pointer: Any, vector: Any = FLOATS) -> Any:
    return builder.load(builder.bitcast(pointer, vector.as_pointer()), align=1)


def store_vector(builder: Any, pointer: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(pointer, value.type.as_pointer()), align=1)


def any_lane(builder: Any, mask: Any) -> Any:
    bits = builder.bitcast(mask, ir.IntType(LANES))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _library(name: str) -> Callable[..., Any]:
    return lambda builder, *values: call(builder, f"llvm.{name}.v{LANES}f32", FLOATS, *values)


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _whole_power_of_two(builder: Any, exponent: Any) -> Any:
    # Adding 2^23 leaves the biased exponent in the low bits, without a float-to-integer conversion.
    biased = builder.bitcast(builder.fadd(exponent, constant(FLOATS, 2**23 + 127)), INTS)
    return builder.bitcast(builder.shl(biased, constant(INTS, 23)), FLOATS)


INSTRUCTIONS: dict[str, Callable[..., Any]] = {
    "add": lambda builder, a, b: builder.fadd(a, b, flags=_FUSE),
    "sub": lambda builder, a, b: builder.fsub(a, b, flags=_FUSE),
    "mul": lambda builder, a, b: builder.fmul(a, b, flags=_FUSE),
    "div": lambda builder, a, b: builder.fdiv(a, b),
    "neg": lambda builder, a: builder.fneg(a),
    "abs": _library("fabs"),
    "sqrt": _library("sqrt"),
    "copysign": _library("copysign"),
    "rint": _library("rint"),
    "whole_power_of_two": _whole_power_of_two,
    "minimum": lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b),
    "maximum": lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b),
    "where": lambda builder, mask, a, b: builder.select(mask, a, b),
    "lt": _comparison("<"),
    "le": _comparison("<="),
    "gt": _comparison(">"),
    "ge": _comparison(">="),
    "and": lambda builder, a, b: builder.and_(a, b),
    "or": lambda builder, a, b: builder.or_(a, b),
    "not": lambda builder, a: builder.xor(a, constant(MASK, 1)),
}
GIVES_MASK = frozenset({"lt", "le", "gt", "ge", "and", "or", "not"})
