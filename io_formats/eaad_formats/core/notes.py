"""What a format has no fields for, as one line of JSON to put wherever it has room for text."""

from __future__ import annotations

import itertools
import json
import operator
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from eaad_formats.core.space import in_unit, is_placed, vector
from eaad_formats.core.volume import Geometry, Header, SeriesAxis

PREFIX = '{"eaad": 1'


def notes_of(header: Header, series: bool = False, geometry: bool = False) -> str:
    """History, fields and lattice, and on request the series axes and geometry. Empty if there are none."""
    notes: dict[str, Any] = {"history": header.history, "fields": dict(header.fields)}
    notes["lattice"] = header.lattice if header.lattice != "cc" else None
    notes["series"] = [asdict(axis) for axis in header.series] if series else None
    notes["geometry"] = asdict(header.geometry) if geometry else None
    notes = {key: value for key, value in notes.items() if value}
    return json.dumps({"eaad": 1, "shape": header.shape, **notes}) if notes else ""


def with_notes(header: Header, text: str, warnings: list[str], own_geometry: bool = False) -> Header:
    """Restore what `notes_of` saved. Other programs copy such text blindly, so the grid must still fit.

    `own_geometry` says that the format has no spacing to check the saved one against.
    """
    if not text.startswith(PREFIX):
        return header
    try:
        notes = json.JSONDecoder().raw_decode(text)[0]
        header = replace(
            header,
            history=tuple(map(str, notes.get("history", ()))),
            fields={**header.fields, **{key: str(value) for key, value in notes.get("fields", {}).items()}},
            lattice="bcc" if notes.get("lattice") == "bcc" else "cc",
        )
        shape = tuple(map(int, notes["shape"]))
        if shape[:3] != header.shape[:3] or min(shape) < 1:
            return header
        if "series" in notes and _joins(header.shape[3:], shape[3:]):
            series = tuple(_series_axis(**axis) for axis in notes["series"])
            header = replace(header, shape=shape, series=series) if len(series) == len(shape) - 3 else header
        if "geometry" in notes:
            saved = _geometry(**notes["geometry"])
            spacing = in_unit(saved, header.geometry.unit or "").spacing
            if own_geometry or np.allclose(spacing or 1.0, header.geometry.spacing or 1.0, rtol=1e-4, atol=0):
                header = replace(header, geometry=saved)
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
        warnings.append("eaad's own record in its header is damaged and is ignored.")
    return header


def placement_warning(geometry: Geometry, format: str) -> list[str]:
    if not is_placed(geometry):
        return []
    return [f"{format} has no fields for this origin and orientation; only eaad will read them back."]


def _joins(found: tuple[int, ...], saved: tuple[int, ...]) -> bool:
    """Whether the axes are the saved ones, of which neighbours may have become one."""
    ends, saved_ends = ({*itertools.accumulate(sizes, operator.mul, initial=1)} for sizes in (found, saved))
    return ends <= saved_ends and max(ends) == max(saved_ends)


def _series_axis(kind: Any, step: Any, unit: Any) -> SeriesAxis:
    return SeriesAxis(str(kind), step and float(step), unit and str(unit))


def _geometry(spacing: Any, origin: Any, directions: Any, space: Any, unit: Any) -> Geometry:
    if directions:
        x, y, z = map(vector, directions)
        directions = x, y, z
    spacing, origin = spacing and vector(spacing), origin and vector(origin)
    return Geometry(spacing, origin, directions, "RAS" if space else None, unit and str(unit))
