"""ITK's MetaImage: .mha, or .mhd with separate data."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eaad_formats.core.binary import Packing, binary_contents, file_bytes, skip_to_last
from eaad_formats.core.errors import Refusal, damaged, one_line
from eaad_formats.core.inputs import Input
from eaad_formats.core.notes import notes_of, with_notes
from eaad_formats.core.opened import Contents, ReadOptions
from eaad_formats.core.output import Output, data_file_reference, detached_data_file
from eaad_formats.core.registry import suffix_of
from eaad_formats.core.space import LPS_TO_RAS, from_axes, is_placed, lps_affine, unit_name, valid_spacing
from eaad_formats.core.spool import Spool
from eaad_formats.core.streams import Stream, deflated
from eaad_formats.core.text import (
    TextHeader,
    bad_field,
    decode_numbers,
    integers,
    numbered_names,
    numbers,
    show_number,
)
from eaad_formats.core.volume import Geometry, Header, SeriesAxis

_TYPES = {
    **{"MET_CHAR": "int8", "MET_UCHAR": "uint8", "MET_SHORT": "int16", "MET_USHORT": "uint16"},
    **{"MET_INT": "int32", "MET_UINT": "uint32", "MET_LONG": "int32", "MET_ULONG": "uint32"},
    **{"MET_LONG_LONG": "int64", "MET_ULONG_LONG": "uint64", "MET_FLOAT": "float32", "MET_DOUBLE": "float64"},
}
_KEYS = (
    *("ObjectType", "ObjectSubType", "NDims", "DimSize", "ElementType", "ElementNumberOfChannels"),
    *("BinaryData", "BinaryDataByteOrderMSB", "CompressedData", "CompressedDataSize", "HeaderSize"),
    *("TransformMatrix", "Offset", "CenterOfRotation", "AnatomicalOrientation", "ElementSpacing"),
    *("ElementSize", "ElementMin", "ElementMax", "ElementNBits", "DistanceUnits", "Kinds", "ElementDataFile"),
)
_CANONICAL = {key.lower(): key for key in _KEYS} | {
    **{"position": "Offset", "origin": "Offset", "rotation": "TransformMatrix"},
    **{"orientation": "TransformMatrix", "elementbyteordermsb": "BinaryDataByteOrderMSB"},
}
_NOTES_KEY = "eaad_notes_"
_UNIT_KEY = "eaad_unit"
_LONGEST_VALUE = 400  # ITK fails on lines of 500 characters.


def _parse(text: TextHeader) -> tuple[dict[str, str], list[str]]:
    keys: dict[str, str] = {}
    for line in text:
        if not line.strip() or line.lstrip().startswith(("#", "//")):
            continue
        if not (match := re.fullmatch(r"([^=:]+)[=:](.*)", line) or re.fullmatch(r"([^=]+)=(.*)", line)):
            raise Refusal(f"its header line '{one_line(line, 60)}' is not MetaImage. Correct or remove it.")
        key = _CANONICAL.get(match[1].strip().lower(), match[1].strip())
        keys[key] = match[2].strip()
        if key == "ElementDataFile":
            listed = re.fullmatch(r"LIST(\s+\dD?)?", keys[key], re.IGNORECASE)
            return keys, [name.strip() for name in text if name.strip()] if listed else []
    raise damaged("its header has no 'ElementDataFile'")


def _flag(keys: dict[str, str], key: str, default: bool = False) -> bool:
    value = keys.get(key, str(default)).lower()
    if value not in ("true", "false", "t", "f", "1", "0"):
        raise bad_field(key, value, "True or False")
    return value[0] in "t1"


def _geometry(
    keys: dict[str, str], steps: list[float], shape: tuple[int, ...], warnings: list[str]
) -> Geometry:
    rank = len(steps)
    unit = unit_name(keys.get(_UNIT_KEY) or keys.get("DistanceUnits", "").strip("?"))
    if "Offset" in keys or "TransformMatrix" in keys:
        size = max(rank, 3)
        matrix, origin = np.eye(size), np.zeros(size)
        if "TransformMatrix" in keys:
            values = numbers(keys["TransformMatrix"], "TransformMatrix", rank * rank)
            matrix[:rank, :rank] = np.reshape(values, (rank, rank))
        if "Offset" in keys:
            origin[:rank] = numbers(keys["Offset"], "Offset", rank)
        lengths = [1.0 if math.isnan(step) else step for step in steps[:3]]
        signs = LPS_TO_RAS.diagonal()[:3]
        with np.errstate(all="ignore"):
            axes = matrix[: len(lengths), :3] * np.array(lengths)[:, None] * signs
        if geometry := from_axes(axes, origin[:3] * signs, True, unit, lengths):
            return replace(geometry, spacing=None) if math.isnan(steps[0]) else geometry
        warnings.append("its TransformMatrix, Offset and ElementSpacing describe no volume, and are ignored.")
    return Geometry(valid_spacing(steps[:3], shape, warnings), unit=unit)


def _data_files(source: Input, value: str, listed: list[str], sizes: list[int]) -> list[Path]:
    if pattern := re.fullmatch(r"(.*%.*?)((?:\s+-?\d+){1,3})", value):
        first, *rest = integers(pattern[2], "ElementDataFile")
        last = rest[0] if rest else first + sizes[-1] - 1
        listed = numbered_names(pattern[1], (first, last, rest[1] if rest[1:] else 1), math.prod(sizes))
    elif re.search(r"%\d*d", value) and not (source.path.parent / value).exists():
        listed = numbered_names(value, (1, sizes[-1], 1), sizes[-1])
    names = listed or [value]
    if len(names) not in [math.prod(sizes[axis:]) for axis in range(len(sizes) + 1)]:
        raise Refusal(f"it names {len(names)} data files for {sizes[-1]} slices. Correct the list.")
    return [source.data_file(name) for name in names]


def _header(keys: dict[str, str], sizes: list[int], channels: int, dtype: str, warnings: list[str]) -> Header:
    spacing = keys.get("ElementSpacing") or keys.get("ElementSize") or "nan " * len(sizes)
    steps = numbers(spacing, "ElementSpacing")[: len(sizes)]
    if len(steps) < len(sizes):
        raise bad_field("ElementSpacing", spacing, f"{len(sizes)} numbers")
    shape = (*[*sizes, 1, 1][:3], *sizes[3:], *[channels] * (channels > 1))
    series = [SeriesAxis("list", step if 0 < step < math.inf else None) for step in steps[3:]]
    series += [SeriesAxis("vector")] * (channels > 1)
    fields = {key: value for key, value in keys.items() if key not in _KEYS and not key.startswith("eaad_")}
    geometry = _geometry(keys, steps, shape, warnings)
    notes = "".join(keys.get(f"{_NOTES_KEY}{index}", "")[1:-1] for index in range(len(keys)))
    return with_notes(Header(shape, np.dtype(dtype), geometry, tuple(series), fields=fields), notes, warnings)


def read(source: Input, options: ReadOptions) -> Contents:
    text = TextHeader(source)
    keys, listed = _parse(text)
    if keys.get("ObjectType", "Image").lower() != "image":
        raise bad_field("ObjectType", keys["ObjectType"], "Image")
    sizes = integers(keys.get("DimSize", ""), "DimSize", integers(keys.get("NDims", ""), "NDims", 1)[0])
    channels = integers(keys.get("ElementNumberOfChannels", "1"), "ElementNumberOfChannels", 1)[0]
    skip = integers(keys.get("HeaderSize", "0"), "HeaderSize", 1)[0]
    if skip < -1 or not sizes:
        raise damaged("its header gives an impossible HeaderSize or NDims")
    name = _TYPES.get(keys.get("ElementType", "").upper().removesuffix("_ARRAY"))
    if name is None:
        raise bad_field("ElementType", keys.get("ElementType", ""), "a type such as MET_SHORT or MET_FLOAT")
    binary, packed = _flag(keys, "BinaryData", True), _flag(keys, "CompressedData")
    dtype = np.dtype(name).newbyteorder(
        "=" if not binary else ">" if _flag(keys, "BinaryDataByteOrderMSB") else "<"
    )
    packing = Packing((channels, *sizes), dtype, (*range(1, len(sizes) + 1), 0), exact=packed)
    warnings: list[str] = []
    header = _header(keys, sizes, channels, name, warnings)

    files: list[Callable[[], Stream]] = [partial(text.body, text.length, binary)]
    if keys["ElementDataFile"].upper() != "LOCAL":
        files = [
            partial(source.open, path) for path in _data_files(source, keys["ElementDataFile"], listed, sizes)
        ]
    share = packing.nbytes // len(files)

    def at_voxels(file: Callable[[], Stream]) -> Stream:
        stream = file()
        if skip == -1 and binary and not packed:
            return skip_to_last(stream, share, file)
        stream.skip(max(skip - stream.position, 0))
        if not binary:
            return decode_numbers(stream, dtype, share // dtype.itemsize)
        return stream.decompressed("zlib" if packed else None)

    contents = binary_contents(header, packing, [partial(at_voxels, file) for file in files], warnings)
    return contents if binary else replace(contents, streams=False)


def data_files(path: Path, compress: bool) -> list[Path]:
    return [detached_data_file(path, ".zraw" if compress else ".raw")] if suffix_of(path) == ".mhd" else []


def _is_plain_field(key: str, value: str) -> bool:
    usable = re.fullmatch(r"(?!eaad_)\w{1,80}", key, re.ASCII) and key.lower() not in _CANONICAL
    simple = value.isprintable() and value == value.strip() and 0 < len(value.encode()) <= _LONGEST_VALUE
    return bool(usable and simple)


def _has_components(header: Header) -> bool:
    return bool(header.series) and header.series[-1].kind in ("vector", "rgb") and header.shape[-1] > 1


def _keys(header: Header) -> dict[str, Any]:
    geometry, rank = header.geometry, len(header.shape) - _has_components(header)
    keys: dict[str, Any] = {"ObjectType": "Image", "NDims": rank, "BinaryData": True}
    keys["BinaryDataByteOrderMSB"] = False
    if is_placed(geometry):
        affine = lps_affine(replace(geometry, spacing=None))
        matrix = np.eye(rank)
        matrix[:3, :3] = affine[:3, :3].T
        keys["TransformMatrix"] = " ".join(map(show_number, matrix.flat))
        keys["Offset"] = " ".join(map(show_number, [*affine[:3, 3], *[0] * (rank - 3)]))
    if geometry.spacing:
        steps = [*geometry.spacing, *(axis.step or 1 for axis in header.series)][:rank]
        keys["ElementSpacing"] = " ".join(map(show_number, steps))
    if geometry.unit:
        keys[_UNIT_KEY] = one_line(geometry.unit)
    keys |= {key: value for key, value in header.fields.items() if _is_plain_field(key, value)}
    awkward = {key: value for key, value in header.fields.items() if not _is_plain_field(key, value)}
    notes = notes_of(replace(header, fields=awkward), series=True)
    for index, start in enumerate(range(0, len(notes), _LONGEST_VALUE)):
        keys[f"{_NOTES_KEY}{index}"] = f"|{notes[start : start + _LONGEST_VALUE]}|"
    keys["DimSize"] = " ".join(map(str, header.shape[:rank]))
    if _has_components(header):
        keys["ElementNumberOfChannels"] = header.shape[-1]
    keys["ElementType"] = next(key for key, name in _TYPES.items() if name == header.dtype.name)
    return keys


def write(output: Output, header: Header, blocks: Iterable[np.ndarray]) -> list[str]:
    keys = _keys(header) | {"CompressedData": output.options.compress}
    if _has_components(header):
        blocks = Spool(output, header, blocks).interleaved()
    body: Iterable[Any] = file_bytes(blocks)
    if output.options.compress:  # ITK needs the compressed size in the header, which comes first.
        spool = output.spool()
        spool.writelines(deflated(body, "zlib"))
        keys["CompressedDataSize"] = spool.tell()
        spool.seek(0)
        body = Stream(spool).chunks()
    detached = len(output.names) > 1
    keys["ElementDataFile"] = data_file_reference(output.names[1]) if detached else "LOCAL"
    text = "".join(f"{key} = {value}\n" for key, value in keys.items()).encode(errors="replace")
    output.save_with_header(text, body)
    if header.geometry.unit in (None, "mm"):
        return []
    return [f"MetaImage has no units: eaad will read {header.geometry.unit} back, but ITK assumes mm."]
