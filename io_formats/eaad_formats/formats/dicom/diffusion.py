"""Each image's diffusion weighting, from the standard's fields or a maker's, and FSL's tables of them."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any

import numpy as np

from eaad_formats.core.space import LPS_TO_RAS
from eaad_formats.core.volume import Companion, Geometry
from eaad_formats.formats.dicom.datasets import find, holder, private
from eaad_formats.formats.dicom.series import Slice, Stack, Weighting

_SIEMENS = 0x0019, "SIEMENS MR HEADER"
_UNITED_IMAGING = 0x0065, "Image Private Header"
_PHILIPS_B = 0x2001, "Philips Imaging DD 001", 0x03
_PHILIPS_DIRECTION = 0x2005, "Philips MR Imaging DD 001"
_GE_B = 0x0043, "GEMS_PARM_01", 0x39
_GE_DIRECTION = 0x0019, "GEMS_ACQU_01"
_GE_OFFSET = 10**9
"""Some versions add it to the b-value."""


def _numbers(value: Any, kind: str = "<f8") -> tuple[float, ...]:
    """A file that states no types leaves private numbers as bytes; `kind` is NumPy's for them, or "text"."""
    if isinstance(value, bytes):
        value = value.strip(b"\0 ").split(b"\\") if kind == "text" else np.frombuffer(value, kind)
    return tuple(float(each) for each in np.ravel(() if value is None else value) if each not in ("", b""))


def _weighting(
    b: tuple[float, ...], direction: tuple[float, ...], is_in_plane: bool = False
) -> Weighting | None:
    is_direction = len(direction) == 3 and 0 < np.linalg.norm(direction) < 2
    return (
        Weighting(b[0], direction if is_direction else None, is_in_plane) if b and 0 <= b[0] < 1e7 else None
    )


def _standard(dataset: Any, frame: int) -> Weighting | None:
    group = holder(dataset, frame, "MRDiffusion", "DiffusionBValue")
    inner = (group.get("DiffusionGradientDirectionSequence") or [group])[0]
    direction = _numbers(inner.get("DiffusionGradientOrientation"))
    if not direction and (stated := group.get("DiffusionBMatrixSequence")):
        matrix = [
            [stated[0].get(f"DiffusionBValue{min(a, b)}{max(a, b)}") or 0 for a in "XYZ"] for b in "XYZ"
        ]
        sizes, vectors = np.linalg.eigh(matrix)
        direction = tuple(vectors[:, -1]) if sizes[-1] > 2 * sizes[1] else ()
    return _weighting(_numbers(find(dataset, frame, "MRDiffusion", "DiffusionBValue")), direction)


def _siemens(dataset: Any) -> Weighting | None:
    b = _numbers(private(dataset, *_SIEMENS, 0x0C), "text")
    found = _weighting(b, _numbers(private(dataset, *_SIEMENS, 0x0E)))
    if "DIFFUSION" not in (dataset.get("ImageType") or ()) or (found and (found.direction or not found.b)):
        return found
    from nibabel.nicom import csareader

    with suppress(Exception):  # Anonymisers empty this header.
        stated = csareader.get_csa_header(dataset)
        return (
            _weighting(_numbers(csareader.get_b_value(stated)), _numbers(csareader.get_g_vector(stated)))
            or found
        )
    return found


def _philips(dataset: Any) -> Weighting | None:
    parts = (
        _numbers(private(dataset, *_PHILIPS_DIRECTION, element), "<f4") for element in (0xB0, 0xB1, 0xB2)
    )
    return _weighting(_numbers(private(dataset, *_PHILIPS_B), "<f4"), sum(parts, ()))


def _united_imaging(dataset: Any) -> Weighting | None:
    b, direction = (_numbers(private(dataset, *_UNITED_IMAGING, element)) for element in (0x09, 0x37))
    return _weighting(b, direction, is_in_plane=True)


def _ge(dataset: Any) -> Weighting | None:
    """Its directions are along frequency, phase and slice. A shorter one means a lower b-value."""
    parts = sum((_numbers(private(dataset, *_GE_DIRECTION, each), "text") for each in (0xBB, 0xBC, 0xBD)), ())
    b = _numbers(private(dataset, *_GE_B), "text") or _numbers(dataset.get("DiffusionBValue"))
    if not b or len(parts) < 3 or not any(parts):
        return None
    share = float(np.dot(parts, parts))
    stated = b[0] % _GE_OFFSET
    scaled = max(5 * round(stated * share / 5), 5) if stated and 0.03**2 < share < 0.97**2 else stated
    return _encoded(scaled, parts, dataset)


