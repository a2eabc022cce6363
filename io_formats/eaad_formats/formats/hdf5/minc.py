"""MINC2: an HDF5 file whose integers are scaled slice by slice, and whose axes have a place in RAS space."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from eaad_formats.core.axes import NamedAxes, timed
from eaad_formats.core.errors import Refusal, damaged, one_line
from eaad_formats.core.inputs import Input
from eaad_formats.core.opened import Contents, fill_by_slab
from eaad_formats.core.space import from_axes, unit_name
from eaad_formats.core.volume import Geometry
from eaad_formats.formats.hdf5.datasets import require_voxels, text

IMAGE = "minc-2.0/image/0/image"
_SPACE = ("xspace", "yspace", "zspace")


def _dimensions(dataset: Any) -> list[str]:
    """MINC's tools may leave more names there than the data set has axes."""
    names = text(dataset.attrs.get("dimorder")).split(",")[: dataset.ndim]
    if len(names) < dataset.ndim or not all(names):
        raise damaged(f"its {dataset.name.rpartition('/')[2]} does not name its axes")
    return names


def _letters(names: list[str]) -> str:
    """The voxels keep their order: the fastest axis in space is x, whichever way it points."""
    if sum(name in _SPACE for name in names) < 2:
        raise Refusal(
            f"its axes ({one_line(', '.join(names))}) are not those of an image. Name another file."
        )
    free = iter("XYZ")
    kinds = {"time": "T", "vector_dimension": "C"}
    return "".join(next(free) if name in _SPACE else kinds.get(name, "Q") for name in names[::-1])[::-1]


def _sampling(file: Any, name: str) -> tuple[float, float, dict[str, Any]]:
    """An axis's start, step and attributes. The step is NaN if it is uneven."""
    axis = file.get(f"minc-2.0/dimensions/{name}")
    attributes = dict(getattr(axis, "attrs", {}))
    if text(attributes.get("spacing")).startswith("irregular") and axis.size > 1:
        steps = np.diff(places := axis[...].astype(float))
        return (
            places[0],
            steps.mean() if np.allclose(steps, steps.mean(), rtol=1e-3) else math.nan,
            attributes,
        )
    return (
        float(np.ravel(attributes.get("start", 0))[0]),
        float(np.ravel(attributes.get("step", 1))[0]),
        attributes,
    )


def _geometry(file: Any, names: list[str], warnings: list[str]) -> Geometry:
    own = [name for name in names[::-1] if name in _SPACE]
    axes, origin, unit = [], np.zeros(3), "mm"
    for name in (*own, *(each for each in _SPACE if each not in own)):
        start, step, attributes = _sampling(file, name)
        direction = np.array(attributes.get("direction_cosines", np.eye(3)[_SPACE.index(name)]), float)
        axes.append(direction * step)
        origin += direction * start
        unit = unit_name(text(attributes.get("units"))) or unit
    if not (geometry := from_axes(axes, origin, True, unit)):
        warnings.append("its axes are unevenly spaced or span no volume, so their spacing is unused.")
    return geometry or Geometry()


def _limits(image: Any, names: list[str], which: str, default: float) -> np.ndarray:
    """The real value of one end of the valid range, with an axis for each of the image's."""
    if (dataset := image.parent.get(which)) is None or not dataset.ndim:
        return np.broadcast_to(default if dataset is None else float(dataset[()]), image.shape)
    own = _dimensions(dataset)
    if own != [name for name in names if name in own] or dataset.shape != tuple(
        image.shape[names.index(name)] for name in own
    ):
        raise damaged(f"its {which} does not fit its voxels")
    sizes = [size if name in own else 1 for name, size in zip(names, image.shape, strict=True)]
    return np.broadcast_to(dataset[...].astype(float).reshape(sizes), image.shape)


def minc_contents(source: Input, file: Any) -> Contents:
    image, warnings = file[IMAGE], list[str]()
    names = _dimensions(image)
    axes = NamedAxes.of(image.shape, _letters(names))
    require_voxels(source, image, warnings)
    header = replace(axes.header(image.dtype), geometry=_geometry(file, names, warnings))
    if "time" in names:
        _, step, attributes = _sampling(file, "time")
        header = timed(header, step, text(attributes.get("units")) or "s")
    if is_scaled := image.dtype.kind in "iu":
        limits = np.iinfo(image.dtype)
        low, high = sorted(map(float, image.attrs.get("valid_range", (limits.min, limits.max))))
        if not low < high:
            raise damaged("its valid range is empty")
        least, most = _limits(image, names, "image-min", 0), _limits(image, names, "image-max", 1)
        header = replace(header, dtype=np.dtype("float32" if image.dtype.itemsize < 4 else "float64"))

    def planes(frame: int, z0: int, z1: int) -> np.ndarray:
        values = image[index := axes.index(frame, z0, z1)]
        if is_scaled:
            values = (values.clip(low, high) - low) / (high - low)
            values = values * (most[index] - least[index]) + least[index]
        return axes.to_planes(values, header.dtype)

    z_axis = axes.spatial[2]
    fill, cached = fill_by_slab(header, planes, image.chunks[z_axis] if image.chunks and z_axis >= 0 else 1)
    return Contents(header, fill, warnings, work_bytes=4 * cached, shares_file=True)
