"""The way from a scene with measured noise to one that a filter can take, and back."""

from __future__ import annotations

import functools

import numpy as np

from eaad_filters.compiler.fields import Stored, U
from eaad_filters.core.blocks import Block, Operator
from eaad_filters.noise.model.gaussian import CODES_AN_OCTAVE, EVEN, MAP
from eaad_filters.noise.model.noise import Noise
from eaad_filters.noise.model.stabiliser import Table
from eaad_filters.noise.sampling import Blocks
from eaad_filters.solver.scene import Scene

DEVIATION = Stored("deviation")
"""The noise's standard deviation at each voxel, in the data's units."""
_FACTORS = np.exp2((np.arange(256) - EVEN) / CODES_AN_OCTAVE)
"""For each code of the map."""


def stabilise(scene: Scene, noise: Noise) -> None:
    """Afterwards `noise.gaussian` describes the scene."""
    if noise.stabiliser:
        scene.apply(noise.stabiliser.forward.operator())
    if noise.map:
        scene.apply(noise.map.operator())


def unstabilise(scene: Scene, noise: Noise, before: Blocks) -> np.ndarray:
    """Takes the filtered scene back to grey levels, and gives those at the voxels of `before`."""
    after = before.again(scene)
    if not noise.stabiliser:
        return after
    pairs = before.values[before.inside], after[before.inside]
    if not noise.map:
        backward = noise.stabiliser.backward(*pairs, noise.level)
        scene.apply(backward.operator())
        return backward(after)
    codes = before.again(scene, MAP.name)[before.inside]
    # The correction is learnt from the sample, and is not carried on to stronger noise than that holds.
    variances = np.square(_FACTORS.clip(max=_FACTORS[codes.max()]), dtype=np.float32)
    variances /= variances[codes].mean(dtype=float)
    backward = noise.stabiliser.backward(*pairs, noise.level, variances[codes])
    take_back = functools.partial(_take_back, noise.stabiliser.inverse, backward, variances)
    scene.apply(Operator((U.name, MAP.name), {U.name: "float32"}, 0, take_back))
    return before.again(scene)


def _take_back(inverse: Table, backward: Table, variances: np.ndarray, source: Block, target: Block) -> None:
    for z in target.planes:
        plain, gap = inverse(source.plane(U.name, z)), backward(source.plane(U.name, z))
        gap -= plain
        gap *= variances.take(source.plane(MAP.name, z))
        np.add(plain, gap, out=target.plane(U.name, z))


def deviations(noise: Noise, unit: float) -> Operator:
    """Writes `DEVIATION`, as a multiple of grey levels, for a scene that is no longer stabilised."""
    curve = noise.stabiliser.widths(noise.level) if noise.stabiliser else Table(0, 1, np.full(2, noise.level))
    reads = U.name, *noise.gaussian.fields
    return Operator(reads, {DEVIATION.name: "float32"}, 0, functools.partial(_fill_deviations, curve, unit))


def _fill_deviations(curve: Table, unit: float, source: Block, target: Block) -> None:
    factors = unit * _FACTORS
    for z in target.planes:
        factor = factors[source.plane(MAP.name, z)] if MAP.name in source.fields else unit
        np.multiply(curve(source.plane(U.name, z)), factor, out=target.plane(DEVIATION.name, z))
