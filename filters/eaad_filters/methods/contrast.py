"""What the edge-stopping methods share: the diffusivity g, and its threshold from the data."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from eaad_filters.calculus.flux import faces
from eaad_filters.calculus.smoothing import box_mean
from eaad_filters.compiler.expr import Expr, exp2, total, where
from eaad_filters.compiler.fields import Staged, U
from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Parameter, Values
from eaad_filters.solver.scene import Scene
from eaad_filters.solver.statistics import sample

LEAST_THRESHOLD = 1e-6
"""Stands in for 0 where there is no noise to measure; then nothing diffuses."""


def edge_threshold(help: str, unit: str = "grey levels a voxel") -> Parameter:
    return Parameter("k", None, help, unit, least=LEAST_THRESHOLD, most=1e9)


def threshold_parameters(percentile: float) -> tuple[Parameter, ...]:
    return (
        edge_threshold(
            "Gradients above this count as edges; higher smooths more. By default from `percentile`."
        ),
        Parameter(
            "percentile",
            percentile,
            "Share of the input's gradients below k.",
            "%",
            above=0,
            most=100,
            idle=lambda values: values["k"] is not None and "beside k",
        ),
        Parameter(
            "diffusivity",
            "rational",
            "1/(1 + s²/k²), or exp(-s²/k²), which keeps edges sharper but leaves specks.",
            kind=str,
            choices=("rational", "exponential"),
        ),
    )


def blur_parameter(default: float, purpose: str = "the copy in which edges are found") -> Parameter:
    return Parameter("sigma", default, f"Blur of {purpose}.", "voxels", least=0, most=20)


def diffusivity(squared: Expr, values: Values) -> Expr:
    """g(s), given s²."""
    if values["diffusivity"] == "exponential":
        return exp2(squared * (-math.log2(math.e) / values["k"] ** 2))
    return values["k"] ** 2 / (values["k"] ** 2 + squared)


def textured(grid: Grid) -> Expr:
    """1 away from exactly constant patches, 0 in them and within two voxels.

    Padding holds no noise and its rim is pure edge, so neither says anything about a threshold.
    """
    constant = where(total(abs(face.difference(U)) for face in faces(grid)) > 0, 0, 1)
    return where(box_mean(Staged(constant), grid, 2).here > 0, 0, 1)


def textured_sample(scene: Scene, formulas: Sequence[Expr]) -> np.ndarray:
    """The formulas' values, pooled, at a sample of the textured voxels."""
    rows = sample(scene, textured(scene.grid), *formulas)
    return rows[1:, rows[0] > 0].ravel().astype(np.float64)


def estimate_threshold(scene: Scene, values: Values, squared_gradients: Sequence[Expr]) -> Values:
    """k by Canny's rule, unless it is given."""
    if values["k"] is not None:
        return {}
    squares = textured_sample(scene, squared_gradients)
    found = math.sqrt(np.percentile(squares, values["percentile"])) if len(squares) else 0.0
    return {"k": max(found, LEAST_THRESHOLD)}
