"""Other libraries' images, and arrays with a channel axis, as the volumes that a job takes."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from eaad.errors import ParameterError
from eaad_formats import Geometry, SeriesAxis, Volume
from eaad_formats.core.space import LPS_TO_RAS, decimal, from_affine, unit_name

Unwrapped = tuple[Any, Callable[[Any], Any]]


def unwrap(given: Any, channel_axis: int | None = None) -> Unwrapped:
    """A `Volume` or an array indexed [x, y, z, ...], and what turns a result back into the caller's kind."""
    if channel_axis is not None:
        rank = getattr(given, "ndim", 0) if hasattr(given, "dtype") else 0
        if rank < 3 or channel_axis not in range(-rank, rank):
            raise ParameterError(f"channel_axis={channel_axis!r} must be an axis of an array with 3 or more")
        return _channels_last(given, channel_axis)
    # A caller who holds an image has imported its library, so it is never imported here.
    if isinstance(given, getattr(sys.modules.get("nibabel.spatialimages"), "SpatialImage", ())):
        return _from_nibabel(given)
    if isinstance(given, getattr(sys.modules.get("SimpleITK"), "Image", ())):
        return _from_simpleitk(given, sys.modules["SimpleITK"])
    return given, lambda result: result


def with_units(volume: Any, image: Any) -> Any:
    """With the unit of length and the time step that a NIfTI image states."""
    record = getattr(image, "header", None)
    if not hasattr(record, "get_xyzt_units") or record is None:
        return volume
    try:
        length, time = map(unit_name, record.get_xyzt_units())
    except KeyError:
        return volume
    header = replace(volume.header, geometry=replace(volume.header.geometry, unit=length))
    if header.series and time in ("s", "ms", "usec") and (step := decimal(record["pixdim"][4])) > 0:
        header = replace(
            header, series=(SeriesAxis("time", step, time.removesuffix("ec")), *header.series[1:])
        )
    return Volume(volume.data, header)


def _channels_last(array: Any, axis: int) -> Unwrapped:
    moved = np.moveaxis(array, axis, -1)
    if array.ndim == 3:
        return moved[:, :, np.newaxis], lambda result: np.moveaxis(result[:, :, 0], -1, axis)
    return moved, lambda result: np.moveaxis(result, -1, axis)


def _placed(data: np.ndarray, affine: np.ndarray) -> Volume:
    volume = Volume.from_array(data)
    return Volume(volume.data, replace(volume.header, geometry=from_affine(affine, None) or Geometry()))


def _from_nibabel(image: Any) -> Unwrapped:
    def restore(result: Volume) -> Any:
        new = type(image)(result.data.reshape(image.shape), image.affine, image.header, image.extra)
        new.set_data_dtype(result.data.dtype)  # Otherwise saving would rescale it to the input's type.
        return new

    affine = image.header.get_best_affine() if image.affine is None else image.affine
    return _placed(np.asanyarray(image.dataobj), affine), restore


def _from_simpleitk(image: Any, itk: Any) -> Unwrapped:
    rank, view = image.GetDimension(), itk.GetArrayViewFromImage(image)
    is_vector, axes = view.ndim > rank, min(rank, 3)
    data, back = _channels_last(view.T, 0) if is_vector else unwrap(view.T)
    affine = np.diag([*[min(image.GetSpacing())] * 3, 1])
    affine[:axes, :axes] = (np.reshape(image.GetDirection(), (rank, rank)) * image.GetSpacing())[:3, :3]
    affine[:axes, 3] = image.GetOrigin()[:3]

    def restore(result: Volume) -> Any:
        new = itk.GetImageFromArray(back(result.data.reshape(data.shape)).T, is_vector)
        new.CopyInformation(image)
        for key in image.GetMetaDataKeys():
            new.SetMetaData(key, image.GetMetaData(key).encode(errors="replace").decode())
        return new

    return _placed(data, LPS_TO_RAS @ affine), restore
