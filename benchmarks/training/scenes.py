"""Random scenes [z, y, x] to train on: regions, sheets, tubes, specks, layers and texture."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

Shape = tuple[int, int, int]


def between(rng: np.random.Generator, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_scene(rng: np.random.Generator, shape: Shape, thickness: float) -> np.ndarray:
    """A volume of deviation near 1, whose slices are `thickness` voxels apart."""
    spacing = np.array([thickness, 1, 1])
    size = between(rng, 2, 10)

    def field(scale: float, smoothness: float) -> np.ndarray:
        turn = np.linalg.qr(rng.normal(size=(3, 3)))[0] if rng.random() < 0.7 else np.eye(3)
        stretch = np.diag([between(rng, 0.6, 2.5) for _ in range(3)]) @ turn / spacing
        return _matern_field(rng, shape, scale * stretch, smoothness)

    volume = np.zeros(shape, np.float32)
    for _ in range(rng.integers(2, 7)):
        scale = size * between(rng, 0.6, 1.6)
        level = field(scale, between(rng, 3.5, 12))
        slope = np.sqrt(sum(np.mean(np.diff(level, axis=axis) ** 2) for axis in range(3) if shape[axis] > 1))
        kind = rng.choice(["region", "layers", "sheet", "tube", "specks"], p=[0.45, 0.1, 0.2, 0.15, 0.1])
        if kind == "sheet":
            depth = between(rng, 0.4, 3) - abs(level - rng.uniform(0, 1.5)) / slope
        elif kind == "tube":
            depth = (
                between(rng, 0.7, 3) - np.hypot(level - rng.random(), field(scale, 8) - rng.random()) / slope
            )
        elif kind == "specks":
            depth = 2 * (field(between(rng, 1, 2.5), 8) - rng.uniform(2, 3))
        else:
            depth = (level - rng.uniform(-0.3, 1.3)) / slope
        fill = rng.normal() * between(rng, 0.3, 1)
        if kind == "layers":
            fill += between(rng, 0.05, 0.5) * np.sin(field(3 * size, 10) * size * between(rng, 1, 5))
        if rng.random() < 0.7:
            fill += between(rng, 0.01, 0.3) * field(between(rng, 1, 10), between(rng, 1.5, 4))
        volume += np.clip(0.5 + depth / between(rng, 0.7, 2), 0, 1) * (fill - volume)
    if rng.random() < 0.75:
        volume = ndimage.gaussian_filter(volume, between(rng, 0.35, 1.3) / spacing)
    return volume / max(volume.std(), 1e-3) + between(rng, 0.001, 0.06) * field(between(rng, 1, 4), 2)


def _matern_field(
    rng: np.random.Generator, shape: Shape, stretch: np.ndarray, smoothness: float
) -> np.ndarray:
    cycles = np.meshgrid(*map(fft.fftfreq, shape[:2]), fft.rfftfreq(shape[2]), indexing="ij", sparse=True)
    squared = sum(sum(2 * np.pi * a * k for a, k in zip(row, cycles, strict=True)) ** 2 for row in stretch)
    envelope = (1 + squared.astype(np.float32) / smoothness) ** np.float32(-smoothness / 2)
    field = fft.irfftn(fft.rfftn(rng.standard_normal(shape, np.float32)) * envelope, shape)
    return (field - field.mean()) / field.std()
