"""What the blending network sees of a voxel's surroundings.

Every feature is a difference, in units of the noise, squashed into -1..1. So the blend does not depend on the
intensities' offset or scale, or on the order and direction of the axes.
"""

from __future__ import annotations

from eaad_filters.calculus.derivatives import Symmetric, Vector, gradient, hessian
from eaad_filters.calculus.smoothing import gaussian_taps, separable
from eaad_filters.compiler.expr import Expr, sqrt, total
from eaad_filters.compiler.fields import Field, Staged, U, staged_together
from eaad_filters.core.grid import Grid, along
from eaad_filters.methods.patches.guided_mean import DRIFT, GUIDE, NARROW, WIDE

CORRECTIONS = 16
"""The first features are signed and vanish on flat data. The network's result is a weighted sum of them."""
REACH = 6
"""How far the features look, in voxels."""


def evidence(shape: tuple[int, int, int], unit: float, factor: Expr) -> tuple[Expr, list[Expr]]:
    """The mean of the DCT and non-local estimates, and the features that show its error.

    `factor` scales `unit`.
    """
    grid = Grid(shape)  # in voxels, whatever their size: the noise's grain is the voxel

    def blurred(field: Field, deviation: float) -> Field:
        return separable(field, grid, [gaussian_taps(deviation, round(2 * deviation))] * 3)

    def laplacian(field: Field) -> Expr:
        return total(field[along(axis, side)] - field.here for axis in range(3) for side in (-1, 1))

    def squared(field: Field) -> Field:
        return Staged(field.here**2)

    middle = GUIDE.here + NARROW.here / 2
    base, residual, gap, widening, drift = staged_together(
        *(each / unit for each in (middle, U.here - middle, NARROW.here, WIDE.here - NARROW.here, DRIFT.here))
    )
    slope, curvature = gradient(base, grid), hessian(blurred(base, 0.6), grid)
    inverse_length = 1 / sqrt(slope.dot(slope) + 1e-4)
    normal = Vector(*(each * inverse_length for each in slope))
    steepness, across, bend, detail = staged_together(
        slope.dot(slope),
        curvature.contract(Symmetric.outer(normal)),
        curvature.contract(curvature),
        blurred(base, 1).here - base.here,
    )
    near_residual, gap_energy = blurred(residual, 1), squared(gap)
    # The factors bring typical values near 1, where squashing loses least.
    signed = (
        residual.here / 2,
        laplacian(residual) / 12,
        near_residual.here * 4,
        blurred(residual, 2).here * 16,
        gap.here * 2,
        blurred(gap, 1).here * 6,
        blurred(gap, 2).here * 16,
        widening.here * 4,
        blurred(widening, 1).here * 8,
        drift.here * 4,
        blurred(drift, 1).here * 8,
        blurred(drift, 2).here * 16,
        laplacian(base) / 2,
        across.here,
        detail.here,
        (blurred(base, 2).here - base.here) / 2,
    )
    energies = (
        blurred(gap_energy, 1).here * 16,
        blurred(gap_energy, 2).here * 16,
        blurred(squared(widening), 1).here * 64,
        blurred(squared(drift), 1).here * 64,
        blurred(squared(near_residual), 2).here * 64,
        blurred(squared(detail), 2).here,
        steepness.here,
        blurred(steepness, 1).here,
        blurred(steepness, 2).here,
        bend.here,
    )
    roots, root = [sqrt(sqrt(energy)) for energy in energies], sqrt(factor)
    return middle, [each / (factor + abs(each)) for each in signed] + [each / (root + each) for each in roots]
