"""Reading and writing from Python."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

import eaad_formats
from eaad.errors import ParameterError
from eaad.volumes.casting import Caster, output_type
from eaad.volumes.sources import ArraySource, VolumeSource, as_volume, planes_per_block
from eaad_formats import Header, ReadOptions, Volume


def read(
    path: str | os.PathLike[str],
    *,
    shape: Sequence[int] | None = None,
    raw_dtype: str | None = None,
    endian: Literal["big", "little"] | None = None,
    offset: int | None = None,
    series: str | None = None,
    axes: str | None = None,
    line_bytes: tuple[int, int] | None = None,
    gaps: Literal["empty", "interpolate"] | None = None,
) -> Volume:
    """Read a volume in any supported format. Its `data` is indexed [x, y, z, ...] and holds the true values,
    after any slope and intercept.

    Args:
        path: A file, a folder of slices, or "-" for standard input.
        shape, raw_dtype, endian, offset: The layout of a raw file whose name does not give it.
        series: Which volume to take from a folder or file that holds several.
        axes: What a TIFF, npy, Zarr, HDF5 or MRC file's axes are, slowest first, such as "ZYX".
        line_bytes: Where SEG-Y trace headers hold the inline and crossline numbers.
        gaps: Take a DICOM series with missing slices whole, with NaN or interpolated planes in their place.

    Raises:
        VolumeFileError: The file is missing, damaged, or holds no volume.

    Examples:
        >>> eaad.write("head.nii.gz", eaad.phantom("head", (20, 24, 16)), spacing=(1, 1, 2))
        >>> volume = eaad.read("head.nii.gz")
        >>> volume.data.shape, volume.spacing
        ((20, 24, 16), (1.0, 1.0, 2.0))
    """
    options = ReadOptions(
        tuple(shape) if shape else None, raw_dtype, endian, offset, series, axes, line_bytes, gaps
    )
    with eaad_formats.open_volume(path, options) as source:
        warn(source.warnings)
        return source.volume()


def write(
    path: str | os.PathLike[str],
    volume: Volume | np.ndarray | Any,
    *,
    spacing: Sequence[float] | None = None,
    dtype: DTypeLike = "same",
    compress: bool = False,
    zarr_version: int | None = None,
    format: Literal["dicom", "tiff-slices"] | None = None,
    pack: DTypeLike | None = None,
    force: bool = False,
) -> None:
    """Write a volume, whole or not at all, in the format that the suffix names.

    The .json, .bval and .bvec files that lay beside a volume when it was read are written beside it again.

    Args:
        path: The file, or with `format` the folder.
        volume: A `Volume`, an image of nibabel or SimpleITK, or an array indexed [x, y, z, ...].
        spacing: The voxel size, in place of the volume's own.
        dtype: Another storage type. Values are rounded and clipped, with a warning that counts them.
        compress: Compress NRRD, MetaImage, TIFF or HDF5.
        zarr_version: 2 or 3; by default that of a Zarr source, or else 3.
        format: Write a folder. DICOM needs a volume that was read from DICOM, and keeps its identifiers.
        pack: For NIfTI, a type such as "int16" to store with a slope and an intercept, so that nothing clips.
        force: Replace an existing file.

    Raises:
        VolumeFileError: The file exists or cannot be written.

    Examples:
        >>> import numpy as np
        >>> eaad.write("stack.tif", np.full((8, 6, 4), 99.7), dtype="uint8")
        >>> int(eaad.read("stack.tif").data.max())
        100
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError("eaad.write takes the path first, then the volume")
    packed = None if pack is None else output_type(pack, np.dtype(float)).name
    destination = Destination(path, force, compress, zarr_version, format, packed)
    warn(destination.copy(ArraySource(as_volume(volume, spacing, allow_complex=True), "the volume"), dtype))


@dataclass(frozen=True)
class Destination:
    """Where a volume goes, and how it is stored."""

    path: str | os.PathLike[str]
    force: bool = False
    compress: bool = False
    zarr_version: int | None = None
    format: str | None = None
    pack: str | None = None

    @property
    def options(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "path"}

    def check(self, header: Header | None = None) -> Destination:
        """Raise now what can be known to go wrong later."""
        eaad_formats.check_output(self.path, header, **self.options)
        return self

    def write(self, header: Header, blocks: Iterable[np.ndarray]) -> tuple[str, ...]:
        """Gives the warnings."""
        return eaad_formats.write_blocks(self.path, header, blocks, **self.options)

    def copy(self, source: VolumeSource, dtype: DTypeLike = "same") -> list[str]:
        """Stream a volume here, and give the warnings."""
        cast, same = (
            Caster(output_type(dtype, source.header.dtype)),
            isinstance(dtype, str) and dtype == "same",
        )
        require_one_rounding(dtype, self.pack)
        header = source.header if same else retyped(source.header, cast.dtype)
        return [*self.write(header, map(cast, source.blocks(planes_per_block(header)))), *cast.warnings]


def require_one_rounding(dtype: DTypeLike, pack: str | None) -> None:
    if pack and output_type(dtype, np.dtype(float)).kind != "f":
        raise ParameterError("--dtype would round and clip before --pack could fit the values; give only one")


def retyped(header: Header, dtype: np.dtype) -> Header:
    return replace(header, dtype=dtype, scaling=None)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=3)
