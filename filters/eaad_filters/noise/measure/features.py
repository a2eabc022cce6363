"""What the noise network is told of the cells. It is all ratios, so the data's scale and offset drop out."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from eaad_filters.noise.measure.arithmetic import Arithmetic
from eaad_filters.noise.measure.cells import BANDS, Cells
from eaad_filters.noise.measure.lattice import Lattice

_PARTS = 8
FEATURES, CONDITIONS, SHADES = BANDS + _PARTS + 9, 8, 16

_LEAST_ENERGY = 1e-8
"""In grey levels squared: what float32 and the transform's rounding leave of a constant window."""


class Features(NamedTuple):
    """The arrays are [cell, channel]. Logarithms are to base 2, of a standard deviation over `unit`."""

    values: Any
    live: Any
    roughness: Any
    """The logarithm of each cell's typical wave."""
    brightness: Any
    """That of its mean, above the volume's darkest voxel."""
    shade: Any
    """Its brightness on a scale from 0 to `SHADES` - 1."""
    blocks: Any
    """[block, frequency]: the energies from which the spectrum is read."""
    unit: float
    """The logarithm of the volume's typical wave, in grey levels."""


def features_of(cells: Cells) -> Features:
    """Some cell must be live."""
    live, voxels = cells.live.reshape(-1, 1), cells.voxels.reshape(cells.live.size, -1)
    energies, log2 = cells.energies.reshape(len(live), -1), Arithmetic().log2
    present = energies.any(axis=0)
    means = voxels.mean(axis=1, keepdims=True)
    centred = voxels - means
    logs = (
        log2(np.concatenate([energies, _variances_of_parts(cells.lattice, centred)], 1) + _LEAST_ENERGY) / 2
    )
    roughness = (logs[:, :BANDS] * present).sum(axis=1, keepdims=True) / np.float32(max(present.sum(), 1))
    logs = (logs - roughness).clip(-8, 8) * np.r_[present, [True] * _PARTS]
    unit = float(roughness[live].mean(dtype=float))
    lowest, highest = voxels.min(axis=1, keepdims=True), voxels.max(axis=1, keepdims=True)
    heights = (means - lowest[live].min()).clip(0)
    brightness = log2(heights + Arithmetic().exp2(roughness - 2)) - unit
    roughness -= unit
    squares = centred * centred
    variance = squares.mean(axis=1, keepdims=True) + _LEAST_ENERGY
    extras = [
        roughness.clip(-8, 8) / 2,
        brightness.clip(-6, 12) / 3 - 1,
        (brightness - roughness).clip(max=6) / 2 - 1,
        ((squares * centred).mean(axis=1, keepdims=True) / (variance * np.sqrt(variance))).clip(-3, 3),
        # Ties at either end show a mask, clipping, or a few counts.
        *(
            2 * np.sqrt((voxels == end).mean(1, np.float32, keepdims=True)) - 0.25
            for end in (lowest, highest)
        ),
    ]
    share = np.asarray(live, np.float32)
    around = Arithmetic().along(cells.lattice.blur(1), np.hstack([share, np.ones_like(share)]))
    dead = [1 - share, 2 - 2 * around[:, :1] / around[:, 1:], np.full_like(share, 1 - live.mean())]
    values = np.concatenate([np.concatenate([logs / 1.5, *extras], 1) * share, *dead], 1)
    shade = np.sqrt(heights / np.float32(np.quantile(heights[live], 0.998) + 1e-9)).clip(max=1) * (SHADES - 1)
    blocks = cells.blocks.reshape(-1, cells.blocks.shape[-1]) * np.float32(4**-unit)
    return Features(values, share, roughness * share, brightness.clip(-6, 12) * share, shade, blocks, unit)


def conditions(lattice: Lattice) -> np.ndarray:
    """What the network is told of the lattice."""
    slices = lattice.sizes[0]
    thin = [slices == 1, slices == 2, slices == 3, math.log(8 / min(slices, 8))]
    spacing = math.log(lattice.thickness), math.log(min(lattice.pitch, 9) / 4)
    return np.asarray(
        [[lattice.by_slice, *thin, *spacing, math.log(min(math.prod(lattice.shape) / 1500, 1)) / 2]],
        np.float32,
    )


def _variances_of_parts(lattice: Lattice, voxels: np.ndarray) -> np.ndarray:
    """In rising order. An edge leaves some parts of a cell calm, and noise leaves none."""
    shape = (1, 1, 4, 2, 2, 4) if lattice.by_slice else (2,) * 6
    parts = voxels.reshape(-1, *shape).transpose(2, 4, 6, 0, 1, 3, 5).reshape(-1, len(voxels), _PARTS)
    return np.sort(parts.var(axis=0, ddof=1), axis=1)
