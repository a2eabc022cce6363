"""The stages that the denoisers are built from."""

from __future__ import annotations

import itertools

from filters.core.blocks import Operator
from filters.core.fields import Stored, U
from filters.core.grid import Grid
from filters.core.parameters import Values
from filters.core.scene import Scene
from filters.core.smoothing import gaussian_taps, separable
from filters.core.sweep import sweep
from filters.patches.guided_mean import guided_mean
from filters.patches.noise_model import Noise, noise_values
from filters.patches.sliding_dct import Shrinkage, sliding_dct

PILOT, GUIDE, GUIDE_MEAN = Stored("pilot"), Stored("guide"), Stored("guide_mean")


def prepare(scene: Scene, values: Values) -> Values:
    found = noise_values(scene, values)
    noise, grid = Noise.of({**values, **found}), scene.grid
    if noise.level:
        scene.apply(sliding_dct(grid, noise, Shrinkage((4, 4, 4), 2.7), U.name, PILOT.name))
        scene.apply(sliding_dct(grid, noise, Shrinkage((6, 6, 6), 1.0), U.name, GUIDE.name, PILOT.name))
        scene.drop(PILOT.name)
        scene.apply(sweep(grid, guide_mean=separable(GUIDE, grid, [gaussian_taps(1, 1)] * 3).here))
    return found


def wiener(values: Values, grid: Grid) -> Operator:
    return sweep(grid, u=GUIDE.here if Noise.of(values).level else U.here)


def non_local(values: Values, grid: Grid) -> Operator:
    if not (level := Noise.of(values).level):
        return sweep(grid, u=U.here)
    near = {
        (x, y, z): 1.0 for z, y, x in itertools.product(range(-5, 6), repeat=3) if x * x + y * y + z * z <= 25
    }
    return guided_mean(grid, near, U.name, {GUIDE.name: 1.7 * level, GUIDE_MEAN.name: level}, U.name)
