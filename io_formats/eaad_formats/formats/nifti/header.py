"""The NIfTI-1 and NIfTI-2 records and their two transforms.

They are coded here because importing nibabel takes longer than reading, or writing, a whole brain volume.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from eaad_formats.core.space import decimal
from eaad_formats.core.volume import Header, SeriesAxis


def _record(text: str) -> np.dtype:
    return np.dtype([tuple(item.split(":")) for item in text.split()]).newbyteorder("<")


NIFTI1 = _record(
    """sizeof_hdr:i4 unused:S34 regular:S1 dim_info:u1 dim:(8,)i2 intent_p:(3,)f4 intent_code:i2 datatype:i2
    bitpix:i2 slice_start:i2 pixdim:(8,)f4 vox_offset:f4 scl_slope:f4 scl_inter:f4 slice_end:i2 slice_code:u1
    xyzt_units:u1 cal_max:f4 cal_min:f4 slice_duration:f4 toffset:f4 glmax:i4 glmin:i4 descrip:S80
    aux_file:S24 qform_code:i2 sform_code:i2 quatern:(3,)f4 qoffset:(3,)f4 srow:(3,4)f4 intent_name:S16
    magic:S4"""
)
NIFTI2 = _record(
    """sizeof_hdr:i4 magic:S8 datatype:i2 bitpix:i2 dim:(8,)i8 intent_p:(3,)f8 pixdim:(8,)f8 vox_offset:i8
    scl_slope:f8 scl_inter:f8 cal_max:f8 cal_min:f8 slice_duration:f8 toffset:f8 slice_start:i8 slice_end:i8
    descrip:S80 aux_file:S24 qform_code:i4 sform_code:i4 quatern:(3,)f8 qoffset:(3,)f8 srow:(3,4)f8
    slice_code:i4 xyzt_units:i4 intent_code:i4 intent_name:S16 dim_info:u1 unused:S15"""
)
TYPES = {
    **{2: "uint8", 4: "int16", 8: "int32", 16: "float32", 64: "float64"},
    **{256: "int8", 512: "uint16", 768: "uint32", 1024: "int64", 1280: "uint64"},
}
COLOURS = {128: 3, 2304: 4}
LENGTH_UNITS = {1: "m", 2: "mm", 3: "um"}
TIME_UNITS = {8: "s", 16: "ms", 24: "us", 32: "Hz", 40: "ppm", 48: "rad/s"}
COMMENT_EXTENSION = 6


@dataclass(frozen=True)
class NiftiNative:
    """The record and extensions as the file had them, and the header that they were taken to mean."""

    record: Any
    extensions: tuple[tuple[int, bytes], ...]
    meaning: Header


def decimals(values: np.ndarray) -> np.ndarray:
    return np.reshape([decimal(value) for value in values.flat], values.shape)


def series_axes(record: Any) -> list[tuple[int, SeriesAxis]]:
    """The length and meaning of each axis beyond z."""
    sizes = record["dim"][1 : record["dim"][0] + 1].tolist()
    series = []
    for axis, size in enumerate(sizes[3:], 4):
        step = decimals(record["pixdim"])[axis]
        unit = TIME_UNITS.get(int(record["xyzt_units"]) & 56)
        if axis == 4 and (size > 1 or len(sizes) == 4):
            series.append((size, SeriesAxis("time", float(step) if 0 < step < math.inf else None, unit)))
        elif axis > 4:
            series.append((size, SeriesAxis("vector" if axis == 5 else "list")))
    if colours := COLOURS.get(int(record["datatype"])):
        series.append((colours, SeriesAxis("rgb")))
    return series


def qform(record: Any, spacing: Any) -> np.ndarray:
    b, c, d = record["quatern"].astype(float)
    rest = 1 - (b * b + c * c + d * d)
    # Near a half turn, rounding in b, c and d would otherwise show as a rotation.
    a = math.sqrt(rest) if rest > 3 * np.finfo(record["quatern"].dtype).eps else 0.0
    rotation = np.array(
        [
            [a * a + b * b - c * c - d * d, 2 * (b * c - a * d), 2 * (b * d + a * c)],
            [2 * (b * c + a * d), a * a + c * c - b * b - d * d, 2 * (c * d - a * b)],
            [2 * (b * d - a * c), 2 * (c * d + a * b), a * a + d * d - b * b - c * c],
        ]
    ) / (a * a + b * b + c * c + d * d)
    handedness = -1 if record["pixdim"][0] < 0 else 1
    return np.column_stack([rotation * spacing * (1, 1, handedness), decimals(record["qoffset"])])


def set_qform(record: Any, affine: np.ndarray) -> None:
    """Store a matrix whose axes are at right angles."""
    rotation = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    handedness = -1 if np.linalg.det(rotation) < 0 else 1
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = rotation * (1, 1, handedness)
    # Four times the quaternion's outer product with itself; its largest row is the most accurate.
    products = np.array(
        [
            [1 + xx + yy + zz, zy - yz, xz - zx, yx - xy],
            [zy - yz, 1 + xx - yy - zz, xy + yx, xz + zx],
            [xz - zx, xy + yx, 1 - xx + yy - zz, yz + zy],
            [yx - xy, xz + zx, yz + zy, 1 - xx - yy + zz],
        ]
    )
    quaternion = products[products.diagonal().argmax()]
    quaternion = quaternion / np.linalg.norm(quaternion) * (-1 if quaternion[0] < 0 else 1)
    record["pixdim"][0] = handedness
    record["quatern"] = quaternion[1:] + 0.0
    record["qoffset"] = affine[:3, 3]
