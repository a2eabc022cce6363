"""Corrupts volumes reproducibly."""

from __future__ import annotations

import math
import secrets
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

from eaad.errors import DataError, ParameterError, did_you_mean, no_effect
from eaad.volumes.casting import Caster, output_type
from eaad.volumes.files import retyped, warn
from eaad.volumes.history import with_history
from eaad.volumes.supplies import ArraySupply, Supply, as_volume, gather, like, planes_per_block

Data = TypeVar("Data")

KINDS = ("gaussian", "rician", "poisson", "speckle", "salt-pepper", "uniform")

_LARGEST_LEVEL = {"speckle": 1e6, "salt-pepper": 1.0}
"""The kinds whose level is a plain ratio."""
_MOST_PHOTONS = 1e18
_SAMPLE_SIZE = 2**17


@dataclass(frozen=True)
class AddedNoise:
    """What was asked for, checked without looking at any voxel."""

    kind: str
    level: float | str | None = None
    snr: float | None = None
    seed: int | None = None
    clip: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise ParameterError(f"there is no noise called {self.kind!r}.{did_you_mean(self.kind, KINDS)}")
        if (self.level is None) == (self.snr is None):
            raise ParameterError("give either the noise level or the SNR")
        if self.snr is not None and not abs(self.snr) <= 300:
            raise ParameterError(f"the SNR must be between -300 and 300 dB, not {self.snr:g}")
        if self.seed is not None and not (isinstance(self.seed, int | np.integer) and self.seed >= 0):
            raise ParameterError(f"the seed must be a whole number from 0 up, not {self.seed}")
        if self.clip is not None and not (len(self.clip) == 2 and self.clip[0] < self.clip[1]):
            raise ParameterError(f"clip must be two numbers, the lower first, not {self.clip}")
        largest = _LARGEST_LEVEL.get(self.kind, 1e300)
        if self.level is not None and not 0 <= self.number <= largest:
            limit = f"from 0 to {largest:g}" if self.kind in _LARGEST_LEVEL else "from 0 up"
            raise ParameterError(
                f"the {self.kind} level must be a number {limit}, or a percentage such as 9%, "
                f"not {self.level!r}"
            )

    @property
    def is_percentage(self) -> bool:
        return str(self.level).strip().endswith("%")

    @property
    def number(self) -> float:
        try:
            return float(str(self.level).strip().removesuffix("%")) / (100 if self.is_percentage else 1)
        except ValueError:
            return math.nan

    @property
    def needs_survey(self) -> bool:
        """Whether the voxels are read twice."""
        of_maximum = self.is_percentage and self.kind != "speckle"
        return self.snr is not None or self.kind == "salt-pepper" or of_maximum


class NoisySupply:
    """A supply with noise added as its blocks go by. The result does not depend on their size."""

    streams = True

    def __init__(self, clean: Supply, noise: AddedNoise, dtype: DTypeLike = "float32") -> None:
        self.name, self._clean, self._noise = clean.name, clean, noise
        self._cast = Caster(output_type(dtype, clean.header.dtype))
        self._negative = 0
        self.seed = secrets.randbits(32) if noise.seed is None else int(noise.seed)
        self.level, self._extremes = noise.number, (0.0, 0.0)
        if noise.needs_survey:
            signal = _Signal.survey(clean)
            self.level, self._extremes = _level_for(noise, signal, self.name), (signal.low, signal.high)
        recorded = {"type": noise.kind, "level": self.level, "seed": self.seed, "clip": noise.clip}
        self.header = with_history(retyped(clean.header, self._cast.dtype), "add-noise", recorded)

    def blocks(self, planes: int) -> Iterator[np.ndarray]:
        random = np.random.default_rng(self.seed)
        for block in self._clean.blocks(planes):
            finite = np.isfinite(block)
            noisy = self._corrupt(np.where(finite, block, 0).astype(np.float64), random)
            if self._noise.clip:
                noisy = noisy.clip(*self._noise.clip)
            yield self._cast(np.where(finite, noisy, block))

    @property
    def warnings(self) -> list[str]:
        folded = (
            f"{self.name}: Rician noise is a magnitude, so {self._negative} negative voxels turned positive."
        )
        idle = no_effect(seed=self._noise.seed is not None and not self.level and "at level 0")
        return [folded] * bool(self._negative) + idle + self._cast.warnings

    def _corrupt(self, clean: np.ndarray, random: np.random.Generator) -> np.ndarray:
        level, shape = self.level, clean.shape
        if not level:
            return clean
        match self._noise.kind:
            case "gaussian":
                return clean + random.normal(0, level, shape)
            case "uniform":
                return clean + random.uniform(-level, level, shape)
            case "speckle":
                return clean * (1 + math.sqrt(3) * random.uniform(-level, level, shape))
            case "rician":
                self._negative += int(np.count_nonzero(clean < 0))
                parts = random.normal(0, level, (*shape, 2))
                return np.hypot(clean + parts[..., 0], parts[..., 1])
            case "poisson":
                _require_counts(float(clean.min()), self.name)
                if clean.max() > _MOST_PHOTONS * level:
                    raise DataError(
                        f"{self.name}: at {level:g} a photon the counts overflow; raise the level"
                    )
                return random.poisson(clean / level) * level
        chance = random.random(shape)
        return np.where(chance < level, np.where(chance < level / 2, *self._extremes), clean)


