"""Measures the noise of a series. Its frames share one map and one spectrum, and each channel one curve.

A long series shows its noise in what is left once the frames' common signal is taken out. A short one is
looked at as volumes are: each frame for its level, and their weakest component for the rest.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from eaad_filters.calculus.components import Components
from eaad_filters.core.grid import Grid
from eaad_filters.core.threads import Threads
from eaad_filters.noise.measure.fitting import measure
from eaad_filters.noise.measure.known import Known
from eaad_filters.noise.measure.leftovers import first_guess, look_at_patches, weak_components
from eaad_filters.noise.model.laws import GAUSSIAN, Law
from eaad_filters.noise.model.noise import Noise
from eaad_filters.noise.model.shared import SeriesNoise, SharedNoise
from eaad_filters.noise.model.spectrum import Spectrum
from eaad_filters.noise.model.stabiliser import Stabiliser
from eaad_filters.noise.transform.frames import even_out
from eaad_filters.solver.greyscale import scene_of

MANY = 16
"""From so many frames on, the noise is told from the signal by time."""

_LEVEL_ONLY = Known((GAUSSIAN,), level_only=True)
_SAME_LEVEL = 1.25
_CLEAN_SHARE = 0.1
_RESOLUTION = 2e-3
"""In grey levels. Less than this is the rounding of float32."""
_LEAST_TO_JUDGE = 4096


@dataclass(frozen=True)
class Series:
    frames: np.ndarray
    """In grey levels."""
    live: np.ndarray
    channels: np.ndarray
    """The number of each frame's channel."""
    grid: Grid
    threads: Threads
    black: float
    """The grey level of intensity 0."""
    real: int
    """How many frames come before any imaginary parts, whose noise the phase has slightly changed."""

    @property
    def weak(self) -> np.ndarray:
        return weak_components(self.frames[: self.real], self.live)

    def of_volume(self, volume: np.ndarray, known: Known = _LEVEL_ONLY) -> Noise | None:
        scene = scene_of(volume, self.live, self.grid, self.threads.count)
        scene.black = self.black
        return measure(scene, known)

    def span(self, channel: int) -> tuple[float, float]:
        own = np.flatnonzero(self.channels == channel)
        some = [self.frames[at][self.live][:: len(own) * self.live.size >> 18 | 1] for at in own]
        low, high = np.quantile(some, (1e-4, 1 - 1e-4)).tolist()
        return low, high

    def evened(self, stabilisers: dict[int, Stabiliser], levels: np.ndarray | None = None) -> Series:
        """A copy, stabilised, and with each frame divided by its level."""
        if not stabilisers and (levels is None or (levels == 1).all()):
            return self
        frames = self.frames.copy()
        even_out(frames, [stabilisers.get(each) for each in self.channels.tolist()], levels)
        return replace(self, frames=frames)


def measure_series(series: Series, known: Known, deviation: np.ndarray | None = None) -> SeriesNoise | None:
    """`deviation` is a map that the user gave. None for a clean series."""
    if deviation is not None or known.slope:
        return _stated(series, known, deviation)
    return _from_time(series, known) if series.real >= MANY else _from_looks(series, known)


def _stated(series: Series, known: Known, deviation: np.ndarray | None) -> SeriesNoise:
    """Only the spectrum is measured."""
    stabilisers = {}
    if deviation is None:
        assert known.slope
        law = Law(known.kinds[0], known.slope, 0.0, series.black)
        for channel in np.unique(series.channels).tolist() if law.power else ():
            stabilisers[channel] = Stabiliser.of(law.variance, 1.0, series.span(channel))
        deviation = np.full(series.live.shape, 1 if law.power else max(known.slope**0.5, 1e-6), np.float32)
    weak = series.evened(stabilisers).weak
    if series.real >= MANY:
        spectrum = first_guess(weak, series.live)[0].spectrum
    else:
        spectrum = noise.spectrum if (noise := series.of_volume(weak[-1])) else Spectrum()
    return _described(series, SharedNoise(deviation, series.live, spectrum), stabilisers)


