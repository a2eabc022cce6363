"""Arrays whose axes are named by letters, slowest first, as in TIFF, Zarr and NumPy files."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from eaad_formats.core.errors import Refusal, not_real, one_line
from eaad_formats.core.opened import check_shape, show_shape
from eaad_formats.core.space import unit_name, valid_spacing
from eaad_formats.core.volume import Geometry, Header, SeriesAxis

_JITTER = 0.25
_KINDS = {"T": "time", "C": "channel", "S": "rgb"}
_LETTERS = {"x": "X", "y": "Y", "z": "Z", "t": "T", "time": "T", "c": "C", "channel": "C"}


def voxel_type(dtype: np.dtype) -> np.dtype:
    """The type that an array's values are handed out in."""
    if dtype.kind == "c":
        raise not_real("complex voxels")
    if dtype.kind not in "biuf" or dtype.itemsize > 8:
        raise Refusal(f"it holds values of the type {one_line(dtype, 60)}. Save it as integers or floats.")
    return np.dtype("uint8" if dtype.kind == "b" else dtype.name)


@dataclass(frozen=True)
class NamedAxes:
    letters: str
    sizes: tuple[int, ...]

    @classmethod
    def of(cls, sizes: Sequence[int], letters: str | None = None, chosen: str | None = None) -> NamedAxes:
        """The user's choice beats the file's letters. With neither, the last axis is x."""
        check_shape(sizes)
        if chosen is None:
            return cls(letters or "ZYX".rjust(len(sizes), "Q")[-len(sizes) :], tuple(sizes))
        chosen = chosen.upper()
        if len(chosen) != len(sizes) or len(set(chosen)) != len(chosen) or not set(chosen) <= set("XYZTCSQ"):
            raise Refusal(
                f"--axes {one_line(chosen)} does not fit its {show_shape(sizes)} array. "
                "Give each axis, in that order, one of X, Y, Z, T (time) and C (channel)."
            )
        return cls(chosen, tuple(sizes))

    @classmethod
    def usual(cls, header: Header) -> NamedAxes:
        """The header's axes in reverse, so that x comes last."""
        letters = "".join({"time": "T", "channel": "C"}.get(axis.kind, "Q") for axis in header.series)
        return cls(f"XYZ{letters}"[::-1], header.shape[::-1])

    @property
    def spatial(self) -> list[int]:
        """Where x, y and z are; -1 for one that is absent."""
        return [self.letters.rfind(letter) for letter in "XYZ"]

    @property
    def others(self) -> list[int]:
        """The series axes, fastest first. Those of length one say nothing and are dropped."""
        spatial = self.spatial
        return [axis for axis in range(len(self.sizes))[::-1] if axis not in spatial and self.sizes[axis] > 1]

    @property
    def order(self) -> list[int]:
        """All axes in the order x, y, z, series, dropped."""
        kept = [axis for axis in self.spatial if axis >= 0] + self.others
        return kept + [axis for axis in range(len(self.sizes)) if axis not in kept]

    def header(self, dtype: np.dtype) -> Header:
        shape = tuple(self.sizes[axis] if axis >= 0 else 1 for axis in self.spatial + self.others)
        series = tuple(SeriesAxis(_KINDS.get(self.letters[axis], "list")) for axis in self.others)
        return Header(shape, voxel_type(dtype), series=series)

    def frame_position(self, frame: int) -> list[int]:
        """The array index of a frame's first voxel."""
        position = [0] * len(self.sizes)
        for axis in self.others:
            frame, position[axis] = divmod(frame, self.sizes[axis])
        return position

    def index(self, frame: int, z0: int, z1: int) -> tuple[slice, ...]:
        """What selects planes z0 to z1 - 1 of a frame, keeping every axis."""
        index = [slice(at, at + 1) for at in self.frame_position(frame)]
        for axis, extent in zip(self.spatial, (slice(None), slice(None), slice(z0, z1)), strict=True):
            if axis >= 0:
                index[axis] = extent
        return tuple(index)

    def to_planes(self, selected: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """What `index` selected, as a C array [z, y, x]."""
        shape = [self.sizes[axis] if axis >= 0 else 1 for axis in self.spatial[1::-1]]
        return np.ascontiguousarray(selected.transpose(self.order[::-1]), dtype).reshape(-1, *shape)

    def from_planes(self, planes: np.ndarray) -> np.ndarray:
        """The reverse of `to_planes`."""
        lengths = [size for size, axis in zip(planes.shape, self.spatial[::-1], strict=True) if axis >= 0]
        padded = planes.reshape(*[1] * (len(self.sizes) - len(lengths)), *lengths)
        return padded.transpose(np.argsort(self.order[::-1]))

    def position(self, plane: int) -> list[int]:
        """The array index of a plane's first voxel. Planes are counted through all frames."""
        z_axis = self.spatial[2]
        frame, z = divmod(plane, self.sizes[z_axis] if z_axis >= 0 else 1)
        position = self.frame_position(frame)
        if z_axis >= 0:
            position[z_axis] = z
        return position


def letters_by_name(names: Sequence[object]) -> str | None:
    """From axis names such as "x" or "time", if x and y are among them."""
    words = [str(name).lower() for name in names]
    known = _LETTERS | ({} if "z" in words else dict.fromkeys(("depth", "slice", "plane", "section"), "Z"))
    letters = "".join(known.get(word, "Q") for word in words)
    return letters if "X" in letters and "Y" in letters else None


def calibrated(header: Header, steps: Sequence[float], unit: str | None, warnings: list[str]) -> Header:
    """With the spacing along x, y and z, of which any may be NaN."""
    spacing = valid_spacing([float(f"{step:.12g}") for step in steps], header.shape, warnings)
    return replace(header, geometry=Geometry(spacing, unit=unit if spacing else None))


def timed(header: Header, step: float, unit: str | None) -> Header:
    """With the step of its time axis, if there is one and the step is usable."""
    if not 0 < step < math.inf:
        return header
    series = (
        replace(a, step=float(f"{step:.12g}"), unit=unit_name(unit)) if a.kind == "time" else a
        for a in header.series
    )
    return replace(header, series=tuple(series))


def timed_by(header: Header, seconds: Sequence[float], warnings: list[str]) -> Header:
    """With the step between these time points, unless it has one. A clock's jitter is averaged out."""
    if len(seconds) < 2 or not any(axis.kind == "time" and not axis.step for axis in header.series):
        return header
    steps = np.diff(seconds)
    if not steps.mean() > 0:
        return header
    if np.abs(steps - steps.mean()).max() > _JITTER * steps.mean():
        warnings.append(
            f"its time points are {steps.min():.4g} to {steps.max():.4g} s apart, so it has no time step."
        )
        return header
    return timed(header, float(f"{steps.mean():.6g}"), "s")


def folded(header: Header) -> Header:
    """With neighbouring axes of colours and channels as one, which keeps the order of the frames."""
    series: list[SeriesAxis] = []
    sizes: list[int] = []
    for axis, size in zip(header.series, header.shape[3:], strict=True):
        if series and {series[-1].kind, axis.kind} <= {"rgb", "channel", "vector"}:
            series[-1], sizes[-1] = SeriesAxis("channel"), sizes[-1] * size
        else:
            series.append(axis)
            sizes.append(size)
    return replace(header, shape=(*header.shape[:3], *sizes), series=tuple(series))


def time_and_channel(header: Header, format: str) -> str:
    """The letter, T or C, of each series axis of `folded(header)`, for formats that have only these two."""
    kinds = [axis.kind for axis in folded(header).series]
    if len(kinds) > 2:
        raise Refusal(f"{format} holds at most two axes beyond x, y and z. Use .nrrd.")
    if len(kinds) == 2:
        return "TC" if kinds[0] == "time" or kinds[1] in ("channel", "rgb") else "CT"
    return "".join("T" if kind in ("time", "list") else "C" for kind in kinds)
