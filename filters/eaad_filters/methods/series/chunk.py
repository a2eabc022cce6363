"""The whole work on one chunk: from a file's values to their change."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from eaad_filters.compiler.fields import U
from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Values
from eaad_filters.core.threads import Threads
from eaad_filters.methods.patches import dct, dct_nlm
from eaad_filters.methods.series.background_phase import background_phases
from eaad_filters.methods.series.joining import denoise_together
from eaad_filters.methods.series.movement import movement
from eaad_filters.noise.checks.removed import power_removed
from eaad_filters.noise.denoiser import Denoiser
from eaad_filters.noise.measure.known import Known
from eaad_filters.noise.measure.series import Series, measure_series
from eaad_filters.noise.model.gaussian import GaussianNoise
from eaad_filters.noise.model.laws import GAUSSIAN, slope_of
from eaad_filters.noise.repair.fill_values import find_fill_values
from eaad_filters.noise.repair.hot_pixels import fill_hot_pixels
from eaad_filters.noise.repair.padding import padding_of_series
from eaad_filters.noise.repair.patterns import remove_stripes
from eaad_filters.noise.sampling import spread
from eaad_filters.noise.transform.frames import evened
from eaad_filters.solver.greyscale import INPUT, GreyScale, scene_of
from eaad_filters.solver.memory_scene import MemoryScene
from eaad_filters.solver.scene import Scene

CHANGE, TURN, DEVIATION = "change", "turn", "joint_deviation"
"""What a chunk yields, as float32: the change of the values or of their magnitude, that of their phase in
radians, and the noise's standard deviation."""
TALLIES = "variances", "voxels", "extents", "hot_pixels", "totals", "stripes"
"""The arrays of an outcome that have a row for each frame."""

_LEAST_VOXELS = 16
_SEARCHED = 2
_WEAK_STRIDE = 4
_CHECKED_FRAMES = 3
_GREY_LIMIT = 1e7


@dataclass(frozen=True)
class Recipe:
    denoiser: Denoiser
    values: Values
    strength: float
    spacing: tuple[float, float, float]
    keeps_deviation: bool = False
    known: Known = field(default_factory=Known)
    """Without its level, whose grey levels differ from chunk to chunk."""
    level: float | None = None
    """In the data's units, as `add_noise` means it."""
    has_camera: bool = True
    removes_stripes: bool = False

    def engine(self, scene: Scene, noise: GaussianNoise, component: int) -> None:
        """The weaker components share one search for similar voxels later, and need none of their own."""
        if component >= _SEARCHED and self.denoiser.name == dct_nlm.METHOD.name:
            dct.remove(scene, noise, {"stride": _WEAK_STRIDE})
        else:
            self.denoiser.remove(scene, noise, self.values)


@dataclass(frozen=True)
class Outcome:
    fields: dict[str, np.ndarray]
    variances: np.ndarray
    """For each frame, the sum of the noise's variance over the voxels that were filtered."""
    voxels: np.ndarray
    extents: np.ndarray
    """For each frame, the deviation in its quietest and in its noisiest twentieth."""
    hot_pixels: np.ndarray
    """For each frame, how many were filled in."""
    totals: np.ndarray
    """For each frame, the sum of the real values that were filtered."""
    stripes: np.ndarray
    """For each frame, the root mean square of those that were removed."""
    correlation: list[list[float]]
    components: int = 0
    stabilised: bool = False
    removed: Sequence[float] = (0, 0, 0, 0)
    """As `power_removed` gives it."""
    movement: float = 0.0

    @classmethod
    def of_frames(cls, parts: Sequence[Outcome]) -> Outcome:
        """From those of frames that were denoised one by one."""
        fields = {name: np.concatenate([each.fields[name] for each in parts]) for name in parts[0].fields}
        tallies: dict[str, Any] = {
            name: np.concatenate([getattr(each, name) for each in parts]) for name in TALLIES
        }
        removed = np.sum([each.removed for each in parts], axis=0).tolist()
        return replace(parts[0], fields=fields, removed=removed, **tallies)


