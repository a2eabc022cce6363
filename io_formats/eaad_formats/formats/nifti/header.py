"""What the codes and transforms of nibabel's NIfTI-1 and NIfTI-2 records mean."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from nibabel.quaternions import fillpositive, quat2mat

from eaad_formats.core.space import decimal
from eaad_formats.core.volume import Header, SeriesAxis

TRANSFORMS = ("qform", "sform", "quatern", "qoffset", "srow")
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
    """Unlike `get_qform`, it takes any sign in pixdim, and a quaternion that rounding made too long."""
    turn = np.array([record[f"quatern_{part}"] for part in "bcd"], float)
    rounding = 3 * np.finfo(record["quatern_b"].dtype).eps
    rotation = quat2mat(fillpositive(turn / max(np.linalg.norm(turn), 1), rounding))
    handedness = -1 if record["pixdim"][0] < 0 else 1
    return np.column_stack([rotation * spacing * (1, 1, handedness), xyz(record, "qoffset")])


def xyz(record: Any, name: str) -> np.ndarray:
    return decimals(np.array([record[f"{name}_{axis}"] for axis in "xyz"]))
