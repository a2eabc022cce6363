"""Interleaves two Cartesian volumes as the sub-lattices of one BCC volume."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from eaad.errors import DataError
from eaad.volumes.grids import require_same_grid
from eaad.volumes.sources import VolumeSource
from eaad_formats import Header

# The wrong order must fit this many times worse before it is worth a warning.
_CLEARLY = 2


class Joined:
    """The second volume's sites lie half a voxel further along x, y and z than the first's."""

    streams = True

    def __init__(self, first: VolumeSource, second: VolumeSource) -> None:
        for each in (first, second):
            if each.header.lattice != "cc":
                raise DataError(f"{each.name} is a whole BCC volume already; join two Cartesian sub-lattices")
        _check_placement(first, second)
        self.name, self._parts = first.name, (first, second)
        header = first.header
        nx, ny, nz, *series = header.shape
        x, y, z = header.geometry.spacing or (1.0, 1.0, 1.0)
        self.header: Header = replace(
            header,
            shape=(nx, ny, 2 * nz, *series),
            dtype=np.result_type(header.dtype, second.header.dtype),
            geometry=replace(header.geometry, spacing=(x, y, z / 2)),
            lattice="bcc",
            native=None,
            scaling=None,
        )
        self._misfits = np.zeros(2)

    def blocks(self, planes: int) -> Iterator[np.ndarray]:
        # Two planes of each at least, to judge their order by.
        for even, odd in zip(*(each.blocks(max(planes // 2, 2)) for each in self._parts), strict=True):
            self._misfits += _misfit(even, odd), _misfit(odd, even)
            woven = np.stack([even, odd], axis=1).reshape(-1, *even.shape[1:])
            yield from (woven[z : z + planes] for z in range(0, len(woven), planes))

    @property
    def warnings(self) -> list[str]:
        """Known once the blocks have been read."""
        given, swapped = self._misfits
        first, second = (each.name for each in self._parts)
        text = f"the values fit far better the other way round: {second} first, then {first}."
        return [text] if given > _CLEARLY * swapped else []


def _misfit(even: np.ndarray, odd: np.ndarray) -> float:
    """How far the odd sites are from the mean of the eight even sites around each."""
    sides = slice(None, -1), slice(1, None)
    with np.errstate(invalid="ignore", over="ignore"):
        around = sum(even[corner] / np.float32(8) for corner in itertools.product(sides, repeat=3))
        distances = np.abs(around - odd[:-1, :-1, :-1])
        return float(np.sum(distances[np.isfinite(distances)], dtype=np.float64))


def _check_placement(first: VolumeSource, second: VolumeSource) -> None:
    """The second header may state its offset of half a voxel, or repeat the first's origin."""

    def fits(voxels: float) -> bool:
        x, y, z, _ = (first.header.geometry.affine @ (voxels, voxels, voxels, 1)).tolist()
        moved = replace(first.header, geometry=replace(first.header.geometry, origin=(x, y, z)))
        try:
            require_same_grid(first.name, moved, second.name, second.header)
        except DataError:
            return False
        return True

    if fits(0.5):
        return
    if fits(-0.5):
        raise DataError(f"{second.name} starts half a voxel before {first.name}; name it first")
    require_same_grid(first.name, first.header, second.name, second.header)
