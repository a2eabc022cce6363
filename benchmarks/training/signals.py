"""Clean volumes [z, y, x] to train on: random scenes, and real volumes that no benchmark scores."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

import eaad
from benchmarks.training.scenes import Shape, between, random_scene

SCENES, SCENE_SHAPE = 500, (48, 64, 64)
LIFELIKE = ("brain_t1_2mm", "head_t1_studyforrest", "brain_mean_dwi", "brain_fa_template", "brain_macaque")
"""These show the most anatomy, and are drawn more often."""
HELD_OUT, HELD_OUT_SCENES = ("brain_fetal", "spine", "sim_neghip"), 40


@dataclass(frozen=True)
class Signal:
    values: np.ndarray
    """Of deviation 1, with 0 for its darkest part."""
    own_noise: float = 0.0


class Signals:
    def __init__(self, data: Path, work: Path, with_scans: bool = False, held_out: bool = False) -> None:
        """`with_scans` adds noisy scans, binned until they are nearly clean.

        `held_out` gives only the scenes and volumes that are kept for validation.
        """
        scenes = _scenes(work / "scenes.npy")
        self.scenes = scenes[:HELD_OUT_SCENES] if held_out else scenes[HELD_OUT_SCENES:]
        self.real: list[Signal] = []
        self.heads: list[Signal] = []
        for path in sorted(data.glob("clean/*.nii.gz")):
            if path.name.startswith(HELD_OUT) != held_out:
                continue
            volume = np.ascontiguousarray(eaad.read(path).data.T, np.float32)
            factors = [each for each in (1, 2, 3, 4) if each == 1 or np.median(volume.shape) > 30 * each]
            own = _own_noise(volume)
            versions = [Signal(binned(volume, (each,) * 3), own / each**1.5) for each in factors]
            self.real += versions * (3 if path.name.startswith(LIFELIKE) else 1)
            if path.name.startswith(("brain", "head")):
                self.heads += versions * (2 if path.name.startswith(LIFELIKE) else 1)
        for path in sorted(data.glob("scans/*.nii.gz")) if with_scans else ():
            volume = np.ascontiguousarray(eaad.read(path).data.T, np.float32)
            if not path.name.startswith(("cryoet", "synchrotron")):  # these stay noisy
                versions = [binned(volume, factors) for factors in ((2, 2, 2), (2, 3, 3))]
                self.real += [Signal(each, _own_noise(each) / 2) for each in versions] * 2

    def draw(
        self,
        rng: np.random.Generator,
        shape: Shape,
        thickness: float,
        head: bool = False,
        coarse: bool = False,
    ) -> Signal:
        """With slices `thickness` voxels apart. A `head` is a real one, and if `coarse` has large voxels."""
        if head:
            heads = [each for each in self.heads if (max(each.values.shape) <= 100) == coarse]
            source = heads[rng.integers(len(heads))]
        elif rng.random() < 0.5:
            source = self.real[rng.integers(len(self.real))]
        else:
            scene = self.scenes[rng.integers(len(self.scenes))]
            source = Signal(binned(scene, (2, 2, 2)) if rng.random() < 0.2 else scene)
        crops = [_crop(rng, source.values, shape, thickness) for _ in range(2)]
        values = max(crops, key=np.std) if rng.random() < 0.8 else crops[0]
        if not (spread := float(values.std())) > 2 * source.own_noise:
            return self.draw(rng, shape, thickness, head, coarse)
        values, own = (values - values.min()) / spread, source.own_noise / spread
        if rng.random() < 0.25:  # other contrasts between the same tissues
            knots = np.linspace(0, values.max(), 6)
            levels = rng.random(6) * knots[-1] if rng.random() < 0.5 else np.cumsum(rng.random(6))
            levels[0] *= not head
            steepest = np.abs(np.diff(levels)).max() / knots[1]
            values = np.interp(values, knots, levels - levels.min()).astype(np.float32)
            values, own = values / values.std(), own * steepest / values.std()
        elif rng.random() < 0.15 and not head:
            values = values.max() - values
        return Signal(values, own)


def binned(volume: np.ndarray, factors: tuple[int, ...]) -> np.ndarray:
    whole = volume[
        tuple(slice(size // each * each) for size, each in zip(volume.shape, factors, strict=True))
    ]
    cells = itertools.chain(*((size // each, each) for size, each in zip(whole.shape, factors, strict=True)))
    return whole.reshape(*cells).mean(axis=(1, 3, 5))


def sparse_scene(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """Spots and fibres on a level ground, as in microscopy and angiography."""
    volume = np.zeros(shape, np.float32)
    for _ in range(round(between(rng, 3, 40)) if rng.random() < 0.6 else 0):
        heading = rng.normal(size=3) + np.cumsum(rng.normal(0, between(rng, 0.02, 0.2), (200, 3)), axis=0)
        path = rng.random(3) * shape + np.cumsum(heading / np.linalg.norm(heading, axis=1)[:, None], 0) / 2
        np.add.at(volume, tuple((path.astype(int) % shape).T), between(rng, 0.05, 0.3))
    spots = round(between(rng, 5, 1500))
    np.add.at(volume, tuple((rng.random((spots, 3)) * shape).astype(int).T), rng.lognormal(0, 0.6, spots))
    volume = ndimage.gaussian_filter(volume, between(rng, 0.4, 1.8) * np.array([between(rng, 1, 2), 1, 1]))
    if rng.random() < 0.3:  # sharp and solid
        volume = np.clip((volume / np.quantile(volume, 0.99).clip(1e-9) - 0.5) * between(rng, 1, 50), 0, 1)
    return volume / max(volume.std(), 1e-9)


def layered_scene(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """Bent and broken layers with a band-limited profile, as in seismic data."""
    z, y, x = np.meshgrid(*map(np.arange, shape), indexing="ij", sparse=True)
    bends = ndimage.gaussian_filter(rng.normal(size=shape[1:]), between(rng, 5, 20), mode="wrap")
    depth = z + bends / bends.std() * between(rng, 0.5, 6) + rng.normal(0, 0.3) * x
    depth = depth + rng.normal(0, 4) * (rng.normal() * (x - 32) + y - 32 + rng.normal(0, 0.4) * z > 0)
    width = 8 * between(rng, 0.9, 4)
    trace = ndimage.gaussian_filter1d(rng.laplace(size=4096), width, order=2, mode="wrap")
    volume = np.interp(depth * 8 % 4096, np.arange(4096), trace)
    return volume / volume.std()


def _scenes(path: Path) -> np.ndarray:
    if not path.exists():
        rng = np.random.default_rng(0)
        makers = [lambda rng, shape: random_scene(rng, shape, 1)] * 16 + [sparse_scene] * 3 + [layered_scene]
        np.save(path, np.array([makers[n % 20](rng, SCENE_SHAPE) for n in range(SCENES)], np.float32))
    return np.load(path, mmap_mode="r")


def _crop(rng: np.random.Generator, volume: np.ndarray, shape: Shape, thickness: float) -> np.ndarray:
    volume = volume.transpose(rng.permutation(3))[tuple(np.s_[:: rng.choice((1, -1))] for _ in range(3))]
    step = round(thickness)
    places = []
    for size, wanted, apart in zip(volume.shape, shape, (step, 1, 1), strict=True):
        start = rng.integers(max(size - wanted * apart, 0) + 1)
        folded = (start + np.arange(wanted * apart)) % (2 * size)
        places.append(np.minimum(folded, 2 * size - 1 - folded))
    near = volume[:, places[1].min() : places[1].max() + 1, places[2].min() : places[2].max() + 1]
    slabs = near[places[0]].reshape(shape[0], step, *near.shape[1:])
    slices = slabs[:, : rng.integers(1, min(step, 5) + 1)].mean(axis=1)  # thick, or with gaps
    return slices[:, places[1] - places[1].min()][:, :, places[2] - places[2].min()]


def _own_noise(volume: np.ndarray) -> float:
    """A bound, from the finest detail of the brighter half."""
    finest = np.diff(np.diff(np.diff(volume, axis=0), axis=1), axis=2)[::2, ::2, ::2] / np.sqrt(8)
    bright = (volume[1:, 1:, 1:] > volume.mean())[::2, ::2, ::2]
    return float(1.3 * np.median(np.abs(finest[bright])))
