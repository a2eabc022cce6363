"""Clean volumes [z, y, x] for the noise network: what it must not take for noise."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

from benchmarks.training.scenes import Shape, between
from benchmarks.training.signals import Signal, Signals
from benchmarks.training.spectra import smooth_field, white


def any_signal(rng: np.random.Generator, signals: Signals, shape: Shape, thickness: float) -> Signal:
    chance = rng.random()
    if chance < 0.06:
        return phantom_object(rng, shape, thickness)
    signal = signals.draw(rng, shape, thickness)
    values = signal.values
    if chance < 0.12:  # a few phases with sharp edges
        if rng.random() < 0.4:
            values = ndimage.gaussian_filter(white(rng, shape), between(rng, 0.9, 4))
        edges = np.quantile(values[:, ::3, ::3], np.sort(rng.uniform(0.1, 0.99, rng.integers(1, 5))))
        return _normalised(rng.random(len(edges) + 1)[np.digitize(values, edges)])
    if chance < 0.14:  # waves
        values = values * rng.random() + smooth_field(rng, shape, 1, between(rng, 3, 20))
    elif chance < 0.17:
        return _normalised(_layers(rng, values))
    elif chance < 0.21 and shape[0] > 3:  # a film, which changes little from plane to plane
        values = ndimage.zoom(values[:3], (shape[0] / 3, 1, 1), order=1)
    elif chance < 0.25:  # wide, gentle slopes and few edges
        slope = smooth_field(rng, shape, 1, between(rng, 60, 300))
        steps = sum(np.tanh((slope - rng.normal()) * between(rng, 3, 50)) for _ in range(rng.integers(1, 5)))
        return _normalised(steps + rng.random() * smooth_field(rng, shape, 1, 100))
    return textured(rng, Signal(values - values.min(), signal.own_noise), thickness, 0.2)


def body_in_air(rng: np.random.Generator, signals: Signals, shape: Shape, thickness: float) -> Signal:
    """In large voxels, where anatomy is as fine as noise."""
    if rng.random() < 0.28:
        return phantom_object(rng, shape, thickness)
    if rng.random() < 0.3:
        fine = signals.draw(rng, (shape[0], 2 * shape[1], 2 * shape[2]), 2 * thickness, head=True)
        return Signal(_band_limited(rng, fine.values, shape), fine.own_noise / 2)
    return textured(rng, signals.draw(rng, shape, thickness, head=True, coarse=True), thickness, 0.4)


def phantom_object(rng: np.random.Generator, shape: Shape, thickness: float) -> Signal:
    """Even compartments with sharp walls, as in a scanner's phantom. They may ring, and have a ghost."""
    z, y, x = np.ix_(np.arange(shape[0]) * thickness, *(np.arange(2 * size) / 2 for size in shape[1:]))
    sizes, values = np.array([shape[0] * thickness, *shape[1:]]), np.zeros((len(z), y.size, x.size), "f4")
    for n in range(rng.integers(1, 9)):
        centre = sizes * (0.5 + rng.uniform(-1, 1, 3) * (0.3 if n else 0.08))
        radii = min(shape[1:]) * (between(rng, 0.02, 0.25) if n else rng.uniform(0.25, 0.5))
        radii = radii * np.exp(rng.normal(0, 0.15, 3)) * [rng.choice([1, 9]), 1, 1]
        power = rng.choice([2, 2, 2, 8])
        reach = sum(
            np.float32(abs((at - c) / r) ** power) for at, c, r in zip((z, y, x), centre, radii, strict=True)
        )
        values += ((1 - reach) * radii[1]).clip(0, 1) * ((rng.uniform(0, 2) if n else 1) - values)
    values = _band_limited(rng, values, shape) * np.exp(
        between(rng, 0.02, 0.7) * smooth_field(rng, shape, 1, 1.5 * shape[1])
    )
    return _normalised(
        values + (rng.random() < 0.3) * between(rng, 0.005, 0.06) * np.roll(values, shape[1] // 2, 1)
    )


def regular_pattern(rng: np.random.Generator, shape: Shape) -> Signal:
    """Waves, rings or sheets with a period of a few voxels, as in gratings, crystals and strata."""
    places = np.ix_(*(np.float32(np.arange(size) - size * rng.random()) for size in shape))
    values = np.zeros(shape, np.float32)
    for _ in range(rng.choice([1, 1, 2, 3])):
        heading = rng.normal(size=3)
        depth = sum(at * each for at, each in zip(places, heading / np.linalg.norm(heading), strict=True))
        if rng.random() < 0.4:
            depth = np.sqrt(sum(at**2 * (rng.random() < 0.85) for at in places))
        depth = depth + (rng.random() < 0.4) * rng.normal(0, 3) * np.sign(smooth_field(rng, shape, 1, 90))
        wave = np.sin(depth * (2 * np.pi / between(rng, 3.5, 25)) + rng.uniform(0, 7))
        values += rng.uniform(0.3, 1) * np.tanh(wave * rng.choice([0.1, 0.1, 2, 20]))
    return _normalised(values)


def textured(rng: np.random.Generator, signal: Signal, thickness: float, chance: float) -> Signal:
    values = signal.values
    for texture, share in (tissue, 1), (_specks, 0.35):
        if rng.random() < chance * share:
            values = values * np.exp(between(rng, 0.01, 0.2) * texture(rng, values.shape, thickness))
    return Signal(values, signal.own_noise)


def tissue(rng: np.random.Generator, shape: Shape, thickness: float) -> np.ndarray:
    """Texture at every scale down to the voxel. Unlike noise, it is patchy, and has no level spectrum."""
    cycles = np.meshgrid(*map(fft.fftfreq, shape[:2]), fft.rfftfreq(shape[2]), indexing="ij", sparse=True)
    z, y, x = (np.float32(each) for each in cycles)
    gain = (0.05**2 + (z / thickness) ** 2 + y**2 + x**2) ** -rng.uniform(0.5, 1.1)
    first, second = (fft.irfftn(fft.rfftn(white(rng, shape)) * gain, shape) for _ in range(2))
    texture = first * np.exp(rng.uniform(0.15, 0.6) * second / second.std())
    return (texture / texture.std()).clip(-5, 3)


def _specks(rng: np.random.Generator, shape: Shape, thickness: float) -> np.ndarray:
    """Pores, grains or small vessels. Their spectrum is level, but a few voxels hold most of it."""
    specks = np.float32(rng.random(shape) < between(rng, 0.003, 0.1)) * np.exp(0.7 * white(rng, shape))
    specks = ndimage.gaussian_filter(specks, rng.uniform(0.2, 0.7) * np.array([1 / thickness, 1, 1]))
    return ((specks - specks.mean()) / (specks.std() + 1e-9)).clip(max=8) * (-1, -1, 1)[rng.integers(3)]


def _layers(rng: np.random.Generator, values: np.ndarray) -> np.ndarray:
    """Thin, with sharp or soft borders, and broken where `values` crosses its median."""
    slopes = rng.normal(0, 0.3, 3) + np.eye(3)[rng.integers(3)]
    depth = np.tensordot(slopes, np.indices(values.shape), 1) + 3 * rng.random() * (
        values > np.median(values)
    )
    depth = (depth + smooth_field(rng, values.shape, 1, 60) - depth.min() + 9) / between(rng, 1.5, 6)
    steps = np.floor(depth) + (depth % 1 * between(rng, 1, 30)).clip(max=1)
    return np.interp(steps, np.arange(512), rng.normal(size=512))


def _band_limited(rng: np.random.Generator, fine: np.ndarray, shape: Shape) -> np.ndarray:
    """From twice as many rows and columns: as MRI does it, or by their means."""
    if rng.random() < 0.35:
        return fine.reshape(shape[0], shape[1], 2, shape[2], 2).mean(axis=(2, 4))
    return abs(fft.idctn(fft.dctn(fine, axes=(1, 2))[:, : shape[1], : shape[2]], axes=(1, 2))) / 4


def _normalised(values: np.ndarray) -> Signal:
    return Signal(np.float32((values - values.min()) / max(values.std(), 1e-3)))
