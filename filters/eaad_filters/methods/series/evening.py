"""Brings the frames of a chunk to where they share one Gaussian noise, and back."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from eaad_filters.core.grid import Grid
from eaad_filters.core.threads import Threads
from eaad_filters.methods.series.components import Components, scene_of
from eaad_filters.methods.series.measuring import Variance, first_guess, look_at_patches, weak_components
from eaad_filters.methods.series.noise import SharedNoise
from eaad_filters.noise.measure.volume import Known, measure
from eaad_filters.noise.model.laws import GAUSSIAN
from eaad_filters.noise.model.noise import Noise
from eaad_filters.noise.model.spectrum import Spectrum
from eaad_filters.noise.model.stabiliser import Stabiliser, Table

MANY = 16
"""From so many frames on, the noise is told from the signal by time. With fewer it is by its looks."""

_LEVEL_ONLY = Known(GAUSSIAN, level_only=True)
_SAME_LEVEL = 1.25
_CLEAN_SHARE = 0.1
_RESOLUTION = 2e-3
"""In grey levels. Less than this is the rounding of float32."""
_LEAST_TO_JUDGE = 4096
_MOST_SAMPLES = 2**20


@dataclass
class Evening:
    """It changes `frames`, which begin in grey levels."""

    frames: np.ndarray
    live: np.ndarray
    channels: np.ndarray
    """The number of each frame's channel. Each channel has its own curve and level."""
    grid: Grid
    threads: Threads
    black: float
    """The grey level of intensity 0."""
    real: int
    """How many frames come before any imaginary parts, whose noise the phase has slightly changed."""
    stabilisers: dict[int, Stabiliser] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.levels = np.ones(len(self.frames), np.float32)
        """What each frame was divided by, once stabilised."""
        self.clean = np.zeros(len(self.frames), bool)
        self._places = np.flatnonzero(self.live)[
            :: np.count_nonzero(self.live) * len(self.frames) // _MOST_SAMPLES | 1
        ]
        self._before = self._sample()

    def measured(self, curved: bool) -> SharedNoise | None:
        """`curved` allows a curve over intensity, which complex data never has."""
        is_complex, real = self.real < len(self.frames), self.frames[: self.real]
        if self.real >= MANY:
            return self._from_time(curved and not is_complex)
        found = [] if is_complex else self._frame_by_frame(curved)
        last = Components.of(real, self.live.astype(np.float32)).volumes(real, slice(-1, None))
        if noise := self._measure(last[0], _LEVEL_ONLY):
            return self._shared(noise, noise.level)
        return self._shared(found[0], 1.0) if found else None

    def given(self, deviation: np.ndarray, variance: Variance | None) -> SharedNoise:
        """Only the spectrum is measured. With a curve, `deviation` holds after stabilising."""
        for channel in np.unique(self.channels).tolist() if variance else ():
            self._stabilise(channel, variance, 1.0)  # type: ignore[arg-type]
        weak = weak_components(self.frames[: self.real], self.live)
        if self.real >= MANY:
            return SharedNoise(deviation, self.live, first_guess(weak, self.live)[0].spectrum)
        noise = self._measure(weak[-1], _LEVEL_ONLY)
        return SharedNoise(deviation, self.live, noise.spectrum if noise else Spectrum())

    def ways_back(self) -> list[Callable[[np.ndarray], np.ndarray]]:
        """For each frame, from its denoised values to grey levels. Call it once `frames` are denoised."""
        after = self._sample() * self.levels[:, np.newaxis]
        tables: dict[int, Table] = {}
        for channel, stabiliser in self.stabilisers.items():
            own = self.channels == channel
            level = float(np.std(stabiliser.forward(self._before[own]) - after[own])) + _RESOLUTION
            tables[channel] = stabiliser.backward(self._before[own].ravel(), after[own].ravel(), level)
        pairs = zip(self.channels.tolist(), self.levels.tolist(), strict=True)
        return [functools.partial(_back, tables.get(channel), level) for channel, level in pairs]

    def deviation(self, frame: int, noise: SharedNoise, result: np.ndarray) -> np.ndarray:
        """Of one frame's noise in grey levels, given its result."""
        deviation = noise.deviation * self.levels[frame]
        if stabiliser := self.stabilisers.get(self.channels[frame]):
            forward = stabiliser.forward
            deviation *= Table(forward.start, forward.step, 1 / stabiliser.slope(forward.knots))(result)
        return deviation

    def _from_time(self, curved: bool) -> SharedNoise | None:
        self._level_channels()
        weak = weak_components(self.frames[: self.real], self.live)
        if weak[:, self.live].std() < _RESOLUTION:
            return None
        # A clean series in motion has many components too, but its weak ones look like structure.
        if np.count_nonzero(self.live) >= _LEAST_TO_JUDGE and not self._measure(weak[-1], _LEVEL_ONLY):
            return None
        guess, is_ceiling = first_guess(weak, self.live)
        found = look_at_patches(self.frames, guess, self.threads, self.channels if curved else None)
        noise = found.noise
        if any(found.curves):
            for channel, curve in zip(np.unique(self.channels).tolist(), found.curves, strict=True):
                if curve:
                    self._stabilise_as(channel, curve, noise)
            self._level_channels()
            guess, is_ceiling = first_guess(weak_components(self.frames[: self.real], self.live), self.live)
            noise = look_at_patches(self.frames, guess, self.threads).noise
        if is_ceiling:
            return replace(noise, deviation=np.minimum(noise.deviation, guess.deviation))
        return look_at_patches(self.frames, noise, self.threads).noise

    def _stabilise_as(self, channel: int, curve: Variance, noise: SharedNoise) -> None:
        """The curve is of the divided frames. The typical deviation settles its factor."""
        own = self.channels == channel
        scale = float(self.levels[own][0])
        self._divide(np.where(own, 1 / scale, 1))
        typical = float(np.sqrt(np.square(noise.deviation[self.live]).mean())) * scale
        factor = typical**2 / float(curve(self._before[own] / scale).mean())
        self._stabilise(channel, lambda at: factor * curve(at / scale), typical)

    def _frame_by_frame(self, curved: bool) -> list[Noise]:
        """A channel takes the curve of its liveliest frame, since several curves would make frames unlike."""
        for channel in np.unique(self.channels).tolist() if curved else ():
            own = np.flatnonzero(self.channels == channel)
            noise = self._measure(self.frames[own[self._before[own].std(axis=1).argmax()]], Known())
            if noise and noise.stabiliser:
                self._apply(channel, noise.stabiliser)
        noises = [self._measure(frame, _LEVEL_ONLY) for frame in self.frames]
        if found := [noise for noise in noises if noise]:
            usual = float(np.median([noise.level for noise in found]))
            least = _CLEAN_SHARE * min(noise.level for noise in found)
            levels = np.array([noise.level if noise else least for noise in noises])
            self.clean = np.array([not noise for noise in noises])
            self._divide(np.where(abs(np.log(levels / usual)) < np.log(_SAME_LEVEL), usual, levels))
        return found

    def _level_channels(self) -> None:
        """By the differences between each channel's frames, or else between its voxels."""
        numbers, sizes = np.unique(self.channels, return_counts=True)
        if len(numbers) == 1:
            return
        levels = np.ones(len(self.frames))
        for channel in numbers:
            own = np.flatnonzero(self.channels == channel)
            middle = self.frames[own[len(own) // 2]]
            fine = middle - self.frames[own[len(own) // 2 - 1]] if sizes.min() > 1 else middle
            for axis in np.flatnonzero(np.array(fine.shape) > 1):
                fine = np.diff(fine, axis=axis, append=fine.take([-2], axis))
            levels[own] = abs(fine[self.live]).mean()
        self._divide(levels.clip(levels.max() / 1e4 + 1e-20) / (levels.max() + 1e-20))

    def _stabilise(self, channel: int, variance: Variance, level: float) -> None:
        low, high = np.quantile(self._before[self.channels == channel], (1e-4, 1 - 1e-4)).tolist()
        self._apply(channel, Stabiliser.of(variance, level, (low, high)))

    def _apply(self, channel: int, stabiliser: Stabiliser) -> None:
        self.stabilisers[channel] = stabiliser
        for at in np.flatnonzero(self.channels == channel):
            self.frames[at] = stabiliser.forward(self.frames[at])

    def _divide(self, levels: np.ndarray) -> None:
        self.levels *= levels.astype(np.float32)
        self.frames /= levels.astype(np.float32).reshape(-1, 1, 1, 1)

    def _measure(self, volume: np.ndarray, known: Known) -> Noise | None:
        scene = scene_of(volume, self.live, self.grid, self.threads.count)
        scene.black = self.black
        return measure(scene, known)

    def _shared(self, noise: Noise, level: float) -> SharedNoise:
        logs = noise.map.at([*map(range, self.live.shape)]) if noise.map else np.zeros(self.live.shape)
        return SharedNoise((level * np.exp2(logs)).astype(np.float32), self.live, noise.spectrum)

    def _sample(self) -> np.ndarray:
        return self.frames.reshape(len(self.frames), -1)[:, self._places]


def _back(table: Table | None, level: float, values: np.ndarray) -> np.ndarray:
    return table(values * level) if table else values * level