def _from_time(series: Series, known: Known) -> SeriesNoise | None:
    stabilisers, levels = {}, _channel_levels(series)
    even = series.evened({}, levels)
    if (weak := even.weak)[:, series.live].std() < _RESOLUTION:
        return None
    # A clean series in motion has many components too, but its weak ones look like structure.
    if np.count_nonzero(series.live) >= _LEAST_TO_JUDGE and not series.of_volume(weak[-1]):
        return None
    guess, is_ceiling = first_guess(weak, series.live)
    noise, curves = look_at_patches(
        even.frames, guess, series.threads, series.channels if known.may_grow else None
    )
    for channel, curve in curves.items():
        curve = curve.scaled(float(levels[series.channels == channel][0]))
        variance = curve.variance(curve.law(known.kinds, series.black))
        stabilisers[channel] = Stabiliser.of(variance, curve.typical, series.span(channel))
    if stabilisers:
        del even
        even = series.evened(stabilisers)
        even_out(even.frames, [], levels := _channel_levels(even))
        guess, is_ceiling = first_guess(even.weak, series.live)
        noise = look_at_patches(even.frames, guess, series.threads)[0]
    if is_ceiling:
        noise = replace(noise, deviation=np.minimum(noise.deviation, guess.deviation))
    else:
        noise = look_at_patches(even.frames, noise, series.threads)[0]
    return _described(series, noise, stabilisers, levels)


def _from_looks(series: Series, known: Known) -> SeriesNoise | None:
    stabilisers, levels, found = {}, np.ones(len(series.frames), np.float32), []
    clean = np.zeros(len(series.frames), bool)
    if series.real == len(series.frames):
        # A channel takes the curve of its liveliest frame, since several curves would make frames unlike.
        for channel in np.unique(series.channels).tolist() if known.may_grow else ():
            liveliest = max(
                series.frames[series.channels == channel], key=lambda each: each[series.live].std()
            )
            if (noise := series.of_volume(liveliest, known)) and noise.stabiliser:
                stabilisers[channel] = noise.stabiliser
        noises = [series.of_volume(frame) for frame in series.evened(stabilisers).frames]
        if found := [noise for noise in noises if noise]:
            usual, least = np.median([each.level for each in found]), min(each.level for each in found)
            levels[:], clean[:] = zip(
                *((n.level, False) if n else (_CLEAN_SHARE * least, True) for n in noises), strict=True
            )
            slack = math.log2(_SAME_LEVEL) + 2 * max(each.uncertainty for each in found)
            levels[~clean & (abs(np.log2(levels / usual)) < slack)] = usual
    real = series.evened(stabilisers, levels).frames[: series.real]
    (weakest,) = Components.of(real, series.live.astype(np.float32)).volumes(real, slice(-1, None))
    if not (noise := series.of_volume(weakest) or (replace(found[0], level=1.0) if found else None)):
        return None
    return replace(_described(series, SharedNoise.of(noise, series.live), stabilisers, levels), clean=clean)


def _described(
    series: Series, shared: SharedNoise, stabilisers: dict[int, Stabiliser], levels: np.ndarray | None = None
) -> SeriesNoise:
    count = len(series.frames)
    own = [stabilisers.get(channel) for channel in series.channels.tolist()]
    return SeriesNoise(
        shared, own, np.ones(count, np.float32) if levels is None else levels, np.zeros(count, bool)
    )


def _channel_levels(series: Series) -> np.ndarray:
    """Roughly, for each frame: by how its channel's frames differ, or else its voxels."""
    numbers, sizes = np.unique(series.channels, return_counts=True)
    levels = np.ones(len(series.frames))
    for channel in numbers if len(numbers) > 1 else ():
        own = np.flatnonzero(series.channels == channel)
        middle = series.frames[own[len(own) // 2]]
        fine = middle - series.frames[own[len(own) // 2 - 1]] if sizes.min() > 1 else middle
        for axis in np.flatnonzero(np.array(fine.shape) > 1):
            fine = np.diff(fine, axis=axis, append=fine.take([-2], axis))
        levels[own] = abs(fine[series.live]).mean()
    return np.asarray(levels.clip(levels.max() / 1e4 + 1e-20) / (levels.max() + 1e-20), np.float32)
