"""What the refining network sees. Its training takes these definitions too."""

from __future__ import annotations

import functools
import math

from eaad_filters.calculus.smoothing import gaussian_taps, separable
from eaad_filters.compiler.expr import Expr, maximum, minimum, sqrt
from eaad_filters.compiler.fields import Staged, Stored, U
from eaad_filters.core.grid import Grid, along
from eaad_filters.noise.model.gaussian import GaussianNoise

NOISY = Stored("noisy")
"""The volume before `dct-nlm`, whose estimate is in `U`."""
BLUR_REACH = 3

_STEEPEST = 60
"""The training saw hardly any stronger detail."""


def features(shape: tuple[int, int, int], noise: GaussianNoise) -> list[Expr]:
    """In units of the noise: what was removed; and the estimate's detail, mildly and fully squashed."""
    blurred = separable(U, Grid(shape), [gaussian_taps(1.3, BLUR_REACH)] * 3)
    residual, detail = ((each / noise.deviation) for each in (NOISY.here - U.here, U.here - blurred.here))
    detail = maximum(minimum(detail, _STEEPEST), -_STEEPEST)
    return [
        residual / sqrt(1 + abs(residual) / 16),
        detail / sqrt(1 + abs(detail) / 2),
        2 * detail / (0.5 + abs(detail)),
    ]


def leeway(shape: tuple[int, int, int]) -> dict[str, Expr]:
    """The bounds of a correction: a few times what was removed nearby, and the range of the input there."""
    grid = Grid(shape)
    most = 4 * separable(Staged(abs(NOISY.here - U.here)), grid, [gaussian_taps(1.3, 2)] * 3).here
    near = [NOISY.here, *(NOISY[along(axis, side)] for axis in grid.axes for side in (-2, -1, 1, 2))]
    low, high = (functools.reduce(pick, near, U.here) - U.here for pick in (minimum, maximum))
    return {"least": maximum(low, -most), "most": minimum(high, most)}


def circumstances(grid: Grid, noise: GaussianNoise) -> list[list[float]]:
    """For z, y and x: the voxels' thickness, and how the noise's power leans towards low frequencies."""
    rows = []
    for axis in (2, 1, 0):
        sides = [min(size, 8) if other == axis else 1 for other, size in enumerate(grid.shape)]
        powers = noise.spectrum.of_block(sides).ravel()
        rows.append([math.log(min(grid.spacing[axis], 8)), math.log(powers[0]), math.log(powers[-1]) / 2])
    return rows
