"""Turns a percentage or an SNR into the level of added noise."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from eaad.errors import DataError
from eaad.simulation.noise_request import LARGEST_LEVEL, AddedNoise
from eaad.volumes.sources import VolumeSource, planes_per_block

_SAMPLE_SIZE = 2**17


def require_counts(lowest: float, name: str) -> None:
    if lowest < 0:
        raise DataError(
            f"{name} holds negative values such as {lowest:g}, which cannot be photon counts; "
            "choose another type of noise"
        )


@dataclass(frozen=True)
class Signal:
    """The finite voxels of a whole series."""

    low: float
    high: float
    mean: float
    power: float
    sample: np.ndarray

    @classmethod
    def survey(cls, source: VolumeSource) -> Signal:
        share = _SAMPLE_SIZE / math.prod(source.header.shape)
        random, rows, samples = np.random.default_rng(0), [], []
        for block in source.blocks(planes_per_block(source.header)):
            values = block[np.isfinite(block)].astype(np.float64)
            if count := len(values):
                with np.errstate(over="ignore", invalid="ignore"):
                    rows.append((values.min(), values.max(), count, values.sum(), np.square(values).sum()))
                samples.append(random.choice(values, math.ceil(count * share)) if share < 1 else values)
        if not rows:
            raise DataError(f"{source.name} has no finite voxel to measure the noise level against")
        lows, highs, counts, sums, squares = np.transpose(rows).tolist()
        mean, power = sum(sums) / sum(counts), sum(squares) / sum(counts)
        return cls(min(lows), max(highs), mean, power, np.concatenate(samples))


def level_for(noise: AddedNoise, signal: Signal, name: str) -> float:
    if noise.kind == "salt-pepper" and signal.low == signal.high:
        raise DataError(f"{name} is constant, so it has no extremes to serve as salt and pepper")
    if noise.kind == "poisson":
        require_counts(signal.low, name)
    if noise.snr is not None:
        if not math.isfinite(signal.power):
            raise DataError(f"{name} has values too large to take an SNR of; give a level")
        if not signal.power:
            raise DataError(f"{name} is all zero, so it has no SNR; give a level")
        level = _level_for_error(noise, signal, signal.power * 10 ** (-noise.snr / 10))
        if noise.kind == "salt-pepper" and level > 1:
            lowest = noise.snr + 10 * math.log10(level)
            raise DataError(f"{name}: salt and pepper cannot bring the SNR below {lowest:.1f} dB")
        return level
    if noise.kind in LARGEST_LEVEL:
        return noise.number
    if signal.high <= 0:
        raise DataError(
            f"{name} has no positive maximum to take {noise.level} of; give the level in its units"
        )
    return noise.number * signal.high


def _level_for_error(noise: AddedNoise, signal: Signal, error: float) -> float:
    """The level at which the mean squared error is expected to be `error`."""
    match noise.kind:
        case "gaussian":
            return math.sqrt(error)
        case "uniform":
            return math.sqrt(3 * error)
        case "speckle" | "gamma":
            return math.sqrt(error / signal.power)
        case "poisson":
            return error / signal.mean
        case "salt-pepper":
            variance = max(signal.power - signal.mean**2, 0)
            return error / (
                variance + ((signal.mean - signal.low) ** 2 + (signal.high - signal.mean) ** 2) / 2
            )
    level = math.sqrt(error)
    if noise.coils and noise.coils > 1:
        return _level_for_coils(np.abs(signal.sample), noise.coils, error)
    for _ in range(8):  # the ratio changes slowly with the level, so this converges fast
        level = math.sqrt(error / _rician_error_ratio(np.abs(signal.sample) / level))
    return level


def _level_for_coils(amplitudes: np.ndarray, coils: int, error: float) -> float:
    from scipy.optimize import brentq
    from scipy.special import hyp1f1, poch

    ratios = np.r_[0, np.geomspace(0.01, 1e3, 400)]
    means = math.sqrt(2) * poch(coils, 0.5) * hyp1f1(-0.5, coils, -(ratios**2) / 2)
    errors = 2 * coils + 2 * ratios * (ratios - means)

    def excess(share: float) -> float:
        return share**2 * float(np.interp(amplitudes / (share * math.sqrt(error)), ratios, errors).mean()) - 1

    return math.sqrt(error) * brentq(excess, 0.5 / math.sqrt(coils), 1.1)


def _rician_error_ratio(amplitudes: np.ndarray) -> float:
    """Mean squared error over σ², for amplitudes in units of σ: from 2 in the dark to 1 in the bright."""
    from scipy.special import i0e, i1e

    amplitudes = np.minimum(amplitudes, 1e3)  # beyond this it is 1, and the terms below would cancel
    x = amplitudes**2 / 4
    expected = math.sqrt(math.pi / 2) * ((1 + 2 * x) * i0e(x) + 2 * x * i1e(x))
    return float(np.mean(2 + 2 * amplitudes * (amplitudes - expected)))
