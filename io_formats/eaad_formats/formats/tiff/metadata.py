"""Spacing, units and notes in TIFF files: ImageJ's description, OME's XML, or the resolution tags."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import unquote
from xml.etree import ElementTree

import numpy as np

from eaad_formats.core.axes import calibrated, timed, timed_by
from eaad_formats.core.binary import real_type
from eaad_formats.core.imaging import Channel, Imaging
from eaad_formats.core.notes import with_notes
from eaad_formats.core.space import METRES, unit_name, valid_spacing, vector
from eaad_formats.core.text import number_or_nan
from eaad_formats.core.volume import Geometry, Header, Scaling
from eaad_formats.formats.tiff.ome import OmeSource, beyond_imaging, imaging_in, notes_in

MINISWHITE = 0
_CENTIMETRE = 3
_MILLIMETRES = {2: 25.4, 3: 10.0, 4: 1.0, 5: 1e-3}
_SECONDS = {"h": 3600, "min": 60, "s": 1, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}
_SCREEN_DPI = (1, 72, 96)


@dataclass(frozen=True)
class TiffNative:
    imagej: dict[str, Any]
    """ImageJ's text, slice labels and colour tables."""
    ome: OmeSource | None
    white_is_zero: bool
    shape: tuple[int, ...]
    only_here: tuple[str, ...] = ()
    """What no other format has room for, in words."""
    format = "TIFF"


def _pixel_size(page: Any) -> list[float]:
    tags = [page.tags.valueof(name, (0, 0)) for name in ("XResolution", "YResolution")]
    return [
        float(f"{tag[1] / tag[0]:.9g}") if isinstance(tag, tuple) and tag[0] else math.nan for tag in tags
    ]


def _in_one_unit(steps: list[float], units: list[str | None]) -> list[float]:
    def factor(unit: str | None) -> float:
        return METRES[unit] / METRES[units[0]] if unit in METRES and units[0] in METRES else math.nan

    return [s if u == units[0] else float(f"{s * factor(u):.12g}") for s, u in zip(steps, units, strict=True)]


def _from_resolution(header: Header, page: Any, warnings: list[str]) -> Header:
    steps, scale = _pixel_size(page), _MILLIMETRES.get(int(page.resolutionunit))
    if any(math.isclose(steps[0] * dpi, 1, rel_tol=1e-3) for dpi in _SCREEN_DPI):
        return header
    spacing = valid_spacing([float(f"{step * (scale or 1):.9g}") for step in steps], header.shape, warnings)
    return replace(header, geometry=Geometry(spacing, unit="mm" if scale and spacing else None))


def _from_imagej(header: Header, page: Any, values: dict[str, Any], warnings: list[str]) -> Header:
    def unit(key: str) -> str | None:
        word = str(values.get(key, values.get("unit", "")))
        return unit_name(re.sub(r"\\u([0-9A-Fa-f]{4})", lambda match: chr(int(match[1], 16)), word))

    if unit("unit") or "spacing" in values:
        if "spacing" not in values and header.shape[2] > 1:
            warnings.append(f"it states no z spacing, which ImageJ takes to mean 1 {unit('zunit')}.")
        depth = number_or_nan(values.get("spacing", 1 if header.shape[2] > 1 else None))
        # Micro-Manager gives pixels per centimetre beside a z spacing in "um", and ImageJ reads it so.
        scale = 1e4 if values.get("unit") == "um" and page.resolutionunit == _CENTIMETRE else 1
        pixel = [float(f"{step * scale:.9g}") for step in _pixel_size(page)]
        steps = _in_one_unit([*pixel, depth], [unit("unit"), unit("yunit"), unit("zunit")])
        geometry = Geometry(valid_spacing(steps, header.shape, warnings), unit=unit("unit"))
        pixels = np.array([number_or_nan(values.get(f"{axis}origin", 0)) for axis in "xyz"])
        if geometry.spacing and pixels.any() and np.isfinite(pixels).all():
            geometry = replace(geometry, origin=vector(-pixels * geometry.spacing))
        header = replace(header, geometry=geometry)
    else:
        header = _from_resolution(header, page, warnings)
    scaling = Scaling(header.dtype, number_or_nan(values.get("c1")), number_or_nan(values.get("c0")))
    if values.get("cf") == 0 and scaling.slope and math.isfinite(scaling.slope + scaling.intercept):
        signed = scaling == Scaling(np.dtype("uint16"), 1, -32768)  # How ImageJ itself saves int16.
        header = replace(header, dtype=np.dtype("int16") if signed else real_type(scaling), scaling=scaling)
    elif "cf" in values:
        warnings.append("ImageJ's non-linear calibration of its values is not applied.")
    header = timed(header, number_or_nan(values.get("finterval")), str(values.get("tunit", "s")))
    notes = re.search(r"^eaad=(.*)$", page.description, re.MULTILINE)
    return with_notes(header, unquote(notes[1]), warnings) if notes else header


