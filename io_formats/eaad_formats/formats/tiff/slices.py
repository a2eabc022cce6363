"""Writing a folder with one TIFF file for each slice, which holds all of its channels and time points."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import tifffile

from eaad_formats.core.atomic import check_replaceable
from eaad_formats.core.output import Output
from eaad_formats.core.space import vector
from eaad_formats.core.spool import Spool
from eaad_formats.core.volume import Header
from eaad_formats.formats.tiff import writer
from eaad_formats.formats.tiff.reader import strictly


def _is_ours(path: Path) -> bool:
    with strictly(), tifffile.TiffFile(path) as tiff:
        return tiff.pages.first.software == "eaad"


def check(path: Path, header: Header | None) -> None:
    check_replaceable(path, r"slice_\d+\.tif", _is_ours)
    writer.check(path, header)


def _one_slice(header: Header, z: int) -> Header:
    geometry = header.geometry
    origin = geometry.origin and vector(geometry.affine[:3] @ (0, 0, z, 1))
    shape = (*header.shape[:2], 1, *header.shape[3:])
    return replace(header, shape=shape, geometry=replace(geometry, origin=origin))


def write(output: Output, header: Header, blocks: Iterable[np.ndarray]) -> list[str]:
    depth, warnings = header.shape[2], []
    spool = Spool(output, header, blocks) if header.frames > 1 else None
    planes = (plane for block in blocks for plane in block)
    for z in range(depth):
        own = [spool.plane(frame, z) for frame in range(header.frames)] if spool else [next(planes)]
        name = Path(f"slice_{z:0{max(len(str(depth - 1)), 4)}}.tif")
        file = replace(output, names=[name], places=[output.places[0] / name])
        warnings = writer.write_stack(file, _one_slice(header, z), (each[np.newaxis] for each in own), header)
    return warnings
