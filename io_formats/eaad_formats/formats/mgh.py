"""FreeSurfer's MGH and MGZ, with nibabel's header."""

from __future__ import annotations

import itertools
import re
import struct
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.freesurfer.mghformat import DATA_OFFSET, MGHHeader, header_dtype

from eaad_formats.core.binary import Packing, binary_contents, file_bytes
from eaad_formats.core.errors import Refusal, damaged
from eaad_formats.core.inputs import Input
from eaad_formats.core.notes import PREFIX, notes_of, with_notes
from eaad_formats.core.opened import Contents, ReadOptions
from eaad_formats.core.output import Output
from eaad_formats.core.space import METRES, decimal, from_affine, in_unit, ras_affine
from eaad_formats.core.volume import Geometry, Header, SeriesAxis

_TYPE_CODES = (0, 1, 3, 4, 10)
_COMMAND_LINE_TAG = 3
_SCAN_PARAMETERS = 20
_TAG_START = struct.Struct(">iq")


@dataclass(frozen=True)
class MghNative:
    record: bytes
    footer: bytes
    """Scan parameters and tags, which follow the voxels."""
    meaning: Header


def _split_notes(footer: bytes) -> tuple[bytes, str]:
    found = re.search(re.escape(PREFIX.encode()) + rb"[^\0]*\0", footer)
    if not found or found.start() < _SCAN_PARAMETERS + _TAG_START.size:
        return footer, ""
    return footer[: found.start() - _TAG_START.size] + footer[found.end() :], found[0][:-1].decode("latin-1")


def read(source: Input, options: ReadOptions) -> Contents:
    start = source.stream().read(DATA_OFFSET)
    if len(start) < DATA_OFFSET or start[:2] + start[3:4] != b"\0\0\1":  # Byte 2 says what the voxels mean.
        raise damaged("it does not begin with an MGH header")
    record: Any = MGHHeader(start[: header_dtype.itemsize], check=False)
    if record["type"] not in _TYPE_CODES:
        raise damaged(f"its MGH data type {record['type']} is unknown")
    packing = Packing(tuple(record["dims"].tolist()), record.get_data_dtype())
    warnings: list[str] = []
    geometry = None
    if np.frombuffer(start, header_dtype, 1)["goodRASFlag"][0] > 0:  # Otherwise nibabel invents one.
        with np.errstate(all="ignore"):
            geometry = from_affine(record.get_affine(), "mm", [decimal(step) for step in record["delta"]])
    frames = packing.sizes[3]
    header = Header(packing.sizes[: 3 + (frames > 1)], np.dtype(packing.dtype.name), geometry or Geometry())
    contents = binary_contents(header, packing, [lambda: source.stream(DATA_OFFSET)])
    footer = b"" if source.is_pipe else source.stream(DATA_OFFSET + packing.nbytes).read(1 << 26)
    footer, notes = _split_notes(footer.ljust(_SCAN_PARAMETERS, b"\0"))
    if frames > 1:
        repetition = decimal(np.frombuffer(footer, ">f4", 1)[0])
        header = replace(
            header, series=(SeriesAxis("time", repetition, "ms") if repetition > 0 else SeriesAxis(),)
        )
    header = with_notes(header, notes, warnings)
    return replace(
        contents, header=replace(header, native=MghNative(start, footer, header)), warnings=warnings
    )


def check(path: Path, header: Header | None) -> None:
    if header and len(header.shape) > 4:
        raise Refusal("MGH holds at most one axis beyond x, y and z. Use .nii.gz or .nrrd.")


def write(output: Output, header: Header, blocks: Iterable[np.ndarray]) -> list[str]:
    native = header.native if isinstance(header.native, MghNative) else None
    same_grid = native and (native.meaning.geometry, native.meaning.shape) == (header.geometry, header.shape)
    record: Any = MGHHeader(
        native.record[: header_dtype.itemsize] if native and same_grid else None, check=False
    )
    warnings = []
    if not same_grid:
        affine = ras_affine(in_unit(header.geometry, "mm"))
        spacing = np.linalg.norm(affine[:3, :3], axis=0)
        record["dims"] = (*header.shape[:3], header.frames)
        record["delta"], record["Mdc"] = spacing, (affine[:3, :3] / spacing).T
        record["Pxyz_c"] = (affine @ [*np.divide(header.shape[:3], 2), 1])[:3]
        if not header.geometry.space or header.geometry.unit not in METRES:
            warnings.append(
                "MGH always states millimetres and an orientation; what was unknown is mm and LPS."
            )
    record.set_data_dtype(header.dtype)
    if native and native.meaning.dtype != header.dtype:
        record["version"] = 1  # They are labels no more.
    start = record.binaryblock[: header_dtype.itemsize].ljust(DATA_OFFSET, b"\0")
    if native and same_grid:
        start = start[:24] + native.record[24:]  # All that follows the type, as it was.
    footer = native.footer if native else bytes(_SCAN_PARAMETERS)
    for axis in header.series:
        if axis.step and axis.unit in ("s", "ms"):
            footer = struct.pack(">f", axis.step * (1000 if axis.unit == "s" else 1)) + footer[4:]
    if notes := notes_of(header, series=True):
        footer += _TAG_START.pack(_COMMAND_LINE_TAG, len(notes) + 1) + notes.encode() + b"\0"
    output.save(itertools.chain([start], file_bytes(blocks, ">"), [footer]))
    return warnings
