"""What the noise network learns from. An example depends on its number alone, and is kept on disk."""

from __future__ import annotations

import os
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.training.corruption import Corrupted, corrupted, lookalike
from benchmarks.training.scenes import Shape, between
from benchmarks.training.signals import Signals
from benchmarks.training.spectra import spectrum_of
from eaad_filters.core.grid import Grid
from eaad_filters.noise.measure.cells import look_at_cells, voxels_of_cells
from eaad_filters.noise.measure.features import Features, features_of
from eaad_filters.noise.measure.lattice import Lattice
from eaad_filters.noise.model.spectrum import LEAST_VARIANCE
from eaad_filters.solver.memory_scene import MemoryScene

_EVERY = 6
"""One example in so many is a lookalike."""


@dataclass(frozen=True)
class Example:
    """Levels are as in `Features`."""

    lattice: Lattice
    seen: Features
    levels: np.ndarray
    explained: np.ndarray
    """The part of the levels that is not left to the map: the curve, and slices within a cell."""
    quiet: np.ndarray
    spectrum: np.ndarray
    noisy: bool
    grows: bool | None
    """None where that hardly shows."""
    rounded: bool


class Examples:
    def __init__(self, data: Path, work: Path, held_out: bool = False) -> None:
        """Those that are `held_out` have other seeds, other scenes and other real volumes."""
        self._signals, self._held_out = Signals(data, work, held_out=held_out), held_out
        self._folder = work / ("validation" if held_out else "examples")
        self._folder.mkdir(exist_ok=True)

    def __getitem__(self, number: int) -> Example:
        if not (path := self._folder / str(number)).exists():
            rng = np.random.default_rng([number, self._held_out])
            example = _example(self._signals, corrupted if number % _EVERY else lookalike, rng)
            (partial := path.with_suffix(f".{os.getpid()}")).write_bytes(pickle.dumps(example))
            partial.replace(path)
        return pickle.loads(path.read_bytes())


def _geometry(rng: np.random.Generator) -> tuple[Shape, float, float]:
    """A shape, the thickness of its slices, and the pitch of its cells."""
    kind = rng.choice(6, p=[0.33, 0.17, 0.1, 0.06, 0.24, 0.1])
    slices = [
        4 * rng.integers(4, 12),
        4 * rng.integers(10, 17),
        1,
        rng.integers(2, 5),
        rng.integers(5, 16),
        4 * rng.integers(4, 8),
    ][kind]
    thick = slices > 1 and rng.random() < (0.25, 0.2, 0, 0.65, 0.65, 1)[kind]
    thickness = (
        between(rng, *[(1.2, 1.99), (1.2, 5), (1, 1), (1.3, 20), (1.3, 20), (2, 8)][kind]) if thick else 1
    )
    side = between(rng, *[(36, 60), (64, 96), (48, 200), (40, 128), (40, 112), (40, 72)][kind])
    if rng.random() < 0.05:
        side = between(rng, 10, 32)
    rows, columns = (max(4 * round(side * each / 4), 8) for each in np.exp(rng.normal(0, 0.15, 2)))
    return (int(slices), rows, columns), thickness, between(rng, 900, 2400)


def _example(signals: Signals, corrupt: Callable[..., Corrupted], rng: np.random.Generator) -> Example:
    shape, thickness, cells_at_most = _geometry(rng)
    found = corrupt(rng, signals, shape, thickness)
    kept = np.ones(shape, bool) if found.kept is None else found.kept
    values = found.values * kept
    if rng.random() < 0.08:  # the darkest value may be a stray one
        values.flat[rng.integers(values.size, size=3)] -= between(rng, 0.01, 1) * np.ptp(values)
    unit = 255 / max(float(np.ptp(values)), 1e-9)
    # A file may not state the spacing, and any axis of a cube may have been the slices'.
    stated = thickness if rng.random() < 0.8 else 1
    order = rng.permutation(3) if stated == 1 and shape[0] > 15 and rng.random() < 0.3 else np.arange(3)
    values = np.ascontiguousarray(np.float32((values - values.min()) * unit).transpose(order))
    box, spacing = [*map(range, values.shape)], [(stated, 1, 1)[axis] for axis in order]
    lattices = (Lattice.over(box, spacing, 4 * 1.05**step) for step in range(99))
    lattice = next(each for each in lattices if np.prod(each.shape) <= cells_at_most)
    cells = look_at_cells(
        MemoryScene(Grid(values.shape[::-1]), u=values), lattice, ["u"], lambda block: block["u"]
    )
    if cells.live.sum() < 8:
        return _example(signals, corrupt, rng)
    seen = features_of(cells)

    def mean(volume: np.ndarray | float) -> np.ndarray:
        """Over each cell's kept voxels."""
        if not np.ndim(volume):
            return np.full(len(seen.live), volume, np.float32)
        turned = np.float32(volume * kept).transpose(order)
        return voxels_of_cells(lattice, turned, 0, slice(None)).mean(axis=-1).ravel() / share

    share = voxels_of_cells(lattice, kept.transpose(order), 0, slice(None)).mean(axis=-1).ravel().clip(1e-6)
    variance = np.square(found.strength * found.curve)
    levels = np.log2(mean(variance + np.square(found.extra)).clip(1e-12)) / 2 + np.log2(unit) - seen.unit
    curve = np.zeros_like(levels)
    if np.ndim(found.curve):
        curve = levels - np.log2(mean(np.square(found.strength)).clip(1e-12)) / 2
        curve -= curve[cells.live.ravel()].mean()
    slices = 0 if lattice.by_slice else np.log2(mean(np.square(found.slices)).clip(1e-12)) / 2
    rise = curve[cells.live.ravel()].std()
    spectrum = lattice.as_in_lattice(_spectrum(found, kept, variance).transpose(order))
    return Example(
        lattice,
        _compact(seen),
        *(np.float16(each).reshape(-1, 1) for each in (levels, curve + slices, mean(found.quiet), spectrum)),
        found.noisy,
        None if 0.02 < rise < 0.1 or not found.noisy else bool(rise > 0.02),
        bool(np.any(found.extra)),
    )


def _spectrum(found: Corrupted, kept: np.ndarray, variance: np.ndarray) -> np.ndarray:
    own = spectrum_of(np.float32(found.noise)).variances
    if np.std(own) < 2.2 * np.sqrt(own.size / found.noise.size):  # white, but for chance
        own = np.ones_like(own)
    extra = np.median((np.square(found.extra) / variance.clip(1e-12))[kept][::11]) if kept.any() else 0
    return np.log2(((own / own.mean() + extra) / (1 + extra)).clip(LEAST_VARIANCE))


def _compact(seen: Features) -> Features:
    """In half the room. The blocks are kept as roots, whose range is narrower."""
    roots = np.sqrt(seen.blocks).clip(max=6e4)
    return seen._replace(values=np.float16(seen.values), blocks=np.float16(roots))
