"""A quick test, on a few thousand voxels, of whether a run took away more than the input's noise."""

from __future__ import annotations

import math

import numpy as np

from eaad_filters.compiler.fields import GREY_LIMIT, INSIDE, U
from eaad_filters.core.blocks import Block, Probe
from eaad_filters.solver.greyscale import INPUT, GreyScale
from eaad_filters.solver.scene import Scene

CLEARLY = 1.2
"""Above this ratio, what was lost beside the noise is over two thirds of the noise's size."""

_PLANES, _SIDE = 6, 40
_LAGS = 1, 2
_LEAST_VOXELS = 500
_MEDIAN_SQUARE = 0.455  # of a standard normal variable
_RIPPLE = np.outer([1, -2, 1], [1, -2, 1]).ravel() / 6


def removed_over_noise(scene: Scene, scale: GreyScale) -> float | None:
    """The root mean square of the change, over that of the input's finest ripples. None if too few are seen.

    Ripples from voxel to voxel count in full, so that impulses do. Those over two voxels show noise that
    neighbours share, and count by their median, as they also hold edges. Constant padding is left out.
    """
    nx, ny, nz = scene.grid.shape
    reach = max(_LAGS)
    if min(nx, ny) <= 2 * reach:
        return None
    rows, columns = (np.arange(reach, size - reach, math.ceil(size / _SIDE)) for size in (ny, nx))
    around = np.add.outer([-nx, 0, nx], [-1, 0, 1]).ravel()
    places = np.multiply.outer(_LAGS, around)[..., None] + np.add.outer(rows * nx, columns).ravel()

    def measure(block: Block, planes: range) -> np.ndarray:
        near = places[..., block[INSIDE.name].take(places).all(axis=(0, 1))] if scene.inside else places
        with np.errstate(all="ignore"):  # a hot voxel may lie beyond all grey levels
            grey = block[INPUT].take(near) / np.float64(scale.step) - scale.low / scale.step
            found = np.array(
                [block[U.name].take(near[0, 4]) - grey[0, 4], *(grey * _RIPPLE[:, None]).sum(axis=1)]
            )
        return found[:, (grey[0] != grey[0, 4]).any(axis=0) & (np.abs(grey) < GREY_LIMIT).all(axis=(0, 1))]

    planes = sorted({(2 * k + 1) * nz // (2 * _PLANES) for k in range(_PLANES)})
    parts = scene.scan(Probe([INPUT, U.name, *scene.inside], measure), [range(z, z + 1) for z in planes])
    change, fine, coarse = np.concatenate(list(parts), axis=1) ** 2
    if len(change) < _LEAST_VOXELS:
        return None
    noise = max(fine.mean(), np.sort(coarse)[len(coarse) // 2] / _MEDIAN_SQUARE)
    return round(math.sqrt(change.mean() / noise), 2) if noise else None
