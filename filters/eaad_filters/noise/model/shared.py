"""The noise of a series: a map and a spectrum that all frames share, and each one's own curve and level."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from eaad_filters.noise.model.noise import Noise
from eaad_filters.noise.model.spectrum import Spectrum, transformed
from eaad_filters.noise.model.stabiliser import Stabiliser


@dataclass(frozen=True)
class SharedNoise:
    deviation: np.ndarray
    """At each voxel [z, y, x]. It is never 0."""
    live: np.ndarray
    """Which voxels were measured. The others take no part."""
    spectrum: Spectrum = field(default_factory=Spectrum)

    @classmethod
    def of(cls, noise: Noise, live: np.ndarray) -> SharedNoise:
        """As one volume has shown it."""
        logs = noise.map.at([*map(range, live.shape)]) if noise.map else np.zeros(live.shape)
        return cls((noise.level * np.exp2(logs, dtype=float)).astype(np.float32), live, noise.spectrum)

    @property
    def weights(self) -> np.ndarray:
        """What gives the noise a variance of 1."""
        return self.live / self.deviation

    @property
    def clumping(self) -> float:
        """How many voxels count as one, in sums of the noise's products."""
        return float(np.square(self.spectrum.variances).mean())

    def edge(self, sides: tuple[int, ...], voxels: np.ndarray, frames: int) -> np.ndarray:
        """The largest eigenvalue that pure noise gives the Gram matrix of a patch with so many live voxels.

        For white noise it is (√voxels + √frames)², after Marchenko and Pastur (1967). Correlated noise has
        the edge of Silverstein and Choi (1995).
        """
        covariance = self.spectrum.covariance
        variances = transformed(covariance, [*map(_from_lags, sides, covariance.shape)]).ravel().clip(0)
        trials = variances.max() * (1 + np.geomspace(0.02, 300, 96))
        pull = (variances / (trials[:, np.newaxis] - variances)).mean(axis=1)
        return (trials * (frames + np.multiply.outer(voxels, pull))).min(axis=-1)


@dataclass(frozen=True)
class SeriesNoise:
    """Beside what they share, it has an entry for each frame."""

    shared: SharedNoise
    stabilisers: list[Stabiliser | None]
    levels: np.ndarray
    """The factor on the shared deviation, once the frame is stabilised."""
    clean: np.ndarray
    """True for a frame that has no noise, though the others have."""

    def deviation(self, frame: int, result: np.ndarray) -> np.ndarray:
        """In grey levels, given the frame's result."""
        stabiliser = self.stabilisers[frame]
        return self.shared.deviation * self.levels[frame] * (stabiliser.widths()(result) if stabiliser else 1)


def _from_lags(side: int, lags: int) -> np.ndarray:
    """[mode, lag]: what each lag's covariance adds to a mode's variance. Sines are nearest the true modes."""
    places = np.arange(1, side + 1)
    modes = np.sin(np.pi / (side + 1) * np.outer(places, places)) * np.sqrt(2 / (side + 1))
    shifted = [(modes[:, lag:] * modes[:, : max(side - lag, 0)]).sum(axis=1) for lag in range(lags)]
    return np.transpose(shifted) * np.minimum(np.arange(lags) + 1, 2)