def _canon(dataset: Any) -> Weighting | None:
    """Its classic files have it in a comment, along phase, frequency and slice."""
    if not (stated := re.match(r"b=([\d.]+)\((.*),(.*),(.*)\)", str(dataset.get("ImageComments") or ""))):
        return None
    b, phase, frequency, across = map(float, stated.groups())
    return _encoded(b, (frequency, phase, across), dataset)


def _encoded(b: float, direction: tuple[float, ...], dataset: Any) -> Weighting | None:
    """From along frequency, phase and slice. The signs are those that dcm2niix has found to hold."""
    frequency, phase, across = direction
    phase_axis, orientation = map(dataset.get, ("InPlanePhaseEncodingDirection", "ImageOrientationPatient"))
    if phase_axis not in ("COL", "ROW") or not orientation:
        return _weighting((b,), ())
    if np.abs(np.cross(*np.array(orientation, float).reshape(2, 3))).argmax() == 1:  # coronal
        phase = -phase
    in_plane = (frequency, phase) if phase_axis == "COL" else (phase, -frequency)
    return _weighting((b,), (*in_plane, -across), is_in_plane=True)


def weighting_of(dataset: Any, frame: int) -> Weighting | None:
    """The first that has a direction, or else any b-value."""
    if dataset.get("Modality") != "MR":
        return None
    found = []
    for source in (lambda each: _standard(each, frame), _siemens, _philips, _united_imaging, _ge, _canon):
        with suppress(ValueError, TypeError):  # A field that cannot be read is as good as none.
            found.append(source(dataset))
        if found and found[-1] and found[-1].direction:
            return found[-1]
    return next(filter(None, found), None)


def _in_patient(each: Slice) -> np.ndarray:
    """The unit direction in LPS, or zeros."""
    weighting = each.weighting
    if not (weighting and weighting.b and weighting.direction) or each.orientation is None:
        return np.zeros(3)
    direction = np.array(weighting.direction) / np.linalg.norm(weighting.direction)
    return (
        direction @ [*each.orientation, np.cross(*each.orientation)] if weighting.is_in_plane else direction
    )


def _table(rows: np.ndarray, digits: int) -> bytes:
    return "".join(
        " ".join(f"{value + 0.0:.9g}" for value in row) + "\n" for row in rows.round(digits)
    ).encode()


def gradient_tables(stack: Stack, geometry: Geometry, warnings: list[str]) -> tuple[Companion, ...]:
    """A .bval and a .bvec, if the series is diffusion weighted."""
    volumes = [list(volume) for volume in zip(*stack, strict=True)]
    stated = [volume[0].weighting for volume in volumes]
    if not any(each and each.b for each in stated):
        if len(volumes) > 1 and not any(stated) and stack[0][0].is_diffusion:
            warnings.append("it is a diffusion scan, but its b-values and gradients are not in its fields.")
        return ()
    b = np.array([[each.weighting.b if each.weighting else 0 for each in volume] for volume in volumes])
    directions = np.array([[*map(_in_patient, volume)] for volume in volumes])
    if (np.ptp(b, axis=1) > 0.1 * b.max(axis=1) + 5).any() or np.ptp(directions, axis=1).max() > 0.1:
        warnings.append(
            "the slices of one volume differ in their diffusion gradients, so these are left out."
        )
        return ()
    tables = [Companion(".bval", _table(b[:, :1].T, 3), len(volumes))]
    if geometry.directions and geometry.space and directions.any():
        axes = np.array(geometry.directions)
        vectors = np.linalg.solve(axes.T, LPS_TO_RAS[:3, :3] @ directions[:, 0].T)
        vectors[0] *= -np.sign(np.linalg.det(axes))  # FSL's x is that of a left-handed grid.
        tables.append(Companion(".bvec", _table(vectors, 6), len(volumes)))
    if lacking := [str(n) for n in range(len(volumes)) if b[n, 0] > 50 and not directions[n].any()]:
        which = (
            "it has no gradient directions"
            if len(tables) == 1
            else f"volume {', '.join(lacking[:5])} has no direction"
        )
        warnings.append(f"{which} beside the b-value: a trace image, or the maker's fields are gone.")
    return tuple(tables)
