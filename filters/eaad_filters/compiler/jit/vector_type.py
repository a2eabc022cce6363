"""Teaches Numba the vector type, and the functions of `expr` and `vectors` on it."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from eaad_filters.compiler import expr
from eaad_filters.compiler.jit import vectors
from eaad_filters.compiler.jit.instructions import (
    BOOL,
    FLOAT,
    GIVES_MASK,
    INSTRUCTIONS,
    any_lane,
    broadcast,
    load_vector,
    store_vector,
)


class VectorType(types.Type):
    def __init__(self, lanes: int, is_mask: bool = False) -> None:
        self.lanes, self.in_llvm = lanes, ir.VectorType(BOOL if is_mask else FLOAT, lanes)
        super().__init__(f"{'mask' if is_mask else 'vector'}{lanes}")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, kind.in_llvm)


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, lanes: int) -> Any:
    if isinstance(kind, VectorType):
        return value
    return broadcast(builder, context.cast(builder, value, kind, types.float32), lanes)


def _lanes(kinds: Any) -> int:
    return next(kind.lanes for kind in kinds if isinstance(kind, VectorType))


def _define(
    function: Callable[..., Any], result: Any, emit: Callable[..., Any], *forms: tuple[Any, ...]
) -> None:
    """Give `function` a compiled meaning for each form, a tuple of the argument types' classes.

    `result` gives the result's type from the arguments'.
    """

    def result_of(*kinds: Any) -> Any:
        fits = any(all(map(isinstance, kinds, form)) for form in forms)
        return result(kinds) if fits else None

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
        lanes = _lanes(signature.args)
        operands = [
            _as_vector(context, builder, *pair, lanes) for pair in zip(values, signature.args, strict=True)
        ]
        result = INSTRUCTIONS[name](builder, *operands)
        if name in ("add", "sub", "mul"):
            result.flags.append("contract")
        return result

    _define(function, lambda kinds: VectorType(_lanes(kinds), name in GIVES_MASK), emit, *forms)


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


_define(
    vectors.any_lane,
    lambda _: types.boolean,
    lambda _, builder, __, values: any_lane(builder, *values),
    (_V,),
)


def _element(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    if signature.args[0].dtype != types.float32:
        raise TypeError("vectors are loaded from and stored to float32 arrays")
    position = context.cast(builder, values[1], signature.args[1], types.int64)
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(data, [position], inbounds=True)


@functools.cache
def of_width(lanes: int) -> dict[Any, Any]:
    """Stand-ins for the functions whose arguments do not tell the width."""
    vector = VectorType(lanes)

    def load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return load_vector(builder, _element(context, builder, signature, values), vector.in_llvm)

    def store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = _as_vector(context, builder, values[2], signature.args[2], lanes)
        store_vector(builder, _element(context, builder, signature, values), value)
        return context.get_dummy_value()

    def splat(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _as_vector(context, builder, values[0], signature.args[0], lanes)

    place = types.Array, types.Integer
    _define(load, lambda _: vector, load, place)
    _define(store, lambda _: types.none, store, (*place, _V), (*place, _N))
    _define(splat, lambda _: vector, splat, (_N,))
    return {vectors.load: load, vectors.store: store, vectors.splat: splat}
