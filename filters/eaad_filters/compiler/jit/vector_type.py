"""Teaches Numba the vector type, and the functions of `expr` and `vectors` on it."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from eaad_filters.compiler import expr
from eaad_filters.compiler.jit import vectors
from eaad_filters.compiler.jit.instructions import (
    FLOATS,
    GIVES_MASK,
    INSTRUCTIONS,
    MASK,
    WORD,
    any_lane,
    broadcast,
    load_vector,
    store_vector,
)


class VectorType(types.Type):
    pass


FLOAT_VECTOR = VectorType("vector")
MASK_VECTOR = VectorType("mask")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, FLOATS if kind == FLOAT_VECTOR else MASK)


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if isinstance(kind, VectorType):
        return value
    return broadcast(builder, context.cast(builder, value, kind, types.float32))


def _define(
    function: Callable[..., Any], result: Any, emit: Callable[..., Any], *forms: tuple[Any, ...]
) -> None:
    """Give `function` a compiled meaning for each form, a tuple of the argument types' classes."""

    def result_of(*kinds: Any) -> Any:
        fits = any(all(map(isinstance, kinds, form)) for form in forms)
        return result if fits else None

    typer = {
        1: lambda a: result_of(a),
        2: lambda a, b: result_of(a, b),
        3: lambda a, b, c: result_of(a, b, c),
    }[len(forms[0])]
    type_callable(function)(lambda context: typer)
    for form in forms:
        lower_builtin(function, *form)(emit)


def _define_instruction(function: Callable[..., Any], name: str, *forms: tuple[Any, ...]) -> None:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [_as_vector(context, builder, *pair) for pair in zip(values, signature.args, strict=True)]
        return INSTRUCTIONS[name](builder, *operands)

    _define(function, MASK_VECTOR if name in GIVES_MASK else FLOAT_VECTOR, emit, *forms)


_V, _N = VectorType, types.Number
_UNARY = {"neg": operator.neg, "abs": abs, "not": operator.invert}
_UNARY |= {name: getattr(expr, name) for name in ("sqrt", "rint", "whole_power_of_two")}
_BINARY = [(name, getattr(operator, name)) for name in ("add", "sub", "mul", "lt", "le", "gt", "ge")]
_BINARY += [(name, getattr(operator, f"i{name}")) for name in ("add", "sub", "mul", "and", "or")]
_BINARY += [
    ("div", operator.truediv),
    ("div", operator.itruediv),
    ("and", operator.and_),
    ("or", operator.or_),
]
_BINARY += [(name, getattr(expr, name)) for name in ("minimum", "maximum", "copysign")]

for _name, _function in _UNARY.items():
    _define_instruction(_function, _name, (_V,))  # type: ignore[arg-type]
for _name, _function in _BINARY:
    _define_instruction(_function, _name, (_V, _V), (_V, _N), (_N, _V))
_define_instruction(expr.where, "where", (_V, _V, _V), (_V, _V, _N), (_V, _N, _V), (_V, _N, _N))


def _data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


def _element(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    if signature.args[0].dtype != types.float32:
        raise TypeError("vectors are loaded from and stored to float32 arrays")
    position = context.cast(builder, values[1], signature.args[1], types.int64)
    return builder.gep(_data(context, builder, signature.args[0], values[0]), [position], inbounds=True)


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return load_vector(builder, _element(context, builder, signature, values))


def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    vector = _as_vector(context, builder, values[2], signature.args[2])
    store_vector(builder, _element(context, builder, signature, values), vector)
    return context.get_dummy_value()


def _splat(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _as_vector(context, builder, values[0], signature.args[0])


def _any_lane(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return any_lane(builder, values[0])


def _call_entry(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    entry = builder.inttoptr(values[0], ir.FunctionType(ir.VoidType(), [WORD.as_pointer()]).as_pointer())
    builder.call(entry, [_data(context, builder, signature.args[1], values[1])])
    return context.get_dummy_value()


_define(vectors.load, FLOAT_VECTOR, _load, (types.Array, types.Integer))
_define(vectors.store, types.none, _store, (types.Array, types.Integer, _V), (types.Array, types.Integer, _N))
_define(vectors.splat, FLOAT_VECTOR, _splat, (_N,))
_define(vectors.any_lane, types.boolean, _any_lane, (_V,))
_define(vectors.call_entry, types.none, _call_entry, (types.Integer, types.Array))
