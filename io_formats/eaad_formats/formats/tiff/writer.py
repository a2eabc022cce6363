"""Writing TIFF: an ImageJ stack where ImageJ's format can hold the volume, otherwise OME-TIFF."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from eaad_formats.core.axes import folded, time_and_channel
from eaad_formats.core.errors import Refusal
from eaad_formats.core.imaging import channels_in, without_imaging
from eaad_formats.core.notes import notes_of, placement_warning
from eaad_formats.core.output import Output
from eaad_formats.core.space import IDENTITY, is_placed
from eaad_formats.core.volume import Geometry, Header
from eaad_formats.formats.tiff.metadata import TiffNative
from eaad_formats.formats.tiff.ome import UNITS, ome_xml
from eaad_formats.formats.tiff.reader import what_else_it_holds

_CLASSIC_LIMIT = 2**32 - 2**26
_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")


def check(path: Path, header: Header | None) -> None:
    if path.is_file() and (cause := what_else_it_holds(path)):
        raise Refusal(f"{cause}, and will not be replaced. Choose another name.")
    if header:
        time_and_channel(header, "TIFF")


def _per_unit(step: float) -> tuple[int, int] | None:
    """Pixels per unit as a fraction of 32-bit numbers, if one is close enough."""
    ratio = Fraction(repr(step))
    small = min(ratio, 1 / ratio).limit_denominator(2**32 - 1)
    if not small or not math.isclose(small, min(step, 1 / step), rel_tol=1e-7):
        return None
    return (small.denominator, small.numerator) if step < 1 else (small.numerator, small.denominator)


def _has_imagej_origin(geometry: Geometry) -> bool:
    return bool(geometry.spacing and not geometry.space and geometry.directions in (None, IDENTITY))


def _imagej(header: Header, letters: str, notes: str, native: TiffNative | None) -> dict[str, Any]:
    geometry = header.geometry
    sizes = dict(zip(letters, folded(header).shape[3:], strict=True))
    metadata: dict[str, Any] = {"axes": "TZCYX", **(native.imagej if native else {})}
    options: dict[str, Any] = {"metadata": metadata}
    options["shape"] = (sizes.get("T", 1), header.shape[2], sizes.get("C", 1), *header.shape[1::-1])
    if geometry.spacing:
        options |= {"resolution": tuple(map(_per_unit, geometry.spacing[:2])), "resolutionunit": "NONE"}
        metadata["spacing"] = geometry.spacing[2]
        if geometry.unit:
            unit = {"um": "micron", "angstrom": "Å"}.get(geometry.unit, geometry.unit)
            metadata["unit"] = re.sub(r"[^ -~]", lambda match: f"\\u{ord(match[0]):04X}", unit)
        if geometry.origin and _has_imagej_origin(geometry):
            for axis, start, step in zip("xyz", geometry.origin, geometry.spacing, strict=True):
                metadata[f"{axis}origin"] = 0.0 - start / step
    for series in header.series:
        if series.kind == "time" and series.step and series.unit in UNITS:
            metadata |= {"finterval": series.step, "tunit": "sec" if series.unit == "s" else series.unit}
        if series.kind == "rgb":
            metadata["mode"] = "composite"
    colours = [channel.colour for channel in channels_in(header) if channel.colour]
    if len(colours) == sizes.get("C", 1) and "LUTs" not in metadata:
        ramps = (np.outer(list(bytes.fromhex(colour)), np.linspace(0, 1, 256)) for colour in colours)
        metadata["LUTs"] = [np.rint(ramp).astype(np.uint8) for ramp in ramps]
        if len(colours) > 1:
            metadata.setdefault("mode", "composite")
    if notes:
        # ImageJ reads a backslash as an escape, and only some versions of tifffile protect it.
        metadata["eaad"] = notes.replace("%", "%25").replace("\\", "%5C")
    return options


def _channels_fastest(output: Output, header: Header, planes: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """ImageJ stores all channels of a slice together, so each time point waits in a temporary file."""
    width, height, depth, channels = folded(header).shape[:4]
    size = width * height * header.dtype.itemsize
    spool = output.spool()
    for _ in range(header.frames // channels):
        for channel, z in np.ndindex(channels, depth):
            spool.seek((z * channels + channel) * size)
            spool.write(next(planes).data)
        spool.seek(0)
        for _ in range(depth * channels):
            yield np.frombuffer(spool.read(size), header.dtype).reshape(height, width)


def write(output: Output, header: Header, blocks: Iterable[np.ndarray]) -> list[str]:
    return write_stack(output, header, blocks, header)


def write_stack(output: Output, header: Header, blocks: Iterable[np.ndarray], whole: Header) -> list[str]:
    """`whole` is the volume that the notes describe, of which this file may be one slice."""
    geometry = header.geometry
    source = header.native if isinstance(header.native, TiffNative) else None
    native = source if source and source.shape == header.shape else None
    letters = time_and_channel(header, "TIFF")
    pages = header.shape[2] * header.frames
    big = math.prod(header.shape) * header.dtype.itemsize * 1.02 + 512 * pages > _CLASSIC_LIMIT
    imagej = (
        header.dtype.name in _IMAGEJ_TYPES
        and not (big or letters == "TC" or output.suffix.startswith((".ome", ".btf")))
        and header.shape[0] > 1  # tifffile would take a lone column for a colour axis.
        and all(map(_per_unit, (geometry.spacing or ())[:2]))
    )
    unusual = is_placed(geometry) or geometry.unit not in (None, *UNITS) or not geometry.spacing
    notes = notes_of(whole if imagej else without_imaging(whole), True, unusual and geometry != Geometry())
    warnings = [] if imagej and _has_imagej_origin(geometry) else placement_warning(geometry, "TIFF")
    if imagej:
        options = _imagej(header, letters, notes, native)
    else:
        xml = ome_xml(header, letters, notes, native.ome if native else None, warnings)
        options = {"shape": (pages, *header.shape[1::-1]), "description": xml, "metadata": None}
    if source and source.only_here and (not native or bool(native.ome) == imagej):
        remedy = " Name it .ome.tif." * bool(native and imagej)
        warnings.append(f"it does not keep the input's {', '.join(source.only_here)}.{remedy}")
    planes = (plane for block in blocks for plane in block)
    ordered = (
        _channels_fastest(output, header, planes)
        if imagej and "C" in letters and header.shape[2] > 1
        else planes
    )
    bigtiff = big or output.suffix == ".btf"
    with tifffile.TiffWriter(
        output.places[0], bigtiff=bigtiff, byteorder="<", imagej=imagej, ome=False
    ) as tiff:
        tiff.write(
            ordered,
            dtype=header.dtype,
            photometric="miniswhite" if native and native.white_is_zero else "minisblack",
            compression="zlib" if output.options.compress else None,
            compressionargs={"level": 1} if output.options.compress else None,
            software="eaad",
            maxworkers=1,
            **options,
        )
    return warnings
