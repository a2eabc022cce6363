"""The way from a file's values to the grey levels that methods work in, and back.

Voxels that are not finite, or not in the mask, are filled in from their neighbours on the way in and put
back on the way out. So no method has to know about them, and their values reach no other voxel.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from eaad_filters.calculus.smoothing import box_mean
from eaad_filters.compiler.expr import Expr, where
from eaad_filters.compiler.fields import GREY_LIMIT, INSIDE, Staged, Stored, U
from eaad_filters.compiler.pointwise import pointwise, single
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.blocks import Block, Operator, Probe
from eaad_filters.core.grid import Grid
from eaad_filters.solver.intensity_range import intensity_range
from eaad_filters.solver.memory_scene import MemoryScene
from eaad_filters.solver.scene import Scene
from eaad_filters.solver.statistics import means

INPUT = "input"
"""The field of the file's own values, in their own type."""
MASK = "mask"
"""The optional field whose non-zero voxels are filtered."""
RESULT = "result"

_PATCHY = Stored("patchy")
_FILLED_LAYERS = 8


@dataclass(frozen=True)
class GreyScale:
    """The intensities of grey levels 0 and 255."""

    low: float
    high: float

    @property
    def step(self) -> float:
        """The intensity of one grey level."""
        return max(self.high / 255 - self.low / 255, 1e-300) if self.high > self.low else 1.0

    def to_grey(self, source: str, target: str) -> Operator:
        """Any field of intensities in grey levels; NaN stays NaN."""

        def compute(block: Block, out: Block) -> None:
            pointwise(_grey_level, out[target], block[source], self.low, 1 / self.step)

        return Operator((source,), {target: "float32"}, 0, compute)

    def result(self, scene: Scene, output_type: DTypeLike = "float32") -> Operator:
        """`U` in the file's units, before it is cast to the output's type.

        An unchanged voxel keeps its exact value, so wide types go through float64.
        """
        masked = INSIDE.name in scene
        narrow = np.can_cast(output_type, np.float32) and scene.dtype(INPUT) != np.float64
        dtype = "float32" if narrow else "float64"
        largest = float(np.finfo(dtype).max)

        def compute(block: Block, out: Block) -> None:
            numbers = self.low, 1 / self.step, self.step, largest
            pointwise(_changed, out[RESULT], block[INPUT], block[U.name], *numbers)
            if masked:
                np.copyto(out[RESULT], block[INPUT], casting="unsafe", where=block[INSIDE.name] == 0)

        return Operator((INPUT, U.name, *scene.inside), {RESULT: dtype}, 0, compute)


def enter_grey_levels(scene: Scene, given_range: tuple[float, float] | None = None) -> GreyScale:
    """From `INPUT` and any `MASK`, make `U` and, if some voxel is not inside, `INSIDE`."""
    _mark_inside(scene)
    scale = GreyScale(*(given_range or intensity_range(scene, INPUT)))
    scene.black = -scale.low / scale.step
    scene.apply(scale.to_grey(INPUT, U.name))
    if INSIDE.name in scene:
        _fill_outside(scene)
    return scale


def scene_of(volume: np.ndarray, live: np.ndarray, grid: Grid, threads: int = 1) -> Scene:
    """Its grey levels are the volume's values, filled in where they are not live."""
    scene = MemoryScene(grid, threads, **{INPUT: volume})
    if not live.all():
        scene.put(MASK, live.view(np.uint8))
    enter_grey_levels(scene, (0, 255))
    return scene


def selected(mask: np.ndarray) -> np.ndarray:
    """Where a mask is not zero. NaN, which some programs write outside, counts as zero."""
    return np.abs(mask) > 0 if mask.dtype.kind == "f" else mask != 0


def _mark_inside(scene: Scene) -> None:
    reads = (INPUT, MASK) if MASK in scene else (INPUT,)
    if reads == (INPUT,) and scene.dtype(INPUT).kind != "f":
        return

    def inside(block: Block) -> np.ndarray:
        finite = np.isfinite(block[INPUT])
        return finite & selected(block[MASK]) if MASK in reads else finite

    def compute(block: Block, out: Block) -> None:
        for z in out.planes:
            out.plane(INSIDE.name, z)[:] = inside(block.cut(range(z, z + 1)))[0]

    scene.voxels_inside = sum(scene.scan(Probe(reads, lambda block, _: int(np.count_nonzero(inside(block))))))
    if scene.voxels_inside < scene.grid.voxels:
        scene.apply(Operator(reads, {INSIDE.name: INSIDE.dtype}, 0, compute))
    scene.drop(MASK)


def _fill_outside(scene: Scene) -> None:
    """Grow the inside outwards by the mean of known neighbours; what is left gets the mean of the inside."""
    grid = replace(scene.grid, lattice="cc")
    (fallback,) = means(scene, U.here)
    scene.apply(sweep(grid, patchy=where(INSIDE.here > 0, U.here, math.nan)))
    scene.drop(U.name)
    known = abs(_PATCHY.here) >= 0  # false for NaN
    values, weights = (box_mean(Staged(where(known, each, 0)), grid, 1).here for each in (_PATCHY.here, 1))
    scene.apply(sweep(grid, patchy=where(known, _PATCHY.here, values / weights)), _FILLED_LAYERS)
    scene.apply(sweep(grid, u=where(known, _PATCHY.here, fallback)))
    scene.drop(_PATCHY.name)


def _grey_level(value: Expr, low: Expr, levels_per_unit: Expr) -> Expr:
    return single(_held((value - low) * levels_per_unit, GREY_LIMIT))


def _changed(value: Expr, grey: Expr, low: Expr, levels_per_unit: Expr, step: Expr, largest: Expr) -> Expr:
    return _held(value + (grey - _grey_level(value, low, levels_per_unit)) * step, largest)


def _held(value: Expr, limit: Expr | int) -> Expr:
    return where(value > limit, limit, where(value < -limit, -limit, value))
