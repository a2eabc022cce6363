"""The one volume type: voxels, and everything a file says about them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

Vector = tuple[float, float, float]


@dataclass(frozen=True)
class Geometry:
    """Where the voxels are. What a file does not state is `None`, and is never invented."""

    spacing: Vector | None = None
    """Distance between neighbouring voxels along x, y and z."""
    origin: Vector | None = None
    """World position of the first voxel's centre."""
    directions: tuple[Vector, Vector, Vector] | None = None
    """World unit vectors of the x, y and z axes."""
    space: Literal["RAS"] | None = None
    """Anatomical coordinates are always held as RAS, whatever the file used."""
    unit: str | None = None
    """Length unit of spacing and origin: "m", "mm", "um", "nm", "angstrom", or the file's own word."""

    @property
    def affine(self) -> np.ndarray:
        """The 4×4 matrix from voxel index to world position, with neutral values for what is unknown."""
        matrix = np.eye(4)
        matrix[:3, :3] = np.transpose(self.directions or np.eye(3)) * (self.spacing or 1.0)
        matrix[:3, 3] = self.origin or 0.0
        return matrix


@dataclass(frozen=True)
class SeriesAxis:
    """An axis beyond x, y and z."""

    kind: str = "list"
    """One of "time", "channel", "rgb", "vector", "list", or the file's own word."""
    step: float | None = None
    unit: str | None = None


@dataclass(frozen=True)
class Scaling:
    """How a file packed its real values: stored · slope + intercept."""

    dtype: np.dtype
    slope: float
    intercept: float


@dataclass(frozen=True)
class Companion:
    """A file that lay beside the volume, and is written beside it again."""

    suffix: str
    content: bytes
    frames: int | None
    """The length of the series, if it has an entry for each volume."""


@dataclass(frozen=True)
class Header:
    """All that is known about a volume without its voxels."""

    shape: tuple[int, ...]
    """x, y, z, then the series axes. A 2D image has one z slice."""
    dtype: np.dtype
    """The type of the real values, after any slope and intercept, in native byte order."""
    geometry: Geometry = Geometry()
    """The voxels' size and place."""
    series: tuple[SeriesAxis, ...] = ()
    """The `kind`, `step` and `unit` of each axis beyond x, y and z."""
    lattice: Literal["cc", "bcc"] = "cc"
    """On "bcc" the odd z slices are shifted by half a voxel in x and y."""
    history: tuple[str, ...] = ()
    """One line for each eaad command that made this volume, oldest first."""
    fields: Mapping[str, str] = field(default_factory=dict)
    """Free key/value text, carried to every format that has room for it."""
    native: Any = field(default=None, repr=False, compare=False)
    """What only the source's own format can store again, such as NIfTI's codes and extensions."""
    scaling: Scaling | None = field(default=None, compare=False)
    """NIfTI packs the values this way again if that changes none. Set it to None to get `dtype` on disk."""
    companions: tuple[Companion, ...] = field(default=(), repr=False, compare=False)
    """Its .json, .bval and .bvec files."""
    padding: tuple[float, float] | None = field(default=None, compare=False)
    """The least and the greatest value that mark a voxel as no part of the image, as DICOM may state."""
    read_from: tuple[str, str] = field(default=("", ""), repr=False, compare=False)
    """The name of the file, and its format. They may tell which instrument made it."""

    @property
    def frames(self) -> int:
        """How many 3D volumes the series holds."""
        return math.prod(self.shape[3:])

    def frame_index(self, frame: int) -> tuple[int, ...]:
        """Where a frame is in `data.T`. The first series axis counts fastest."""
        return tuple(int(index) for index in np.unravel_index(frame, self.shape[:2:-1]))


@dataclass(frozen=True, eq=False)
class Volume:
    """Voxels indexed `data[x, y, z]` or `data[x, y, z, t]`, with their header.

    Examples:
        >>> import numpy as np
        >>> volume = eaad.Volume.from_array(np.ones((8, 6, 4)), spacing=(0.5, 0.5, 2.0))
        >>> doubled = volume.with_data(2 * volume.data)
        >>> doubled.spacing, doubled.header.frames
        ((0.5, 0.5, 2.0), 1)
    """

    data: np.ndarray
    """The true values, after any slope and intercept."""
    header: Header
    """The geometry, and all else that the file said."""

    @property
    def spacing(self) -> Vector:
        """Voxel size along x, y and z; 1 where the file gives none."""
        return self.header.geometry.spacing or (1.0, 1.0, 1.0)

    def blocks(self, planes: int) -> Iterator[np.ndarray]:
        """Views [z, y, x] of at most that many planes, frame after frame."""
        for frame in range(self.header.frames):
            whole = self.data.T[self.header.frame_index(frame)]
            yield from (whole[z : z + planes] for z in range(0, len(whole), planes))

    def with_data(self, data: np.ndarray, history: str | None = None) -> Volume:
        """Other voxels on the same grid, with an optional line added to the history."""
        lines = (*self.header.history, history) if history else self.header.history
        return Volume(data, replace(self.header, shape=data.shape, dtype=data.dtype, history=lines))

    @classmethod
    def from_array(cls, data: np.ndarray, spacing: Vector | None = None) -> Volume:
        """Wrap an array indexed [x, y], [x, y, z] or [x, y, z, ...]."""
        data = data[:, :, np.newaxis] if data.ndim == 2 else data
        series = (SeriesAxis(),) * (data.ndim - 3)
        return cls(data, Header(data.shape, data.dtype, Geometry(spacing), series))
