"""The step of both scale-based methods: Gaussian conductance, narrower where the scale is small."""

from __future__ import annotations

import math
from collections.abc import Callable

from eaad_filters.calculus.flux import Face, flux_step
from eaad_filters.compiler.expr import Expr, exp2, minimum
from eaad_filters.compiler.fields import Field, U
from eaad_filters.core.blocks import Operator
from eaad_filters.core.grid import Grid, along
from eaad_filters.core.parameters import Values
from eaad_filters.methods.scale.balls import SCALE


def effective(field: Field, axis: int) -> Expr:
    """The least of a voxel and its two neighbours on an axis."""
    return minimum(field.here, minimum(field[along(axis, 1)], field[along(axis, -1)]))


def ball_narrowing(values: Values, axis: int) -> Expr:
    return (1.0 + values["radius"]) / (1 + effective(SCALE, axis))


def scale_step(values: Values, grid: Grid, narrowing: Callable[[Values, int], Expr]) -> Operator:
    """`narrowing` gives σ_ψ/σ_s for the faces on an axis."""

    def conductance(face: Face) -> Expr:
        rate = narrowing(values, face.axis) ** 2 * (
            -math.log2(math.e) / 2 / (values["k"] * face.distance) ** 2
        )
        return exp2(face.difference(U) ** 2 * rate)

    return flux_step(grid, values["dt"], conductance)
