"""Corrupts volumes reproducibly."""

from __future__ import annotations

import itertools
import math
import secrets
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from eaad.errors import DataError, ParameterError, no_effect
from eaad.simulation.noise_levels import Signal, level_for, require_counts
from eaad.simulation.noise_request import LARGEST_LEVEL, AddedNoise
from eaad.simulation.normal_fields import correlated_planes
from eaad.volumes.casting import Caster, output_type
from eaad.volumes.files import retyped, warn
from eaad.volumes.grids import require_same_grid
from eaad.volumes.history import with_history
from eaad.volumes.sources import ArraySource, VolumeSource, as_volume, frames_of, gather, like

Data = TypeVar("Data")

_MOST_PHOTONS = 1e18
_LEAST_GAMMA_LEVEL = 1e-9


class NoisySource:
    """A source with noise added as its blocks go by. The result does not depend on their size."""

    streams = True

    def __init__(
        self,
        clean: VolumeSource,
        noise: AddedNoise,
        dtype: DTypeLike = "float32",
        noise_map: VolumeSource | None = None,
    ) -> None:
        self.name, self._clean, self._noise, self._map = clean.name, clean, noise, noise_map
        self._cast = Caster(output_type(dtype, clean.header.dtype))
        self._negative = 0
        if noise_map:
            require_same_grid(clean.name, clean.header, noise_map.name, noise_map.header, series=False)
            if noise.snr is not None:
                raise ParameterError("a noise map sets the level, so it cannot be combined with an SNR")
        if any(noise.widths) and clean.header.lattice != "cc":
            raise DataError(f"{clean.name} is on the BCC lattice, where noise cannot be correlated")
        self.seed = secrets.randbits(32) if noise.seed is None else int(noise.seed)
        self.level, self._extremes = noise.number, (0.0, 0.0)
        if noise.needs_survey:
            signal = Signal.survey(clean)
            self.level, self._extremes = level_for(noise, signal, self.name), (signal.low, signal.high)
        recorded = {"type": noise.kind, "level": self.level, "seed": self.seed, "clip": noise.clip}
        recorded |= {"correlation": noise.widths if any(noise.widths) else None, "coils": noise.coils}
        recorded["mapped"] = bool(noise_map) or None
        self.header = with_history(retyped(clean.header, self._cast.dtype), "add-noise", recorded)

    def blocks(self, planes: int) -> Iterator[np.ndarray]:
        random, noise = np.random.default_rng(self.seed), self._noise
        parts = 2 * (noise.coils or 1) if noise.kind == "rician" else 1
        fields = correlated_planes(self.header, noise.widths, parts, random) if any(noise.widths) else None
        for block, levels in zip(self._clean.blocks(planes), self._levels(planes), strict=False):
            finite = np.isfinite(block)
            noisy = np.where(finite, block, 0).astype(np.float64)
            for z in range(len(block) if self.level else 0):  # many coils take much memory
                level = levels[z] if self._map else levels
                if fields or noise.kind in ("gaussian", "rician"):
                    normal = next(fields) if fields else random.standard_normal((*block.shape[1:], parts))
                    noisy[z] = self._from_normal(noisy[z], level, normal)
                else:
                    noisy[z] = self._independent(noisy[z], level, random)
            if noise.clip:
                noisy = noisy.clip(*noise.clip)
            yield self._cast(np.where(finite, noisy, block))

    @property
    def warnings(self) -> list[str]:
        folded = (
            f"{self.name}: Rician noise is a magnitude, so {self._negative} negative voxels turned positive."
        )
        idle = no_effect(seed=self._noise.seed is not None and not self.level and "at level 0")
        return [folded] * bool(self._negative) + idle + self._cast.warnings

    def _levels(self, planes: int) -> Iterator[Any]:
        if not self._map:
            yield from itertools.repeat(self.level)
            return
        largest = LARGEST_LEVEL.get(self._noise.kind, 1e300)
        for block in itertools.chain.from_iterable(frames_of(self._map, planes, self.header.frames)):
            levels = block.astype(np.float64) * self.level
            if (wrong := ~((levels >= 0) & (levels <= largest))).any():
                raise DataError(
                    f"{self._map.name} asks for a level of {levels[wrong][0]:g}, "
                    f"which {self._noise.kind} noise cannot have"
                )
            yield levels

    def _from_normal(self, clean: np.ndarray, level: Any, normal: np.ndarray) -> np.ndarray:
        """The other distributions take their quantiles from the Gaussian field [y, x, part]."""
        first, kind = normal[..., 0], self._noise.kind
        if kind == "gaussian":
            return clean + level * first
        if kind == "rician":
            self._negative += int(np.count_nonzero(clean < 0))
            # Only the length of the coils' signal counts, so one part may hold all of it.
            return np.hypot(clean + level * first, level * np.sqrt(np.square(normal[..., 1:]).sum(axis=-1)))
        from scipy.special import gammaincinv, ndtr

        quantiles = ndtr(first.clip(-8, 8))
        if kind == "gamma":
            looks = np.maximum(level, _LEAST_GAMMA_LEVEL) ** -2
            return clean * np.where(level, gammaincinv(looks, quantiles) / looks, 1)
        uniform = level * (2 * quantiles - 1)
        return clean + uniform if kind == "uniform" else clean * (1 + math.sqrt(3) * uniform)

    def _independent(self, clean: np.ndarray, level: Any, random: np.random.Generator) -> np.ndarray:
        shape = clean.shape
        match self._noise.kind:
            case "uniform":
                return clean + random.uniform(-level, level, shape)
            case "speckle":
                return clean * (1 + math.sqrt(3) * random.uniform(-level, level, shape))
            case "gamma":
                looks = np.maximum(level, _LEAST_GAMMA_LEVEL) ** -2
                return clean * np.where(level, random.gamma(looks, 1 / looks, shape), 1)
            case "poisson":
                require_counts(float(clean.min()), self.name)
                photon = np.where(level, level, np.inf)
                if (clean / _MOST_PHOTONS > photon).any():
                    raise DataError(
                        f"{self.name}: at {photon.min():g} a photon the counts overflow; raise the level"
                    )
                return np.where(level, random.poisson(clean / photon) * level, clean)
        chance = random.random(shape)
        return np.where(chance < level, np.where(chance < level / 2, *self._extremes), clean)


