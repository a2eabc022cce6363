"""The passes that the denoisers share, and their constants.

The constants were chosen on other volumes than those of the quality benchmark. The network in `blend` is
trained on these passes' results: after a change here, run `python -m benchmarks.training.blend`.
"""

from __future__ import annotations

import itertools
import math

from eaad_filters.calculus.smoothing import gaussian_taps, separable
from eaad_filters.compiler.fields import Stored, U
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.blocks import Operator
from eaad_filters.core.grid import Grid, Offset
from eaad_filters.methods.patches.guided_mean import GUIDE, GUIDE_MEAN, guided_means
from eaad_filters.methods.patches.matrices import WIDEST
from eaad_filters.methods.patches.sliding_dct import Shrinkage, sliding_dct
from eaad_filters.noise.model.gaussian import GaussianNoise
from eaad_filters.solver.scene import Scene

PILOT = Stored("pilot")
STRIDE = 3
SOURCE = (
    "After J. V. Manjón et al., New methods for MRI denoising based on sparseness and self-similarity, 2012"
)


def add_pilot(scene: Scene, noise: GaussianNoise) -> None:
    """A first estimate, by hard thresholding of small blocks."""
    grid = scene.grid
    threshold = 2.7 + 0.1 * _within(coarseness(grid, noise), 3)
    shrinkage = Shrinkage(_block(grid, 4 if len(grid.axes) == 3 else 6), threshold, taper=1.0)
    scene.apply(sliding_dct(grid, noise, shrinkage, U.name, PILOT.name))


def wiener(grid: Grid, noise: GaussianNoise, result: str = U.name, stride: int = STRIDE) -> Operator:
    """Wiener filtering of large blocks. In 3D so many overlap that most can be left out."""
    shrinkage = Shrinkage(
        _block(grid, WIDEST), 0.85, taper=2.0, stride=stride if flatness(grid) < 0.5 else stride // 2 or 1
    )
    return sliding_dct(grid, noise, shrinkage, U.name, result, PILOT.name)


def add_guided_means(scene: Scene, noise: GaussianNoise) -> None:
    """The Wiener estimate as `GUIDE`, and the non-local means that it guides."""
    grid = scene.grid
    add_pilot(scene, noise)
    scene.apply(wiener(grid, noise, GUIDE.name))
    scene.drop(PILOT.name)
    scene.apply(sweep(grid, **{GUIDE_MEAN.name: separable(GUIDE, grid, [gaussian_taps(1, 1)] * 3).here}))
    scene.apply(guided_means(grid, search_window(grid, noise), 1.7 * guide_error(grid, noise), noise.varies))
    scene.drop(GUIDE_MEAN.name)


def guide_error(grid: Grid, noise: GaussianNoise) -> float:
    """The level of white noise in 3D that would leave about the same error in the guide."""
    return noise.level * math.exp(0.35 * _within(coarseness(grid, noise), 4) + 0.3 * flatness(grid))


def coarseness(grid: Grid, noise: GaussianNoise) -> float:
    """The logarithm of how much more of the noise survives a block's mean than of white noise."""
    return math.log(noise.spectrum.of_block([min(size, WIDEST) for size in grid.shape])[0, 0, 0])


def flatness(grid: Grid) -> float:
    """0 for a volume, 1 for a slice or a line, and between them for a volume that is thinner than a block."""
    return _within(sum(math.log(WIDEST / min(size, WIDEST), WIDEST) for size in grid.shape), 1)


def search_window(grid: Grid, noise: GaussianNoise) -> dict[Offset, float]:
    """A ball of about 500 voxels, or a disc of about 300, in which the further ones count for less.

    It is stretched along the axes on which neighbours share their noise, and so have little to add.
    """
    thickness = _thickness(grid)
    radius = min(5 * math.prod(thickness) ** (1 / 3) * 2 ** flatness(grid), 10)
    reach = (min(int(radius / step), size - 1) for step, size in zip(thickness, grid.shape, strict=True))
    xs, ys, zs = (range(-each, each + 1) for each in reach)
    distances = {
        (x, y, z): math.hypot(x * thickness[0], y * thickness[1], z * thickness[2])
        for z, y, x in itertools.product(zs, ys, xs)
    }
    sx, sy, sz = (1 + max([*lags, 0][0], 0) ** 2 for lags in noise.spectrum.correlation)
    return {
        (round(x * sx), round(y * sy), round(z * sz)): 1 - 0.15 * far / radius
        for (x, y, z), far in distances.items()
        if far <= radius
    }


def _block(grid: Grid, side: int) -> tuple[int, ...]:
    return tuple(max(round(side / math.sqrt(step)), 2) for step in _thickness(grid))


def _thickness(grid: Grid) -> list[float]:
    """Spacing over the second finest, and at least 1: blocks and windows stay whole along two axes."""
    finest = sorted(grid.spacing[axis] for axis in grid.axes)[:2]
    return [max(step / max(finest, default=1.0), 1.0) for step in grid.spacing]


def _within(value: float, most: float) -> float:
    return min(max(value, 0.0), most)
