"""Whole-volume statistics of formulas, over the voxels inside. They never depend on threads or slabs."""

from __future__ import annotations

import itertools
import math

import numpy as np

from eaad_filters.compiler.expr import Operand
from eaad_filters.compiler.fields import INSIDE, U
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.blocks import Block, Operator, Probe
from eaad_filters.solver.scene import Scene

SAMPLE_SIZE = 2**18


def formula_fields(scene: Scene, *formulas: Operand) -> list[str | Operator]:
    """For a probe: the formulas' values, and which voxels are inside."""
    return [
        sweep(scene.grid, **{f"value{place}": each for place, each in enumerate(formulas)}),
        *scene.inside,
    ]


def values_inside(block: Block, window: tuple[slice, ...] = ()) -> list[np.ndarray]:
    """Each field's values at the voxels inside, in a row."""
    fields = {name: array[window] for name, array in block.fields.items()}
    inside = fields.pop(INSIDE.name, None)
    return [each.ravel() if inside is None else each[inside.view(bool)] for each in fields.values()]


def means(scene: Scene, *formulas: Operand) -> list[float]:
    """The mean of each formula; 0 if no voxel is inside."""

    def sums(block: Block, planes: range) -> list[float]:
        return [float(np.sum(each, dtype=np.float64)) for each in values_inside(block)]

    parts = zip(*scene.scan(Probe(formula_fields(scene, *formulas), sums)), strict=True)
    return [math.fsum(part) / max(scene.voxels_inside, 1) for part in parts]


def extremes(scene: Scene) -> tuple[float, float]:
    """The lowest and the highest grey level."""
    ends = list(scene.scan(Probe([U.name], lambda block, _: (block[U.name].min(), block[U.name].max()))))
    return float(np.min(ends)), float(np.max(ends))


def sample(scene: Scene, *formulas: Operand, planes: int | None = None) -> np.ndarray:
    """One row for each formula, with its values at up to about `SAMPLE_SIZE` evenly spread voxels.

    `planes` limits the work to that many planes, for what is measured at every step.
    """
    nz, spans, share = scene.grid.shape[2], None, 1.0
    if planes and planes < nz and INSIDE.name not in scene:  # a small mask could fall between the planes
        spans = [range(z, z + 1) for z in ((2 * k + 1) * nz // (2 * planes) for k in range(planes))]
        share = planes / nz
    stride = sampling_stride(scene.voxels_inside * share, scene.grid.shape[0] * scene.grid.shape[1])

    def pick(block: Block, span: range) -> np.ndarray:
        return np.array([every(each, stride, span) for each in values_inside(block)])

    return np.concatenate(list(scene.scan(Probe(formula_fields(scene, *formulas), pick), spans)), axis=1)


def sampling_stride(voxels: float, area: int) -> int:
    return coprime(math.ceil(voxels / SAMPLE_SIZE), area)


def coprime(stride: int, area: int) -> int:
    """The next stride that misses no column of a plane with this area."""
    return next(each for each in itertools.count(max(stride, 1)) if math.gcd(each, area) == 1)


def every(values: np.ndarray, stride: int, span: range) -> np.ndarray:
    return values.ravel()[span.start % stride :: stride].copy()
