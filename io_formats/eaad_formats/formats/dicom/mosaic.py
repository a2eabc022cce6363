"""Mosaics: Siemens and United Imaging tile all slices of a volume into one image."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from eaad_formats.core.errors import Refusal
from eaad_formats.formats.dicom.datasets import private, private_number
from eaad_formats.formats.dicom.series import Slice

_UNITED_IMAGING = 0x0065, "Image Private Header"


def _siemens(dataset: Any) -> tuple[int, np.ndarray | None]:
    """The number of slices, and the direction that they are stacked in."""
    from nibabel.nicom import csareader

    count, normal = private_number(private(dataset, 0x0019, "SIEMENS MR HEADER", 0x0A), "<u2"), None
    with suppress(Exception):  # Anonymisers empty this header.
        stated = csareader.get_csa_header(dataset)
        count, normal = csareader.get_n_mosaic(stated) or count, csareader.get_slice_normal(stated)
    if not count:
        raise Refusal(
            "it is a mosaic, but the maker's fields that describe its tiles are gone. Export it with them."
        )
    return int(count), normal


def _tiles(whole: Slice, count: int, square: bool) -> list[Slice]:
    across = math.ceil(math.sqrt(count))
    down = across if square else math.ceil(count / across)
    (width, spare_x), (height, spare_y) = divmod(whole.size[0], across), divmod(whole.size[1], down)
    if spare_x or spare_y:
        raise Refusal(f"it is a mosaic whose {count} tiles do not fit its size. Convert it with dcm2niix.")
    corners = ((index % across * width, index // across * height) for index in range(count))
    return [
        replace(whole, size=(width, height, whole.size[2]), tile=(z, *corner))
        for z, corner in enumerate(corners)
    ]


def untiled(
    dataset: Any, whole: Slice, orientation: np.ndarray | None, warnings: list[str]
) -> Iterator[Slice]:
    """The slices in an image: itself, unless it is a mosaic."""
    if "MOSAIC" in (dataset.get("ImageType") or ()):
        count, normal = _siemens(dataset)
        tiles = _tiles(whole, count, square=True)
        if whole.orientation is None or whole.pixel is None or not whole.thickness:
            yield from (replace(tile, orientation=None, position=None) for tile in tiles)
            return
        if normal is None:
            normal = np.cross(*whole.orientation)
            warnings.append(
                "its mosaic does not say which way its slices are stacked. Check that it is not mirrored."
            )
        # The stated position is that of the whole image, as if it were one large slice with the same centre.
        margin = np.subtract(whole.size[:2], tiles[0].size[:2]) / 2 * whole.pixel
        first = whole.position + margin @ whole.orientation
        yield from (
            replace(tile, position=first + z * whole.thickness * normal) for z, tile in enumerate(tiles)
        )
    elif (count := int(private_number(private(dataset, *_UNITED_IMAGING, 0x50), "text"))) > 1:
        listed = private(dataset, *_UNITED_IMAGING, 0x51) or ()
        positions = [each.get("ImagePositionPatient") for each in listed if hasattr(each, "get")]
        known = orientation is not None and len(positions) == count and all(positions)
        for z, tile in enumerate(_tiles(whole, count, square=False)):
            place = np.array(positions[z], float) if known else None
            yield replace(tile, orientation=orientation if known else None, position=place)
    else:
        yield whole
