"""PNG, BMP and JPEG, through Pillow: a folder of slices as one volume, or a single picture."""

from __future__ import annotations

import warnings as python_warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from eaad_formats.core.errors import Refusal, blame
from eaad_formats.core.inputs import Input, files_in
from eaad_formats.core.opened import Contents, ReadOptions, fill_by_plane
from eaad_formats.core.registry import PICTURE_SUFFIXES
from eaad_formats.core.slices import choose_stack, require_alike, with_logged_spacing
from eaad_formats.core.volume import Header, SeriesAxis


@contextmanager
def _picture(path: Path, name: Path) -> Iterator[Any]:
    with blame(str(name), "read"), python_warnings.catch_warnings(action="ignore"):
        try:
            opened = Image.open(path, formats=("PNG", "BMP", "JPEG"))
        except Image.DecompressionBombError:
            raise Refusal("it claims more pixels than Pillow will decode. Save the slices as TIFF.") from None
        with opened as image:
            yield image


def _has_colour_table(image: Any) -> bool:
    return image.mode == "P" and bool(np.ptp(np.reshape(image.getpalette(), (-1, 3)), axis=1).any())


def _header(image: Any) -> Header:
    wide = any(";16" in str(tile[3]) for tile in image.tile) and image.format == "PNG"
    channels = len(image.getbands())
    if wide and channels > 1:  # Pillow would drop the low byte.
        raise Refusal("it has several channels of 16 bits, which cannot be read in full. Save it as TIFF.")
    if getattr(image, "n_frames", 1) > 1 and image.format == "PNG":
        raise Refusal("it is an animation, not a slice. Save its frames one by one, or as TIFF.")
    series = (SeriesAxis("rgb" if image.mode.startswith("RGB") else "channel"),) * (channels > 1)
    return Header(
        (*image.size, 1, *[channels] * len(series)), np.dtype("uint16" if wide else "uint8"), series=series
    )


def _pixels(image: Any) -> np.ndarray:
    """As [y, x, channel]. A grey palette is applied; a coloured one only dresses up the values."""
    is_grey = image.mode == "1" or (image.mode == "P" and not _has_colour_table(image))
    return np.atleast_3d(np.asarray(image.convert("L") if is_grey else image))


def read(source: Input, options: ReadOptions) -> Contents:
    warnings: list[str] = []
    if source.is_folder:
        files = [path for path in files_in(source.path) if path.suffix.lower() in PICTURE_SUFFIXES]
        paths = names = choose_stack(files, options.series, warnings)
        source.data_files += paths
    else:
        paths, names = [source.plain_file()], [source.path]
        warnings.append("this is one picture. To read a stack of slices, name its folder.")
    with _picture(paths[0], names[0]) as image:
        single = _header(image)
        if _has_colour_table(image):
            warnings.append("its colour table is not applied; the values are the numbers of the colours.")
    for path in paths[1:]:
        with _picture(path, path) as image:
            found = _header(image)
        require_alike(path, found, paths[0], single)

    def plane(index: int) -> np.ndarray:
        channel, z = divmod(index, len(paths))
        with _picture(paths[z], names[z]) as image:
            return _pixels(image)[..., channel]

    header = replace(single, shape=(*single.shape[:2], len(paths), *single.shape[3:]))
    return Contents(with_logged_spacing(source, header, names), fill_by_plane(plane), warnings)
