"""The number of steps after which a method's error is least, by Monte-Carlo SURE on sample blocks.

Stein's unbiased risk estimate is |f(y) - y|² + 2·tr(JΣ) up to a constant, where J is the filter's Jacobian
and Σ the noise's covariance. A probe b with that covariance gives the trace as b·(f(y + εb) - f(y))/ε.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from eaad_filters.compiler.fields import INSIDE, U
from eaad_filters.core.blocks import Operator
from eaad_filters.core.parameters import Values
from eaad_filters.noise.model.gaussian import CODES_AN_OCTAVE, EVEN, MAP, GaussianNoise
from eaad_filters.noise.sampling import Blocks, gather_blocks, part
from eaad_filters.solver.memory_scene import MemoryScene
from eaad_filters.solver.method import Method
from eaad_filters.solver.run import EveryStep, Run
from eaad_filters.solver.scene import Scene
from eaad_filters.solver.timeloop import evolve

MOST_STEPS = 500

_SAMPLE_VOXELS = 2**20
_ENOUGH_VOXELS = 2**16
_MARGIN = 3
_NUDGE = 0.25
"""ε. Several methods switch abruptly between directions or scales, which a tiny nudge would not show."""
_WORTHWHILE = 4e-6
"""Of the noise's variance: what a step must gain."""


def best_steps(
    scene: Scene,
    method: Method,
    values: Values,
    deviation: Callable[[np.ndarray], np.ndarray | float],
    noise: GaussianNoise,
) -> int:
    """`deviation` gives the noise's standard deviation at an array of grey levels, before the map's
    factor."""
    blocks = _trial_blocks(scene)
    if not len(blocks):
        return 0
    stack = functools.partial(_stacked, axis=blocks.axes[0])
    noisy, inside = stack(blocks.values), stack(blocks.inside)
    scored = stack(_away_from_cuts(blocks, scene) & blocks.inside)
    probe = noise.spectrum.sample(noisy.shape, 0) * np.float32(deviation(noisy)) * ~stack(_level(blocks))
    if noise.varies:
        codes = blocks.again(scene, MAP.name)
        probe *= np.exp2((stack(codes) - float(EVEN)) / CODES_AN_OCTAVE)
    trial, twin = (_small_scene(scene, each, inside) for each in (noisy, noisy + _NUDGE * probe))
    weighted = np.float32(2 / _NUDGE) * probe
    least_gain = _WORTHWHILE * float(np.square(probe).sum(where=scored, dtype=float))
    risks: list[float] = []
    steady: list[Operator] = []

    def follow(run: Run) -> None:
        """The twin takes the trial's estimates, so that only the nudge sets them apart."""
        if not run.step:
            if method.prepare:
                method.prepare(twin, run.values)
            return
        if method.refresh or not steady:
            if method.refresh:
                method.refresh(twin, run.values)
            steady[:] = [method.update(run.values, twin.grid)]
        twin.apply(steady[0])

    def look(run: Run) -> None:
        follow(run)
        result = trial.whole(U.name)
        terms = np.square(result - noisy) + weighted * (twin.whole(U.name) - result)
        risks.append(float((terms * scored).sum(dtype=float)) + least_gain * run.step)
        best = int(np.argmin(risks))
        if run.step >= best + max(2, best // 4):
            run.stopped = "risk"

    endless = {"iters": MOST_STEPS, "stop": "iters", "tolerance": 0.0}
    evolve(Run(trial, watchers=[EveryStep(look)]), method, {**values, **method.in_trials, **endless})
    return int(np.argmin(risks))


def _trial_blocks(scene: Scene) -> Blocks:
    """Large blocks, or smaller ones where a mask or padding leaves too few."""
    shape = scene.grid.shape[::-1]
    sides = (24, 24, 32) if len(scene.grid.axes) == 3 else (96, 96, 128)
    choices = [
        tuple(min(side // shrink, size) for side, size in zip(sides, shape, strict=True))
        for shrink in (1, 2, 4)
    ]
    found = []
    for each in [shape] * (scene.grid.voxels <= _SAMPLE_VOXELS) + choices:
        found.append(gather_blocks(scene, each, _SAMPLE_VOXELS))
        if found[-1].values.size >= min(_ENOUGH_VOXELS, scene.grid.voxels):
            break
    return max(found, key=lambda blocks: blocks.values.size)


def _stacked(blocks: np.ndarray, axis: int) -> np.ndarray:
    """One volume [z, y, x], with the blocks in a row along an axis."""
    shape = list(blocks.shape[:3])
    shape[axis] *= blocks.shape[3]
    return np.ascontiguousarray(np.moveaxis(blocks, 3, axis)).reshape(shape)


def _away_from_cuts(blocks: Blocks, scene: Scene) -> np.ndarray:
    kept = np.ones((*blocks.sides, 1), bool)
    for axis in blocks.axes:
        side = blocks.sides[axis]
        if side < scene.grid.shape[2 - axis] or (len(blocks) > 1 and axis == blocks.axes[0]):
            margin = min(_MARGIN, side // 4)
            part(kept, axis, 0, margin)[:] = part(kept, axis, side - margin)[:] = False
    return kept


def _level(blocks: Blocks) -> np.ndarray:
    """Voxels that equal all their neighbours: padding, which holds no noise."""
    level = np.ones(blocks.values.shape, bool)
    for axis in blocks.axes:
        equal = part(blocks.values, axis, 1) == part(blocks.values, axis, 0, -1)
        part(level, axis, 1)[:] &= equal
        part(level, axis, 0, -1)[:] &= equal
    return level


def _small_scene(like: Scene, values: np.ndarray, inside: np.ndarray) -> MemoryScene:
    nz, ny, nx = values.shape
    scene = MemoryScene(replace(like.grid, shape=(nx, ny, nz)), u=values)
    scene.black, scene.voxels_inside = like.black, int(np.count_nonzero(inside))
    if scene.voxels_inside < values.size:
        scene.put(INSIDE.name, inside.view(np.uint8))
    return scene
