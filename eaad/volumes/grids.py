"""Whether two volumes lie on one grid, and how to describe a grid."""

from __future__ import annotations

import itertools

import numpy as np

from eaad.errors import DataError
from eaad_filters.core.grid import Grid
from eaad_formats import Geometry, Header
from eaad_formats.core.space import METRES

_TOLERANCE = 0.01  # of a voxel; float32 headers round far less


def grid_of(header: Header, ignore_spacing: bool = False) -> Grid:
    cubes = (2.0, 2.0, 1.0) if header.lattice == "bcc" else (1.0, 1.0, 1.0)
    spacing = cubes if ignore_spacing else header.geometry.spacing or cubes
    return Grid.relative(header.shape[:3], spacing, header.lattice)


def require_same_grid(name: str, header: Header, other_name: str, other: Header, series: bool = True) -> None:
    """Compares what both headers state. Without `series`, `other` may be one volume for all frames."""
    same_shape = header.shape[:3] == other.shape[:3] and (
        _series_shape(header) == _series_shape(other) or (not series and other.frames == 1)
    )
    if not (same_shape and header.lattice == other.lattice and _same_place(header, other)):
        raise DataError(
            f"{other_name} is on another grid than {name}; resample it first.\n"
            f"{other_name}: {describe_grid(other)}; {name}: {describe_grid(header)}"
        )


def describe_grid(header: Header) -> str:
    geometry = header.geometry
    parts = ["×".join(map(str, header.shape)) + (" BCC" if header.lattice == "bcc" else "")]
    if geometry.spacing:
        parts.append(f"spacing {numbers(geometry.spacing)} {geometry.unit or ''}".rstrip())
    if geometry.origin:
        parts.append(f"origin {numbers(geometry.origin)}")
    if geometry.directions:
        parts.append("axes " + " ".join(f"({numbers(np.round(axis, 4))})" for axis in geometry.directions))
    return ", ".join(parts)


def orientation(geometry: Geometry) -> str | None:
    """The anatomical side that each axis runs towards, such as "LPS"."""
    if not (geometry.space and geometry.directions):
        return None
    axes = np.array(geometry.directions)
    nearest = max(itertools.permutations(range(3)), key=lambda order: np.abs(axes[range(3), order]).sum())
    return "".join(
        ("LR", "PA", "IS")[world][int(axes[axis, world] > 0)] for axis, world in enumerate(nearest)
    )


def numbers(values: tuple[float, ...] | np.ndarray) -> str:
    return " ".join(f"{value + 0.0:g}" for value in values)


def _series_shape(header: Header) -> list[int]:
    return [size for size in header.shape[3:] if size > 1]


def _same_place(header: Header, other: Header) -> bool:
    a, b = header.geometry, other.geometry
    if not (a.spacing and b.spacing):
        return True
    to_a = METRES[b.unit] / METRES[a.unit] if a.unit in METRES and b.unit in METRES else 1.0
    lengths = np.array(header.shape[:3]) - 1
    drifts = [(np.array(a.spacing) - np.array(b.spacing) * to_a) * lengths]
    if a.space == b.space:  # anatomical and anonymous coordinates cannot be compared
        if a.directions and b.directions:
            drifts.append((np.subtract(a.directions, b.directions).T * a.spacing * lengths).ravel())
        if a.origin and b.origin:
            drifts.append(np.array(a.origin) - np.array(b.origin) * to_a)
    return bool(
        np.abs(np.concatenate(drifts)).max() <= _TOLERANCE * max(min(a.spacing), 1e-3 * max(a.spacing))
    )
