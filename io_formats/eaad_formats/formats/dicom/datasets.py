"""Loading DICOM files, and finding values in them."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import numpy as np
import pydicom

from eaad_formats.core.streams import Stream, codec_of

Source = Path | bytes
"""A file, which may be gzipped, or what came through a pipe."""
PIXELS = {"PixelData": "", "FloatPixelData": "float32", "DoubleFloatPixelData": "float64"}
WRITER_NAME = "EAAD"


def load(source: Source, defer: int | None = None) -> tuple[Any, int]:
    """The data set, and the file's size without any gzip. Values over `defer` bytes may be read later."""
    if isinstance(source, Path):
        with source.open("rb") as file:
            stream = Stream(file)
            if codec := codec_of(stream.peek(3)):
                source = b"".join(stream.decompressed(codec).chunks())
    if isinstance(source, Path):
        dataset, size = pydicom.dcmread(source, defer_size=defer, force=True), source.stat().st_size
    else:
        dataset, size = pydicom.dcmread(io.BytesIO(source), force=True), len(source)
    if "TransferSyntaxUID" not in dataset.file_meta:
        implicit, little = dataset.original_encoding
        syntax = "1.2.840.10008.1.2" + ("" if implicit else ".1" if little else ".2")
        dataset.file_meta.TransferSyntaxUID = pydicom.uid.UID(syntax)
    return dataset, size


def is_ours(dataset: Any) -> bool:
    return dataset.file_meta.get("ImplementationVersionName") == WRITER_NAME


def holder(dataset: Any, frame: int, sequence: str, name: str | int) -> Any:
    """The frame's own functional group, the shared one, or the top level: the first that has the value."""
    for groups, index in (("PerFrameFunctionalGroupsSequence", frame), ("SharedFunctionalGroupsSequence", 0)):
        items = dataset.get(groups) and dataset.get(groups)[index].get(f"{sequence}Sequence")
        if items and items[0].get(name) not in (None, ""):
            return items[0]
    return dataset


def find(dataset: Any, frame: int, sequence: str, name: str) -> Any:
    value = holder(dataset, frame, sequence, name).get(name)
    return None if value == "" else value


def first_number(value: Any, default: float = 0.0) -> float:
    return default if value in (None, "") else float(np.ravel(value)[0])


def private(dataset: Any, group: int, creator: str, element: int) -> Any:
    """A maker's own value, or None."""
    try:
        return dataset.private_block(group, creator)[element].value
    except KeyError:
        return None


def private_number(value: Any, kind: str) -> float:
    """A file that states no types leaves private numbers as bytes; `kind` is NumPy's for them, or "text"."""
    if not isinstance(value, bytes):
        return first_number(value)
    if kind == "text":
        return float(value.strip(b"\0 ") or 0)
    return float(np.frombuffer(value.ljust(8, b"\0"), kind, 1)[0])