def _plane_times(pixels: ElementTree.Element) -> list[float]:
    """Of the first plane of each time point."""
    times = {
        plane.get("TheT"): number_or_nan(plane.get("DeltaT"))
        * _SECONDS.get(plane.get("DeltaTUnit", "s"), math.nan)
        for plane in pixels.iterfind("{*}Plane[@TheZ='0'][@TheC='0']")
    }
    return [times.get(str(index), math.nan) for index in range(len(times))]


def _colours_of(tables: Any) -> Imaging:
    """A channel's colour is the last of its table."""
    whole = np.ndim(tables) in (2, 3) and np.shape(tables)[-2:] == (3, 256)
    last = np.reshape(tables, (-1, 3, 256))[..., -1] if whole else ()
    return Imaging(channels=tuple(Channel.of(colour=bytes(each.tolist()).hex()) for each in last))


def _from_ome(header: Header, root: ElementTree.Element, index: int, warnings: list[str]) -> Header:
    image = root.findall("{*}Image")[index]
    pixels = image.findall("{*}Pixels")[0]
    units = [unit_name(pixels.get(f"PhysicalSize{axis}Unit", "um")) for axis in "XYZ"]
    steps = _in_one_unit([number_or_nan(pixels.get(f"PhysicalSize{axis}")) for axis in "XYZ"], units)
    spacing = valid_spacing(steps, header.shape, warnings)
    header = replace(header, geometry=Geometry(spacing, unit=units[0] if spacing else None))
    header = timed(header, number_or_nan(pixels.get("TimeIncrement")), pixels.get("TimeIncrementUnit", "s"))
    header = timed_by(header, _plane_times(pixels), warnings)
    return imaging_in(image).onto(with_notes(header, notes_in(root, image), warnings))


def describe(header: Header, tiff: Any, page: Any, ome_image: int | None, warnings: list[str]) -> Header:
    """Add what the file's metadata says to a header that has only shape and type."""
    imagej = tiff.imagej_metadata or {}
    ome, only_here = None, []
    if ome_image is not None:
        root, ome = ElementTree.fromstring(tiff.ome_metadata), OmeSource(tiff.ome_metadata, ome_image)
        header, only_here = _from_ome(header, root, ome_image, warnings), beyond_imaging(root)
    elif tiff.is_lsm and (lsm := tiff.lsm_metadata):
        header = calibrated(header, [lsm[f"VoxelSize{axis}"] * 1e6 for axis in "XYZ"], "um", warnings)
        header = timed(header, float(lsm.get("TimeIntervall", 0)), "s")
    elif imagej:
        header = _colours_of(imagej.get("LUTs")).onto(_from_imagej(header, page, imagej, warnings))
        only_here = [
            words for key, words in (("Info", "ImageJ info"), ("Labels", "slice labels")) if key in imagej
        ]
    else:
        header = _from_resolution(header, page, warnings)
    white_is_zero = page.photometric == MINISWHITE
    if white_is_zero:
        warnings.append("it is displayed inverted (0 is white); its stored values are used as they are.")
    kept = {
        key: imagej[key]
        for key in ("Info", "Labels", "LUTs", "mode", "Properties", "Overlays", "ROI")
        if key in imagej
    }
    return replace(header, native=TiffNative(kept, ome, white_is_zero, header.shape, tuple(only_here)))