def add_noise(
    volume: Data,
    kind: str = "gaussian",
    level: float | str | None = None,
    *,
    snr: float | None = None,
    seed: int | None = None,
    clip: tuple[float, float] | None = None,
    noise_map: Any = None,
    correlation: float | Sequence[float] | None = None,
    coils: int | None = None,
    dtype: DTypeLike = "float32",
) -> Data:
    """Corrupt a volume with noise, exactly as `eaad add-noise` does.

    Args:
        volume: A `Volume`, or an array indexed [x, y], [x, y, z] or [x, y, z, ...]. It is never changed.
            NaN and infinite voxels stay as they are.
        kind: "gaussian", "rician", "poisson", "speckle", "gamma", "salt-pepper" or "uniform".
        level: Gaussian and Rician: the standard deviation. Uniform: the half-width. Poisson: the intensity
            of one photon. These are in the data's units, or text such as "9%" for a share of the maximum.
            Speckle and gamma: the standard deviation of a factor of mean 1, which is uniform or has a gamma
            distribution; 1/√L is speckle of L looks. Salt and pepper: the share of
            voxels set to the volume's minimum or maximum.
        snr: In place of `level`: the expected 10·log10(Σ clean² / Σ error²) in dB, before any clipping.
        seed: The same seed gives the same noise. By default one is drawn, and kept in a `Volume`'s history.
        clip: The least and the greatest value of the result.
        noise_map: The level at each voxel, on the volume's grid. A `level` beside it multiplies it.
        correlation: The noise is blurred by a Gaussian of this deviation in voxels, and keeps its level.
            One number, or one for each of x, y and z.
        coils: Rician noise becomes that of the root sum of squares of this many coils.
        dtype: The result's type, or "same". Integers are rounded and clipped.

    Returns:
        A `Volume` with the same geometry for a `Volume`, and an array of the same shape for an array.

    Raises:
        ParameterError: The kind, level or another argument cannot be used.
        DataError: The data does not suit the noise, as negative values do not suit Poisson noise.

    Examples:
        >>> import numpy as np
        >>> noisy = eaad.add_noise(np.full((40, 40, 40), 100.0), "gaussian", "5%", seed=1)
        >>> round(noisy.mean()), round(noisy.std())
        (100, 5)
    """
    levels = None if noise_map is None else ArraySource(as_volume(noise_map, name="the map"), "the map")
    level = 1 if levels and level is None and snr is None else level
    noise = AddedNoise(kind, level, snr, seed, clip, correlation, coils)
    source = NoisySource(ArraySource(as_volume(volume), "the volume"), noise, dtype, levels)
    noisy = gather(source)
    warn(source.warnings)
    return like(volume, noisy)