def _require_counts(lowest: float, name: str) -> None:
    if lowest < 0:
        raise DataError(
            f"{name} holds negative values such as {lowest:g}, which cannot be photon counts; "
            "choose another type of noise"
        )


@dataclass(frozen=True)
class _Signal:
    """The finite voxels of a whole series."""

    low: float
    high: float
    mean: float
    power: float
    sample: np.ndarray

    @classmethod
    def survey(cls, supply: Supply) -> _Signal:
        share = _SAMPLE_SIZE / math.prod(supply.header.shape)
        random, rows, samples = np.random.default_rng(0), [], []
        for block in supply.blocks(planes_per_block(supply.header)):
            values = block[np.isfinite(block)].astype(np.float64)
            if count := len(values):
                rows.append((values.min(), values.max(), count, values.sum(), np.square(values).sum()))
                samples.append(random.choice(values, math.ceil(count * share)) if share < 1 else values)
        if not rows:
            raise DataError(f"{supply.name} has no finite voxel to measure the noise level against")
        lows, highs, counts, sums, squares = np.transpose(rows).tolist()
        mean, power = sum(sums) / sum(counts), sum(squares) / sum(counts)
        return cls(min(lows), max(highs), mean, power, np.concatenate(samples))


def _level_for(noise: AddedNoise, signal: _Signal, name: str) -> float:
    if noise.kind == "salt-pepper" and signal.low == signal.high:
        raise DataError(f"{name} is constant, so it has no extremes to serve as salt and pepper")
    if noise.kind == "poisson":
        _require_counts(signal.low, name)
    if noise.snr is not None:
        if not signal.power:
            raise DataError(f"{name} is all zero, so it has no SNR; give a level")
        level = _level_for_error(noise.kind, signal, signal.power * 10 ** (-noise.snr / 10))
        if noise.kind == "salt-pepper" and level > 1:
            lowest = noise.snr + 10 * math.log10(level)
            raise DataError(f"{name}: salt and pepper cannot bring the SNR below {lowest:.1f} dB")
        return level
    if noise.kind in _LARGEST_LEVEL:
        return noise.number
    if signal.high <= 0:
        raise DataError(
            f"{name} has no positive maximum to take {noise.level} of; give the level in its units"
        )
    return noise.number * signal.high


def _level_for_error(kind: str, signal: _Signal, error: float) -> float:
    """The level at which the mean squared error is expected to be `error`."""
    match kind:
        case "gaussian":
            return math.sqrt(error)
        case "uniform":
            return math.sqrt(3 * error)
        case "speckle":
            return math.sqrt(error / signal.power)
        case "poisson":
            return error / signal.mean
        case "salt-pepper":
            variance = max(signal.power - signal.mean**2, 0)
            return error / (
                variance + ((signal.mean - signal.low) ** 2 + (signal.high - signal.mean) ** 2) / 2
            )
    level = math.sqrt(error)
    for _ in range(8):  # the ratio changes slowly with the level, so this converges fast
        level = math.sqrt(error / _rician_error_ratio(np.abs(signal.sample) / level))
    return level


def _rician_error_ratio(amplitudes: np.ndarray) -> float:
    """Mean squared error over σ², for amplitudes in units of σ: from 2 in the dark to 1 in the bright."""
    from scipy.special import i0e, i1e

    amplitudes = np.minimum(amplitudes, 1e3)  # beyond this it is 1, and the terms below would cancel
    x = amplitudes**2 / 4
    expected = math.sqrt(math.pi / 2) * ((1 + 2 * x) * i0e(x) + 2 * x * i1e(x))
    return float(np.mean(2 + 2 * amplitudes * (amplitudes - expected)))


def add_noise(
    volume: Data,
    kind: str = "gaussian",
    level: float | str | None = None,
    *,
    snr: float | None = None,
    seed: int | None = None,
    clip: tuple[float, float] | None = None,
    dtype: DTypeLike = "float32",
) -> Data:
    """Corrupt a volume with independent noise in each voxel, exactly as `eaad add-noise` does.

    Args:
        volume: A `Volume`, or an array indexed [x, y], [x, y, z] or [x, y, z, ...]. It is never changed.
            NaN and infinite voxels stay as they are.
        kind: "gaussian", "rician", "poisson", "speckle", "salt-pepper" or "uniform".
        level: Gaussian and Rician: the standard deviation. Uniform: the half-width. Poisson: the intensity
            of one photon. These are in the data's units, or text such as "9%" for a share of the maximum.
            Speckle: the standard deviation of a uniform factor of mean 1. Salt and pepper: the share of
            voxels set to the volume's minimum or maximum.
        snr: In place of `level`: the expected 10·log10(Σ clean² / Σ error²) in dB, before any clipping.
        seed: The same seed gives the same noise. By default one is drawn, and kept in a `Volume`'s history.
        clip: The least and the greatest value of the result.
        dtype: The result's type, or "same". Integers are rounded and clipped.

    Returns:
        A `Volume` with the same geometry for a `Volume`, and an array of the same shape for an array.

    Raises:
        ParameterError: The kind, level or another argument cannot be used.
        DataError: The data does not suit the noise, as negative values do not suit Poisson noise.
    """
    noise = AddedNoise(kind, level, snr, seed, clip)
    supply = NoisySupply(ArraySupply(as_volume(volume), "the volume"), noise, dtype)
    noisy = gather(supply)
    warn(supply.warnings)
    return like(volume, noisy)
