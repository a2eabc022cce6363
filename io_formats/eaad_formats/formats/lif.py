"""Leica LIF, through liffile. Tiles, wavelengths and other loops become series axes."""

from __future__ import annotations

import math
from typing import Any

import liffile
import numpy as np

from eaad_formats.core.axes import NamedAxes, calibrated, timed
from eaad_formats.core.choice import choose
from eaad_formats.core.errors import Refusal, damaged
from eaad_formats.core.inputs import Input
from eaad_formats.core.opened import Contents, ReadOptions, fill_by_plane, fill_from_whole, show_shape
from eaad_formats.core.text import number_or_nan

_X, _Y, _Z, _TIME = 1, 2, 3, 4


def _step(image: Any, dimension: int, unit: str) -> float:
    """Its length runs from the first sample to the last."""
    found = image.xml_element.find(
        f"./Data/Image/ImageDescription//DimensionDescription[@DimID='{dimension}']"
    )
    if found is None or found.get("Unit") != unit or (count := int(found.get("NumberOfElements"))) < 2:
        return math.nan
    return number_or_nan(found.get("Length")) / (count - 1)


def read(source: Input, options: ReadOptions) -> Contents:
    path = source.plain_file()
    file = source.resources.enter_context(liffile.LifFile(path))
    images: list[Any] = [image for image in file.images if not image.is_flim]
    if not images:
        raise Refusal("it holds no images, or only raw photon counts. Export an image from LAS X.")
    descriptions = [f"{image.path} {show_shape(image.shape[::-1])}" for image in images]
    image = images[
        choose(descriptions, options.series, f"it holds {len(images)} images", [i.path for i in images])
    ]
    block = file.memory_blocks.get(image.xml_element.find("./Memory").get("MemoryBlockID"))
    if block is None or image.nbytes > block.size or block.offset + block.size > path.stat().st_size:
        raise damaged(f"it is too short for its {show_shape(image.shape[::-1])} voxels")
    axes = NamedAxes.of(image.shape, "".join(name if name in tuple("XYZTCS") else "Q" for name in image.dims))
    warnings: list[str] = []
    header = calibrated(
        axes.header(image.dtype), [_step(image, a, "m") * 1e6 for a in (_X, _Y, _Z)], "um", warnings
    )
    header = timed(header, _step(image, _TIME, "s"), "s")
    in_a_frame = image.frames.frame_dims
    # liffile's frames do not allow for padded rows, which only colour images have.
    if in_a_frame != ("Y", "X") or any(name.startswith("C") and name != "C" for name in image.dims):
        whole = fill_from_whole(header, lambda: image.asarray().transpose(axes.order).reshape(header.shape))
        return Contents(header, whole, warnings, streams=False)

    def plane(index: int) -> np.ndarray:
        place = zip(image.dims, axes.position(index), strict=True)
        return image.frame(**{name: at for name, at in place if name not in in_a_frame})

    return Contents(header, fill_by_plane(plane), warnings)