def denoise_chunk(
    values: np.ndarray,
    chosen: np.ndarray | None,
    given_map: np.ndarray | None,
    channels: Sequence[int],
    core: tuple[slice, ...],
    recipe: Recipe,
    threads: Threads,
) -> Outcome:
    """The outcome is of the voxels `core`. `chosen` and `given_map` have one frame, or all."""
    count, is_complex = len(values), values.dtype.kind == "c"
    inside = np.isfinite(values) if chosen is None else np.isfinite(values) & chosen
    if not is_complex:
        stack = values.reshape(-1, *values.shape[2:])
        for fill in find_fill_values(MemoryScene(Grid(stack.shape[::-1]), 1, **{INPUT: stack})):
            inside &= values != fill
    inside &= ~padding_of_series(values, inside)
    names = [CHANGE, *[TURN] * is_complex, *[DEVIATION] * recipe.keeps_deviation]
    fields = {name: np.zeros((count, *values[0][core].shape), np.float32) for name in names}
    variances, voxels, hot_pixels, totals, stripes = np.zeros((5, count))
    outcome = Outcome(
        fields, variances, voxels, np.zeros((count, 2)), hot_pixels, totals, stripes, [[], [], []]
    )
    live = inside.any(axis=0)
    if given_map is not None:
        live &= (given_map > 0).any(axis=0)
    if np.count_nonzero(live) < _LEAST_VOXELS or recipe.level == 0:
        return outcome
    frames, scale = _grey_levels(values, inside)
    if is_complex:
        phases = background_phases(frames, threads)
        frames *= phases.conj()
        frames, channels = np.concatenate([frames.real, frames.imag]), [*channels, *channels]
    elif recipe.has_camera:
        for own in (np.flatnonzero(np.equal(channels, each)) for each in set(channels)):
            outcome.hot_pixels[own] = np.count_nonzero(
                fill_hot_pixels([frames[at] for at in own], live)[core[1:]]
            )
    grid = Grid(live.shape[::-1], recipe.spacing)
    if recipe.removes_stripes:
        destripe = functools.partial(_remove_stripes, live, grid, -scale.low / scale.step)
        stripes[:] = scale.step * np.array([*threads.map(destripe, frames)])
    series = Series(frames, live, np.array(channels), grid, threads, -scale.low / scale.step, count)
    known = replace(recipe.known, kinds=(GAUSSIAN,)) if is_complex else recipe.known
    known = replace(known, slope=recipe.level and slope_of(known.kinds[0], recipe.level, scale.step))
    if not (noise := measure_series(series, known, _grey_map(given_map, live, scale))):
        return outcome
    shared, checked = noise.shared, spread(count, _CHECKED_FRAMES)
    with evened(frames, noise):
        noisy, assumed = (
            frames[checked],
            replace(shared, deviation=shared.deviation * np.float32(recipe.strength)),
        )
        components = denoise_together(frames, assumed, grid, recipe.engine, threads)
        removed = sum(
            power_removed(*pair, shared.deviation, live) for pair in zip(noisy, frames[checked], strict=True)
        )
        outcome = replace(
            outcome,
            correlation=shared.spectrum.correlation,
            components=components,
            stabilised=any(noise.stabilisers),
            removed=np.asarray(removed).tolist(),
            movement=movement(frames[:count], live) if count > 1 else 0.0,
        )
    for at in np.flatnonzero(~noise.clean[:count]).tolist():
        grey, filtered = frames[at], (inside[at] & live)[core]
        deviation = noise.deviation(at, grey)[core] * np.float64(scale.step)
        before = values[at][core][filtered]
        if is_complex:
            after = ((grey + 1j * frames[count + at]) * phases[at])[core][filtered]
            fields[CHANGE][at][filtered] = abs(after) * np.float64(scale.step) - abs(before)
            fields[TURN][at][filtered] = np.angle(after) - np.angle(before)
        else:
            fields[CHANGE][at][filtered] = grey[core][filtered] * np.float64(scale.step) + scale.low - before
            outcome.totals[at] = before.sum(dtype=float)
        if recipe.keeps_deviation:
            fields[DEVIATION][at] = deviation * filtered
        if len(deviations := deviation[filtered]):
            outcome.variances[at], outcome.voxels[at] = np.square(deviations).sum(), len(deviations)
            outcome.extents[at] = np.quantile(deviations[:: len(deviations) >> 10 | 1], (0.05, 0.95))
    return outcome


def _remove_stripes(live: np.ndarray, grid: Grid, black: float, frame: np.ndarray) -> float:
    scene = scene_of(frame, live, grid)
    scene.black = black
    taken = remove_stripes(scene).rms
    np.copyto(frame, scene.whole(U.name), where=live)
    return taken


def _grey_levels(values: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, GreyScale]:
    """A value that is not inside becomes its voxel's mean over the other frames."""
    is_complex = values.dtype.kind == "c"
    every = values.size >> 16 | 1
    some = np.concatenate([frame[own][::every] for frame, own in zip(values, inside, strict=True)])
    low, high = np.quantile(abs(some) if is_complex else some.astype(float), (0.001, 0.999)).tolist()
    scale = GreyScale(0.0 if is_complex else low, high)
    frames = np.zeros(values.shape, np.complex64 if is_complex else np.float32)
    for frame, own, grey in zip(values, inside, frames, strict=True):
        exact = (np.where(own, frame, 0) - np.float64(scale.low)) / scale.step
        grey[own] = (exact if is_complex else exact.clip(-_GREY_LIMIT, _GREY_LIMIT))[own]
    if not is_complex and not inside.all():
        means = frames.sum(axis=0) / inside.sum(axis=0, dtype=np.float32).clip(1)
        for own, grey in zip(inside, frames, strict=True):
            np.copyto(grey, means, where=~own)
    return frames, scale


def _grey_map(given: np.ndarray | None, live: np.ndarray, scale: GreyScale) -> np.ndarray | None:
    """One for all frames, and nowhere 0."""
    if given is None:
        return None
    variance = np.square(np.nan_to_num(given / np.float64(scale.step), posinf=0)).mean(axis=0)
    typical = max(float(np.median(variance[live])), 1e-12)
    return np.sqrt(np.where(live, variance, typical).clip(typical / 1e4)).astype(np.float32)
