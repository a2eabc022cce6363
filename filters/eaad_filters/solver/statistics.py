"""Whole-volume statistics of formulas, over the voxels inside. They never depend on threads or slabs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from eaad_filters.compiler.expr import Operand
from eaad_filters.compiler.fields import INSIDE
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.blocks import Block, Probe
from eaad_filters.solver.scene import Scene

T = TypeVar("T")

SAMPLE_SIZE = 2**18


def survey(
    scene: Scene,
    formulas: Sequence[Operand],
    summarise: Callable[[list[np.ndarray], np.ndarray | None, range], T],
    spans: Sequence[range] | None = None,
) -> Iterator[T]:
    """For each span, `summarise(values, inside, planes)`: the formulas' planes, and a mask or None."""
    operator = sweep(scene.grid, **{f"value{place}": formula for place, formula in enumerate(formulas)})
    masked = INSIDE.name in scene

    def measure(block: Block, planes: range) -> T:
        inside = block.cut(planes)[INSIDE.name].view(bool) if masked else None
        return summarise(list(operator.evaluate(block, planes).fields.values()), inside, planes)

    reads = dict.fromkeys((*operator.reads, *([INSIDE.name] if masked else [])))
    return scene.scan(Probe(tuple(reads), operator.reach, measure), spans)


def means(scene: Scene, *formulas: Operand) -> list[float]:
    """The mean of each formula; 0 if no voxel is inside."""

    def sums(values: list[np.ndarray], inside: np.ndarray | None, planes: range) -> list[float]:
        return [float(np.sum(each if inside is None else each[inside], dtype=np.float64)) for each in values]

    parts = zip(*survey(scene, formulas, sums), strict=True)
    return [math.fsum(part) / max(scene.voxels_inside, 1) for part in parts]


def sample(scene: Scene, *formulas: Operand, planes: int | None = None) -> np.ndarray:
    """One row for each formula, with its values at up to about `SAMPLE_SIZE` evenly spread voxels.

    `planes` limits the work to that many planes, for what is measured at every step.
    """
    nz, spans, share = scene.grid.shape[2], None, 1.0
    if planes and planes < nz and INSIDE.name not in scene:  # a small mask could fall between the planes
        spans = [range(z, z + 1) for z in ((2 * k + 1) * nz // (2 * planes) for k in range(planes))]
        share = planes / nz
    stride = sampling_stride(scene, share)

    def pick(values: list[np.ndarray], inside: np.ndarray | None, span: range) -> np.ndarray:
        return np.array([every(each if inside is None else each[inside], stride, span) for each in values])

    return np.concatenate(list(survey(scene, formulas, pick, spans)), axis=1)


def sampling_stride(scene: Scene, share: float = 1.0) -> int:
    stride = max(math.ceil(scene.voxels_inside * share / SAMPLE_SIZE), 1)
    while math.gcd(stride, scene.grid.shape[0] * scene.grid.shape[1]) > 1:  # or whole columns would be missed
        stride += 1
    return stride


def every(values: np.ndarray, stride: int, span: range) -> np.ndarray:
    return values.ravel()[span.start % stride :: stride].copy()
