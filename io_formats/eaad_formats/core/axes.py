"""Arrays whose axes are named by letters, slowest first, as in TIFF, Zarr and NumPy files."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eaad_formats.core.errors import Refusal, not_real, one_line
from eaad_formats.core.opened import check_shape, show_shape
from eaad_formats.core.volume import Header, SeriesAxis

_KINDS = {"T": "time", "C": "channel", "S": "rgb"}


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


def time_and_channel(header: Header, format: str) -> str:
    """The letter, T or C, of each series axis, for formats that have only these two."""
    kinds = [axis.kind for axis in header.series]
    if len(kinds) > 2:
        raise Refusal(f"{format} holds at most two axes beyond x, y and z. Use .nrrd.")
    if len(kinds) == 2:
        return "TC" if kinds[0] == "time" or kinds[1] in ("channel", "rgb") else "CT"
    return "".join("T" if kind in ("time", "list") else "C" for kind in kinds)
