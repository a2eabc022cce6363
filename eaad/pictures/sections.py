"""Slices of a volume, cut as its planes go by and turned the way that they are shown."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from eaad.errors import DataError, ParameterError
from eaad.volumes.grids import orientation
from eaad.volumes.sources import VolumeSource, frames_of
from eaad_formats import Header, Volume

Point = tuple[int, int, int]

OPPOSITE = dict(zip("LRPAIS", "RLAPSI", strict=True))
_UPRIGHTNESS = dict(zip("LRPAIS", (0, 0, 1, 1, 2, 2), strict=True))


@dataclass(frozen=True)
class Section:
    image: np.ndarray
    """float64, indexed [down, across] by the voxels' own indices."""
    normal: int
    index: int
    axes: tuple[int, int]
    """The volume's axes that run across and down."""
    steps: tuple[float, float]
    """A pixel's width and height."""
    unit: str | None = None
    towards: str | None = None
    """The anatomical sides that the two axes run towards, such as "LS"."""
    stride: int = 1
    """The image holds every so many z planes."""

    @property
    def name(self) -> str:
        return f"{'xyz'[self.normal]} = {self.index}"

    @property
    def size(self) -> tuple[float, float]:
        return self.image.shape[1] * self.steps[0], self.image.shape[0] * self.steps[1]

    @property
    def flips(self) -> tuple[bool, bool]:
        """Whether indices rise leftwards, and upwards. Right, front and top are shown right or up."""
        return (self.towards[0] in "LP", self.towards[1] in "AS") if self.towards else (False, False)

    @property
    def sides(self) -> tuple[str, str] | None:
        """The anatomical sides at the picture's right and top."""
        if not self.towards:
            return None
        across, down = self.towards[0], self.towards[1]
        return OPPOSITE[across] if self.flips[0] else across, down if self.flips[1] else OPPOSITE[down]

    def pixel(self, point: Point) -> tuple[int, int]:
        """The column and row of a voxel."""
        across, down = (point[axis] // (self.stride if axis == 2 else 1) for axis in self.axes)
        return across, down

    def minus(self, other: Section) -> Section:
        with np.errstate(invalid="ignore", over="ignore"):
            mine = other.image if other.axes == self.axes else other.image.T
            return replace(self, image=self.image - mine)


def chosen_point(header: Header, at: Sequence[int] | None = None) -> Point:
    """The voxel that the slices meet in; by default the middle one."""
    x, y, z = (size // 2 for size in header.shape[:3]) if at is None else at
    if not all(0 <= index < size for index, size in zip((x, y, z), header.shape, strict=False)):
        last = " ".join(str(size - 1) for size in header.shape[:3])
        raise ParameterError(f"voxel {x} {y} {z} is outside the volume, which runs from 0 0 0 to {last}")
    return x, y, z


def chosen_frame(source: VolumeSource, frame: int, planes: int) -> Iterator[np.ndarray]:
    """The blocks of one volume of a series."""
    if frame >= (frames := source.header.frames):
        raise DataError(f"{source.name} has no volume {frame}: the last is {frames - 1}")
    for index, blocks in enumerate(frames_of(source, planes, frames)):
        # The others are read too, so that a pipe is not broken and damage is noticed.
        yield from (block for block in blocks if index == frame)


def shown_normals(header: Header) -> list[int]:
    """The axes across which a slice has an area: three for a volume, one for an image."""
    flat = [axis for axis in (2, 1, 0) if header.shape[axis] == 1]
    return flat[:1] or [2, 1, 0]


def cut_sections(
    header: Header,
    blocks: Iterable[np.ndarray],
    at: Sequence[int] | None = None,
    normals: Sequence[int] | None = None,
) -> list[Section]:
    """Slices through a voxel, from the blocks [z, y, x] of one 3D volume."""
    point = x, y, z = chosen_point(header, at)
    pieces: list[list[np.ndarray]] = [[], [], []]
    done = 0
    for block in blocks:
        pieces[0].append(block[:, :, x].astype(np.float64))
        pieces[1].append(block[:, y].astype(np.float64))
        if done <= z < done + len(block):
            pieces[2].append(block[z - done].astype(np.float64))
        done += len(block)
    return [
        section_of(header, np.concatenate(pieces[normal]), normal, point[normal])
        for normal in normals or shown_normals(header)
    ]


def sections_of(
    volume: Volume, at: Sequence[int] | None = None, normals: Sequence[int] | None = None
) -> list[Section]:
    """`cut_sections` for a volume in memory; of a series, for the first."""
    return cut_sections(volume.header, [volume.data.T[volume.header.frame_index(0)]], at, normals)


def section_of(header: Header, image: np.ndarray, normal: int, index: int) -> Section:
    """`image` has the volume's other two axes, the later one first."""
    across, down = (axis for axis in range(3) if axis != normal)
    spacing = list(header.geometry.spacing or (1.0, 1.0, 0.5 if header.lattice == "bcc" else 1.0))
    stride = 2 if header.lattice == "bcc" and normal != 2 else 1  # only the even planes have sites in it
    image, spacing[2] = image[::stride], stride * spacing[2]
    sides = orientation(header.geometry)
    if sides and _UPRIGHTNESS[sides[across]] > _UPRIGHTNESS[sides[down]]:
        image, across, down = image.T, down, across
    towards = sides and sides[across] + sides[down]
    steps = spacing[across], spacing[down]
    return Section(image, normal, index, (across, down), steps, header.geometry.unit, towards, stride)
