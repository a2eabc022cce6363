"""Writing NRRD, in a form that Teem, ITK, Slicer and pynrrd all read."""

from __future__ import annotations

import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from eaad_formats.core.binary import file_bytes
from eaad_formats.core.output import Output, data_file_reference, detached_data_file
from eaad_formats.core.registry import suffix_of
from eaad_formats.core.space import is_placed
from eaad_formats.core.streams import deflated
from eaad_formats.core.text import escape, show_number
from eaad_formats.core.volume import Header, SeriesAxis
from eaad_formats.formats.nrrd.header import (
    FIELD_NAMES,
    HISTORY_KEY,
    LATTICE_KEY,
    PER_AXIS,
    SPACE_FIELDS,
    NrrdNative,
    space_signs,
)

_KINDS_OF_ANY_SIZE = ("list", "point", "vector", "covariant-vector", "normal")
_FLOATS = {"float32": "float", "float64": "double", "complex64": "float", "complex128": "double"}
_FIRST_AXIS = {"sizes": "2", "kinds": "complex", "space directions": "none", "centerings": "???"}
_FIRST_AXIS |= {"labels": '""', "units": '""'}


def data_files(path: Path, compress: bool) -> list[Path]:
    detached = suffix_of(path) == ".nhdr"
    return [detached_data_file(path, ".raw.gz" if compress else ".raw")] if detached else []


def _vector(values: Iterable[float]) -> str:
    return f"({','.join(map(show_number, values))})"


def _quoted(words: Iterable[str | None]) -> str:
    return " ".join('"' + escape(word or "").replace('"', '\\"') + '"' for word in words)


def _kind(axis: SeriesAxis, size: int, native: NrrdNative | None) -> str:
    """ITK refuses the kind "time" beside a 3D space, so time is a list with a label, as in Slicer."""
    if axis.kind == "rgb" and size in (3, 4):
        return "RGB-color" if size == 3 else "RGBA-color"
    was = zip(native.meaning.series, native.meaning.shape[3:], strict=True) if native else ()
    known = axis.kind in _KINDS_OF_ANY_SIZE or ((axis, size) in was and axis.kind not in ("time", "channel"))
    return axis.kind if known else "list"


def _grid(header: Header, native: NrrdNative | None) -> dict[str, str]:
    geometry, series = header.geometry, header.series
    fields = {"dimension": str(len(header.shape))}
    spacings = [math.nan] * 3
    units: list[str | None] = [None] * 3
    if is_placed(geometry):
        old = native.fields if native else {}
        # A measurement frame, and the gradients that depend on it, are given in the source's space.
        keeps_space = bool(geometry.space and space_signs(old)) and not old["space"].lower().endswith(
            ("t", "time")
        )
        if geometry.space:
            fields["space"] = old["space"] if keeps_space else "left-posterior-superior"
        else:
            fields["space dimension"] = "3"
        columns = geometry.affine[:3].T * (space_signs(fields) or 1)
        fields["sizes"] = " ".join(map(str, header.shape))
        fields["space directions"] = " ".join([*map(_vector, columns[:3]), *["none"] * len(series)])
        if geometry.origin:
            fields["space origin"] = _vector(columns[3])
        if geometry.unit:
            fields["space units"] = _quoted([geometry.unit] * 3)
        if keeps_space and "measurement frame" in old:
            fields["measurement frame"] = old["measurement frame"]
    else:
        fields["sizes"] = " ".join(map(str, header.shape))
        spacings, units = list(geometry.spacing or spacings), [geometry.unit] * 3
    kinds = [_kind(axis, size, native) for axis, size in zip(series, header.shape[3:], strict=True)]
    fields["kinds"] = " ".join(["domain"] * 3 + kinds)
    spacings += [axis.step or math.nan for axis in series]
    units += [axis.unit for axis in series]
    labels = [None] * 3 + [axis.kind if axis.kind in ("time", "channel") else None for axis in series]
    if not all(map(math.isnan, spacings)):
        fields["spacings"] = " ".join(map(show_number, spacings))
    return fields | {
        name: _quoted(words) for name, words in (("units", units), ("labels", labels)) if any(words)
    }


def _source_grid(header: Header, native: NrrdNative) -> dict[str, str]:
    """The source's own words for an unchanged grid, down to centerings, labels and 2D."""
    sizes = (*header.shape[: native.spatial_axes], *header.shape[3:])
    fields = {"dimension": str(len(sizes))}
    fields |= {name: native.fields[name] for name in SPACE_FIELDS if name in native.fields}
    fields["sizes"] = " ".join(map(str, sizes))
    return fields | {name: " ".join(words) for name, words in native.axes.items()}


def _with_complex_axis(fields: dict[str, str]) -> dict[str, str]:
    """The real and the imaginary part are a first axis of the kind "complex", as Teem and ITK expect."""
    rank = int(fields["dimension"])
    fields = {"kinds": " ".join(["???"] * rank)} | fields
    first = {name: _FIRST_AXIS.get(name, "nan") for name in ("sizes", *PER_AXIS) if name in fields}
    return {name: f"{word} {fields[name]}" for name, word in first.items()} | {"dimension": str(rank + 1)}


def pairs_of(header: Header) -> dict[str, str]:
    """Lattice and history as key/value pairs."""
    pairs = {} if header.lattice == "cc" else {LATTICE_KEY: str(header.lattice)}
    return pairs | {f"{HISTORY_KEY}{index}": line for index, line in enumerate(header.history)}


def _is_usable_key(key: str) -> bool:
    looks_like_field = ":" in key and "".join(key.partition(":")[0].lower().split()) in FIELD_NAMES
    reserved = key.lstrip().startswith(("#", HISTORY_KEY, LATTICE_KEY))
    return bool(key.strip()) and ":=" not in key and not looks_like_field and not reserved


def write(output: Output, header: Header, blocks: Iterable[np.ndarray]) -> list[str]:
    native = header.native if isinstance(header.native, NrrdNative) else None
    fields = {"type": _FLOATS.get(header.dtype.name, header.dtype.name)}
    was = native and (native.meaning.shape, native.meaning.geometry, native.meaning.series)
    if native and was == (header.shape, header.geometry, header.series):
        fields |= _source_grid(header, native)
    else:
        fields |= _grid(header, native)
    if header.dtype.kind == "c":
        fields |= _with_complex_axis(fields)
    if native:
        kept = ["content", "sample units"] + ["old min", "old max"] * (header.dtype == native.meaning.dtype)
        fields |= {name: native.fields[name] for name in kept if name in native.fields}
    fields |= {"endian": "little", "encoding": "gzip" if output.options.compress else "raw"}
    pairs = {key: value for key, value in header.fields.items() if _is_usable_key(key)}
    warnings = [f"NRRD cannot hold a field named {key!r}." for key in header.fields if key not in pairs]
    if not native and any(key.startswith("DWMRI_gradient") for key in pairs):
        warnings.append(
            "its diffusion gradients came through another format, without their measurement frame."
        )
    lines = ["NRRD0005" if "measurement frame" in fields else "NRRD0004"]
    lines += [f"{name}: {value}" for name, value in fields.items()]
    lines += [f"{escape(key)}:={escape(value)}" for key, value in (pairs | pairs_of(header)).items()]
    detached = len(output.names) > 1
    lines.append(f"data file: {data_file_reference(output.names[1])}" if detached else "")
    text = "".join(f"{line}\n" for line in lines).encode(errors="replace")
    body = file_bytes(blocks)
    output.save_with_header(text, deflated(body) if output.options.compress and not detached else body)
    return warnings
