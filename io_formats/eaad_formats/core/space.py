"""Units and coordinate conventions, shared by all formats."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eaad_formats.core.errors import one_line
from eaad_formats.core.volume import Geometry, Vector

LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
IDENTITY = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "angstrom": 1e-10, "pm": 1e-12}
METRES["inch"] = 0.0254
LONG_UNITS = {
    "m": "meter",
    "cm": "centimeter",
    "mm": "millimeter",
    "um": "micrometer",
    "nm": "nanometer",
    "pm": "picometer",
    "s": "second",
    "ms": "millisecond",
    "us": "microsecond",
    "min": "minute",
    "h": "hour",
}
_SPELLINGS = {long: short for short, long in LONG_UNITS.items()} | {
    "micron": "um",
    "angstrom": "angstrom",
    "ångström": "angstrom",
    "å": "angstrom",
    "inche": "inch",
    "in": "inch",
    "sec": "s",
    "msec": "ms",
}


def unit_name(word: str | None) -> str | None:
    """One spelling for each unit. "pixel" means that there is none."""
    word = (word or "").strip().replace("µ", "u").replace("μ", "u")
    key = word.lower().removesuffix("s").replace("metre", "meter")
    return None if key in ("pixel", "voxel", "px", "???", "unknown") else _SPELLINGS.get(key, word or None)


def common_unit(words: list[str], warnings: list[str]) -> tuple[str | None, np.ndarray]:
    """One unit for all axes, and the factor that brings each axis to it."""
    units = [unit_name(word) for word in words]
    factors = np.ones(3)
    if len(set(units)) <= 1:
        return next(iter(units), None), factors
    if not all(unit in METRES for unit in units):
        warnings.append(f"its axes have unlike units ({one_line(', '.join(words))}), which are ignored.")
        return None, factors
    factors[: len(units)] = [METRES[str(unit)] / METRES[str(units[0])] for unit in units]
    return units[0], factors


def vector(values: Iterable[Any]) -> Vector:
    x, y, z = (float(value) + 0.0 for value in values)
    return x, y, z


def decimal(value: Any) -> float:
    """The shortest decimal that a float32 stands for: 0.1, not 0.10000000149."""
    return float(str(value))


def valid_spacing(steps: Sequence[float], shape: Sequence[int], warnings: list[str]) -> Vector | None:
    """Spacing, if every axis longer than one voxel has one. Other axes get the smallest of them."""
    steps = [*steps, math.nan, math.nan][:3]
    known = [abs(step) for step in steps if 0 < abs(step) < math.inf]
    missing = [axis for axis in range(3) if not 0 < abs(steps[axis]) < math.inf]
    if lacking := [name for axis, name in enumerate("xyz") if axis in missing and shape[axis] > 1]:
        if known:
            stated = ", ".join(f"{step:g}" for step in known)
            warnings.append(
                f"it has no spacing along {' and '.join(lacking)}, so the rest ({stated}) is unused."
            )
        return None
    if not known:
        return None
    return vector(min(known) if axis in missing else abs(steps[axis]) for axis in range(3))


def from_axes(
    axes: Any, origin: Any, anatomical: bool, unit: str | None, lengths: Sequence[float] = ()
) -> Geometry | None:
    """Geometry from the world step of each voxel axis, or None if these span no volume.

    `lengths` are the file's own figures for the spacing, preferred where they differ only by rounding.
    """
    steps = np.array(axes, float).reshape(-1, 3)
    if not np.all(np.abs(steps) < 1e100) or (origin is not None and not np.isfinite(origin).all()):
        return None
    spacing = [math.hypot(*s) if np.count_nonzero(s) == 1 else float(f"{math.hypot(*s):.14g}") for s in steps]
    for axis, length in enumerate(lengths[: len(steps)]):
        if math.isclose(length, spacing[axis], rel_tol=1e-6):
            spacing[axis] = length
    if len(steps) < 2 or min(spacing) < 1e-100:
        return None
    directions = list(steps / np.array(spacing)[:, None])
    if len(steps) == 2:
        normal = np.cross(*directions)
        directions.append(normal / (np.linalg.norm(normal) or 1.0))
        spacing.append(min(spacing))
    if abs(np.linalg.det(directions)) < 1e-6:
        return None
    x, y, z = map(vector, directions)
    start = None if origin is None else vector(origin)
    return Geometry(vector(spacing), start, (x, y, z), "RAS" if anatomical else None, unit)


def from_affine(affine: np.ndarray, unit: str | None, lengths: Sequence[float] = ()) -> Geometry | None:
    """Geometry from a voxel-to-RAS matrix."""
    return from_axes(affine[:3, :3].T, affine[:3, 3], True, unit, lengths)


def is_placed(geometry: Geometry) -> bool:
    """Whether there is more to keep than spacing."""
    return bool(geometry.space or geometry.origin or geometry.directions not in (None, IDENTITY))


def lps_affine(geometry: Geometry) -> np.ndarray:
    """Coordinates with no anatomical meaning pass unchanged: ITK takes them for LPS too."""
    return (LPS_TO_RAS @ geometry.affine if geometry.space else geometry.affine) + 0.0


def ras_affine(geometry: Geometry) -> np.ndarray:
    return LPS_TO_RAS @ lps_affine(geometry) + 0.0


def is_sheared(geometry: Geometry) -> bool:
    directions = np.array(geometry.directions or IDENTITY)
    return not np.allclose(directions @ directions.T, np.eye(3), atol=1e-4)


def in_unit(geometry: Geometry, unit: str) -> Geometry:
    """The same positions in another unit; unchanged if either is unknown."""
    if geometry.unit not in METRES or unit not in METRES or geometry.unit == unit:
        return geometry
    factor = METRES[geometry.unit] / METRES[unit]

    def scaled(values: Vector | None) -> Vector | None:
        return values and vector(f"{value * factor:.15g}" for value in values)

    return replace(geometry, spacing=scaled(geometry.spacing), origin=scaled(geometry.origin), unit=unit)
