"""Random noise spectra, and random maps of the level."""

from __future__ import annotations

import copy

import numpy as np
from scipy import fft, ndimage

from benchmarks.training.scenes import Shape, between
from eaad_filters.calculus.cosines import SIDE, dct_basis
from eaad_filters.noise.model.spectrum import Spectrum


class Colouring:
    """A random filter for white noise [z, y, x], which keeps its variance."""

    OF_ALL = 0.3, 0.24, 0.09, 0.2, 0.05, 0.06, 0.06
    OF_MRI = 0.12, 0.55, 0.27, 0, 0, 0.04, 0.02
    """The shares of the families of spectra."""

    def __init__(
        self,
        rng: np.random.Generator,
        shape: Shape,
        thickness: float,
        white_share: float,
        families: tuple[float, ...] = OF_ALL,
    ) -> None:
        self.shape, self.gain, self._response = shape, None, None
        self._directions: list[tuple[np.ndarray, np.ndarray]] = []
        if rng.random() < white_share:
            return
        cycles = np.meshgrid(*map(fft.fftfreq, shape[:2]), fft.rfftfreq(shape[2]), indexing="ij", sparse=True)
        z, y, x = (each.astype(np.float32) for each in cycles)
        if thickness > 1 and rng.random() < 0.8:  # slices that are measured one by one
            z = 0 * z
        power = np.ones((*shape[:2], shape[2] // 2 + 1), np.float32)
        known = [_blur, _window, _resampling, _projections, _wedge, _along_rows, _stripes]
        chosen = rng.choice(known, 1 + (rng.random() < 0.3), p=families)
        for family in chosen:
            power = power * (part := family(rng, z, y, x))
            if family in (_blur, _window, _resampling):
                self._response = np.sqrt(part / part.max()) * (
                    1 if self._response is None else self._response
                )
        power = power / max(power.mean(), 1e-20) + (between(rng, 0.003, 2) if rng.random() < 0.3 else 1e-5)
        counts = np.where((cycles[2] == 0) | (cycles[2] == 0.5), 1, 2)
        self.gain = np.sqrt(power / ((power * counts).sum() / np.prod(shape))).astype(np.float32)
        if _projections in chosen and rng.random() < 0.7:
            self._directions = _turning_streaks(rng, shape, np.arctan2(y, x), self.gain**2 * counts)

    @classmethod
    def of_blur(cls, shape: Shape, widths: np.ndarray) -> Colouring:
        blur = cls(np.random.default_rng(0), shape, 1, white_share=1)
        cycles = *map(fft.fftfreq, shape[:2]), fft.rfftfreq(shape[2])
        along = [np.exp(-2 * (np.pi * width * each) ** 2) for width, each in zip(widths, cycles, strict=True)]
        blur._response = np.float32(np.einsum("z,y,x->zyx", *along))
        blur.gain = blur._response / np.linalg.norm(fft.irfftn(blur._response, shape))
        return blur

    @classmethod
    def of_rays(cls, rng: np.random.Generator, body: np.ndarray) -> tuple[Colouring, np.ndarray]:
        """And the noise's strength. Both follow how much of a body [y, x] is met along each direction."""
        shape = body.shape
        rays = cls(rng, shape, 1, white_share=1)
        cycles = np.meshgrid(*map(fft.fftfreq, shape[:2]), fft.rfftfreq(shape[2]), indexing="ij", sparse=True)
        z, y, x = (each.astype(np.float32) for each in cycles)
        power, counts = _ramp(rng, z, y, x) + 1e-5, np.where((x == 0) | (x == 0.5), 1, 2)
        rays.gain = np.float32(np.sqrt(power / ((power * counts).sum() / np.prod(shape))))
        turns = rng.uniform(0, np.pi) + np.arange(4) * np.pi / 4
        sectors = [np.float32(np.cos(np.arctan2(y, x) - turn) ** 6 * 0.8) for turn in turns]
        depth = rng.uniform(0.3, 3)
        weights = np.exp([depth * _paths(body[shape[0] // 2], turn)[np.newaxis] for turn in turns])
        strength = _strength_of(sectors, weights, rays.gain**2 * counts)
        rays._directions = list(zip(sectors, np.float32(weights / strength), strict=True))
        return rays, np.float32(np.broadcast_to(strength / np.median(strength), shape))

    def with_ramp(self, rng: np.random.Generator) -> Colouring:
        """Weaker at low frequencies within a slice, as a reconstruction from projections is."""
        radius = np.hypot(fft.fftfreq(self.shape[1])[:, np.newaxis], fft.rfftfreq(self.shape[2]))
        gain = self.gain * (radius + between(rng, 0.005, 0.1)) ** rng.uniform(0.2, 0.6)
        other = copy.copy(self)
        other.gain = np.float32(gain / np.linalg.norm(fft.irfftn(gain, self.shape)))
        return other

    def __call__(self, noise: np.ndarray) -> np.ndarray:
        if self.gain is None:
            return noise
        coloured = fft.rfftn(noise) * self.gain
        parts = self._directions or [(np.float32(1), np.float32(1))]
        return sum(weight * fft.irfftn(coloured * sector, self.shape) for sector, weight in parts)

    def blurred(self, signal: np.ndarray) -> np.ndarray:
        """What smoothed the noise has often smoothed the signal too."""
        if self._response is None:
            return signal
        return np.float32(abs(fft.irfftn(fft.rfftn(signal) * self._response, self.shape)))


def white(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    return rng.standard_normal(shape, np.float32)


def spectrum_of(noise: np.ndarray) -> Spectrum:
    """Measured on noise of variance 1, in two grids of blocks."""
    sides = [min(size, SIDE) for size in noise.shape]
    powers = []
    for shift in (0, SIDE // 2):
        part = noise[tuple(np.s_[shift if size >= 2 * SIDE else 0 :] for size in noise.shape)]
        counts = [size // side for size, side in zip(part.shape, sides, strict=True)]
        part = part[tuple(slice(count * side) for count, side in zip(counts, sides, strict=True))]
        blocks = part.reshape(np.ravel([counts, sides], "F")).transpose(0, 2, 4, 1, 3, 5).reshape(-1, *sides)
        z, y, x = (dct_basis(side).astype(np.float32) for side in sides)
        blocks = z @ (y @ (blocks @ x.T)).reshape(len(blocks), sides[0], -1)
        powers.append(np.square(blocks).reshape(-1, *sides))
    return Spectrum(np.concatenate(powers).mean(axis=0).clip(1e-3))


def smooth_field(rng: np.random.Generator, shape: Shape, thickness: float, wavelength: float) -> np.ndarray:
    """A few plane waves, of deviation about 1."""
    places = np.meshgrid(*(np.arange(size, dtype=np.float32) for size in shape), indexing="ij", sparse=True)
    field = np.zeros(shape, np.float32)
    for _ in range(3):
        rates = rng.normal(size=3) * (min(thickness, 3), 1, 1) * 4 / wavelength
        field += np.cos(
            sum(place * float(rate) for place, rate in zip(places, rates, strict=True)) + rng.uniform(0, 7)
        )
    return field * 0.8


def _turning_streaks(rng, shape, angle, power) -> list[tuple[np.ndarray, np.ndarray]]:
    """Three sectors of directions, each with a weight over the plane, as some rays cross more of a body."""
    sectors = [np.float32(np.cos(angle + turn * np.pi / 3) ** 4 * 8 / 9) for turn in range(3)]
    depth, wavelength = rng.uniform(0.1, 0.7), between(rng, 40, 150)
    weights = np.exp([depth * smooth_field(rng, (1, *shape[1:]), 1, wavelength) for _ in sectors])
    return list(zip(sectors, np.float32(weights / _strength_of(sectors, weights, power)), strict=True))


def _strength_of(sectors, weights, power) -> np.ndarray:
    overlaps = np.array([[(power * a * b).sum() / power.sum() for a in sectors] for b in sectors])
    return np.sqrt(np.einsum("a...,ab,b...->...", weights, overlaps, weights))


def _paths(section: np.ndarray, turn: float) -> np.ndarray:
    """The sum along the line through each pixel at right angles to `turn`, over the side of the section."""
    y, x = np.indices(section.shape)
    offsets = x * np.cos(turn) + y * np.sin(turn)
    lines = np.rint(offsets - offsets.min()).astype(int)
    sums = np.bincount(lines.ravel(), section.ravel())
    return ndimage.gaussian_filter1d(sums, 4)[lines] / max(section.shape)


def _blur(rng, z, y, x):
    width, alike = rng.uniform(0.35, 1.6), between(rng, 1, 1.5)
    widths = width * alike ** rng.uniform(-1, 1, 3) * (rng.random(3) < (0.7, 0.95, 0.95))
    squared = sum((2 * np.pi * float(w) * f) ** 2 for w, f in zip(widths, (z, y, x), strict=True))
    return np.exp(-squared) if rng.random() < 0.75 else (1 + squared / 2) ** -between(rng, 1.5, 4)


def _window(rng, z, y, x):
    """Of k-space: zero-filled, apodised, or partial."""
    edges = np.where(rng.random(3) < (0.4, 0.85, 0.7), rng.uniform(0.2, 0.55) * rng.uniform(0.85, 1.15, 3), 9)
    z, y, x = (abs(f) / float(edge) for f, edge in zip((z, y, x), edges, strict=True))
    radius = np.sqrt(z**2 + y**2 + x**2) if rng.random() < 0.5 else np.maximum(np.maximum(z, y), x)
    step = 1 / (1 + np.exp(((radius - 1) / between(rng, 0.01, 0.3)).clip(max=30)))
    taper = np.exp(-rng.uniform(0, 2) * (rng.random() < 0.5) * radius**2)
    return (step * taper) ** 2 * (1 - 0.5 * (rng.random() < 0.2) * (y > rng.uniform(0.2, 0.8)))


def _resampling(rng, z, y, x):
    depths = np.where(rng.random() < 0.6, 2 / 3, rng.random(3)) * (rng.random(3) < 0.9)
    return np.prod(
        np.broadcast_arrays(
            *(1 - float(d) * np.sin(np.pi * f) ** 2 for d, f in zip(depths, (z, y, x), strict=True))
        ),
        0,
    )


def _projections(rng, z, y, x):
    """Filtered back-projection: a ramp under a window, with streaks along some directions."""
    streaks = np.exp(between(rng, 0.05, 2) * np.cos(2 * np.arctan2(y, x) + rng.uniform(0, 7)))
    return _ramp(rng, z, y, x) * streaks


def _ramp(rng, z, y, x):
    radius = np.hypot(y, x)
    ramp = (radius + between(rng, 0.002, 0.1)) ** rng.uniform(0.6, 1.3)
    window = np.exp(-((radius / between(rng, 0.15, 0.8)) ** rng.uniform(2, 5)))
    return ramp * window * np.exp(-((2 * np.pi * z * rng.uniform(0, 0.9) * (rng.random() < 0.5)) ** 2))


def _wedge(rng, z, y, x):
    kept = abs(z) <= abs(x) * np.tan(np.radians(rng.uniform(45, 70)))
    return (
        (kept + 0.003)
        * (np.hypot(z, x) + 0.02) ** rng.uniform(-0.5, 1)
        * _blur(rng, z / 1.5, y / 1.5, x / 1.5)
    )


def _along_rows(rng, z, y, x):
    """A detector's lag, or sharpening."""
    memory = rng.uniform(-0.3, 0.7)
    rows = 1 / (1 - 2 * memory * np.cos(2 * np.pi * x) + memory**2)
    return rows if rng.random() < 0.6 else (1 + between(rng, 0.5, 4) * (y**2 + x**2)) ** 2


def _stripes(rng, z, y, x):
    """An offset for each row or each plane, on top of white noise."""
    level = [x == 0, (x == 0) & (z == 0), (x == 0) & (y == 0)][rng.choice(3, p=[0.75, 0.13, 0.12])]
    level = np.broadcast_to(level, np.broadcast(z, y, x).shape)
    return 1 + between(rng, 0.05, 3) * level * 2 / level.mean()
