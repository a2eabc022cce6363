"""The way from a scene with measured noise to one that a filter can take, and back."""

from __future__ import annotations

import functools

import numpy as np

from eaad_filters.compiler.expr import as_expr
from eaad_filters.compiler.fields import Stored, U
from eaad_filters.core.blocks import Block, Operator
from eaad_filters.noise.checks.removed import Removed, inspect
from eaad_filters.noise.model.gaussian import CODES_AN_OCTAVE, EVEN, MAP
from eaad_filters.noise.model.noise import Noise
from eaad_filters.noise.model.stabiliser import Table
from eaad_filters.noise.regions import Brick, for_each_brick
from eaad_filters.noise.repair.padding import Padding
from eaad_filters.solver.greyscale import GreyScale
from eaad_filters.solver.scene import Scene

DEVIATION = Stored("deviation")
"""The noise's standard deviation at each voxel, in the data's units."""

_MOST_VOXELS = 2**19


def stabilise(scene: Scene, noise: Noise) -> None:
    """Afterwards `noise.gaussian` describes the scene."""
    if noise.stabiliser:
        scene.apply(noise.stabiliser.forward.operator())
    if noise.map:
        scene.apply(noise.map.operator())


def restore(
    scene: Scene, scale: GreyScale, noise: Noise, unbiased: bool, deviation_unit: float | None = None
) -> Removed:
    """Undo `stabilise` on the filtered scene, and put back its padding.

    With `unbiased` the floors go. With `deviation_unit` the scene gets `DEVIATION`, as a multiple of grey
    levels.
    """
    sample = noise.sample
    after = for_each_brick(scene, sample.grid, [brick.corner for brick in sample.bricks], Brick.copy)
    padding = Padding.find(sample, scene.black)
    if noise.stabiliser:
        backward = _way_back(noise, after, padding)
        scene.apply(backward.operator())
        after = [Brick(each.corner, backward(each.values)) for each in after]
    if deviation_unit:
        scene.apply(_deviations(noise, deviation_unit))
    scene.drop(MAP.name)
    for floor in noise.floors if unbiased else ():
        scene.apply(floor.removal())
    if padding:
        padding.restore(scene, scale, u=None, **({DEVIATION.name: as_expr(0)} if deviation_unit else {}))
    return inspect(noise, after, padding)


def _way_back(noise: Noise, after: list[Brick], padding: Padding | None) -> Table:
    assert noise.stabiliser
    rows, every = [], max(sum(each.values.size for each in after) // _MOST_VOXELS, 1)
    for before, result in zip(noise.sample.bricks, after, strict=True):
        measured = before.measured(padding.value if padding else None)
        rows.append([each.values[measured][::every] for each in (before, result)])
    noisy, filtered = np.concatenate(rows, axis=1)
    return noise.stabiliser.backward(noisy, filtered, noise.level)


def _deviations(noise: Noise, unit: float) -> Operator:
    stabiliser, level = noise.stabiliser, noise.level
    if stabiliser:
        knots = stabiliser.forward.knots
        curve = Table(stabiliser.forward.start, stabiliser.forward.step, level / stabiliser.slope(knots))
    else:
        curve = Table(0, 1, np.array([level, level]))
    reads = U.name, *noise.gaussian.fields
    return Operator(reads, {DEVIATION.name: "float32"}, 0, functools.partial(_fill_deviations, curve, unit))


def _fill_deviations(curve: Table, unit: float, source: Block, target: Block) -> None:
    factors = unit * np.exp2((np.arange(256) - EVEN) / CODES_AN_OCTAVE)
    for z in target.planes:
        factor = factors[source.plane(MAP.name, z)] if MAP.name in source.fields else unit
        np.multiply(curve(source.plane(U.name, z)), factor, out=target.plane(DEVIATION.name, z))
