"""Resamples between the CC and the BCC lattice, keeping the first site and the density of the samples."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from eaad.errors import DataError
from eaad.volumes.grids import grid_of
from eaad.volumes.sources import VolumeSource
from eaad_filters.calculus.bcc import SITE_VOLUME
from eaad_filters.compiler.fields import INSIDE
from eaad_filters.core.blocks import runs
from eaad_filters.core.grid import Grid
from eaad_filters.core.threads import Threads
from eaad_filters.lattices.splines.spline import Spline, site_positions
from eaad_filters.solver.greyscale import INPUT, enter_grey_levels
from eaad_filters.solver.memory_scene import MemoryScene
from eaad_formats import Header

CC_SHAPE = "eaad_cc_shape"
"""The header field that remembers the CC grid, which rounding would otherwise lose on the way back."""

_VOXEL = SITE_VOLUME ** (1 / 3)  # in BCC lattice units, of which a cell has two
_PER_VOXEL = np.array([_VOXEL / 2, _VOXEL / 2, _VOXEL])


class Resampled:
    """A source on the other lattice. It holds one 3D volume in memory at a time."""

    streams = False

    def __init__(self, source: VolumeSource, lattice: Literal["cc", "bcc"], threads: int = 1) -> None:
        if min(source.header.shape[:3]) < 2:
            raise DataError(f"{source.name}: the BCC lattice needs at least two samples along each axis")
        self.name, self._source, self._threads = source.name, source, threads
        self.header = _on_lattice(source.header, lattice)

    def blocks(self, planes: int) -> Iterator[np.ndarray]:
        """Floats, whatever the header's type: the caller rounds them."""
        for data in self._source.blocks(self._source.header.shape[2]):
            yield from self._resample(data, planes)

    def _resample(self, data: np.ndarray, planes: int) -> Iterator[np.ndarray]:
        source, target = grid_of(self._source.header), grid_of(self.header)
        scene = MemoryScene(source, self._threads, **{INPUT: data})
        scale, spline = enter_grey_levels(scene), Spline(scene)
        to_source = _VOXEL if source.lattice == "bcc" else 1 / _VOXEL

        def resample(run: range) -> np.ndarray:
            positions = site_positions(target, run) * to_source
            values = scale.low + scale.step * spline.values(positions)
            if INSIDE.name in scene:
                nearest = data[_nearest_site(source, positions)]
                np.copyto(values, nearest, where=~np.isfinite(nearest))
            return values

        return Threads(self._threads).map(resample, runs(range(target.shape[2]), planes))


def _nearest_site(grid: Grid, positions: np.ndarray) -> tuple[np.ndarray, ...]:
    """Array indices z, y and x."""
    last = np.subtract(grid.shape, 1)
    if grid.lattice == "cc":
        index = np.rint(positions).clip(0, last)
    else:
        even, odd = (
            2 * np.rint((positions - p) / 2).clip(0, (*last[:2], (last[2] - p) // 2)) + p for p in (0, 1)
        )
        is_even = np.sum((even - positions) ** 2 - (odd - positions) ** 2, axis=-1, keepdims=True) <= 0
        index = np.where(is_even, even, odd) // (2, 2, 1)
    return tuple(np.moveaxis(index.astype(np.intp), -1, 0)[::-1])


def _bcc_shape(cc_shape: Sequence[int]) -> tuple[int, ...]:
    x, y, z = (round(size * _VOXEL / 2) for size in cc_shape)
    return x, y, 2 * z


def _cc_shape(header: Header) -> tuple[int, ...]:
    words = header.fields.get(CC_SHAPE, "").split()
    if len(words) == 3 and all(word.isdecimal() and len(word) < 10 for word in words):
        remembered = tuple(map(int, words))
        if _bcc_shape(remembered) == header.shape[:3]:  # not after a crop
            return remembered
    return tuple(max(round(size), 2) for size in (header.shape[:3] / _PER_VOXEL).tolist())


def _on_lattice(header: Header, lattice: Literal["cc", "bcc"]) -> Header:
    fields = {key: text for key, text in header.fields.items() if key != CC_SHAPE}
    if lattice == "bcc":
        fields[CC_SHAPE] = " ".join(map(str, header.shape[:3]))
    shape = _bcc_shape(header.shape[:3]) if lattice == "bcc" else _cc_shape(header)
    geometry = header.geometry
    if geometry.spacing:
        steps = geometry.spacing / _PER_VOXEL if lattice == "bcc" else geometry.spacing * _PER_VOXEL
        # The way back drops the last digits, so that a spacing of 0.9 returns as 0.9.
        x, y, z = (float(step) if lattice == "bcc" else float(f"{step:.14g}") for step in steps)
        geometry = replace(geometry, spacing=(x, y, z))
    shape = *shape, *header.shape[3:]
    return replace(
        header, shape=shape, geometry=geometry, lattice=lattice, fields=fields, native=None, scaling=None
    )
