"""Removes the bias that a floor leaves in the filtered values, and says how far that moved tissue."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from eaad_filters.compiler.fields import U
from eaad_filters.core.blocks import Block, Operator
from eaad_filters.noise.model.floors import Floor
from eaad_filters.noise.model.stabiliser import Table
from eaad_filters.noise.sampling import Blocks
from eaad_filters.solver.scene import Scene

_BIN = 1 / 256
_TISSUE = 2
"""Over the mean of pure noise. What is darker cannot be told from a background."""


def remove_floors(scene: Scene, floors: Sequence[Floor], sample: Blocks) -> list[float]:
    """Gives the share by which tissue above a floor changed: the median, and the lowest twentieth's bound."""
    lower = next((floor for floor in floors if floor.level > 0), None)
    before = sample.again(scene) if lower else sample.values
    for floor in floors:
        scene.apply(floor_removal(floor))
    if not lower:
        return [0.0, 0.0]
    heights = before - lower.limit
    tissue = sample.inside & (heights > _TISSUE * lower.response.means[0] * lower.level)
    shares = (sample.again(scene) - before)[tissue] / heights[tissue]
    return (
        np.quantile(shares[::7].astype(float), (0.5, 0.05)).round(4).tolist() if tissue.any() else [0.0, 0.0]
    )


def floor_removal(floor: Floor) -> Operator:
    """Turns the estimated mean in `U` into the signal that has this mean."""
    # The table is of the bias, which ends level so that it holds beyond it too.
    response = floor.response
    means = np.arange(-_BIN, response.means[-1] + 1, _BIN)
    bias = np.minimum(means, np.interp(means, response.means, response.means - response.signals))
    return Operator(
        (U.name,), {U.name: "float32"}, 0, functools.partial(_remove, floor, Table(-_BIN, _BIN, bias))
    )


def _remove(floor: Floor, bias: Table, source: Block, target: Block) -> None:
    for z, before, after in zip(target.planes, source[U.name], target[U.name], strict=True):
        factor = np.exp2(floor.map.plane(z, before.shape), dtype=float) if floor.map else 1
        level = np.float32(floor.level * factor)
        np.subtract(before, level * bias((before - np.float32(floor.limit)) / level), out=after)
