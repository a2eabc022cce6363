"""Bare voxels, described by options or by a name like tooth_103x94x161_uint8.raw."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from eaad_formats.core.binary import Packing, binary_contents, file_bytes
from eaad_formats.core.errors import Refusal, one_line
from eaad_formats.core.inputs import Input
from eaad_formats.core.opened import Contents, ReadOptions, show_shape
from eaad_formats.core.output import Output
from eaad_formats.core.registry import ALL_TYPES, sibling
from eaad_formats.core.resources import show_bytes
from eaad_formats.core.streams import codec_of
from eaad_formats.core.volume import Geometry, Header, SeriesAxis

_C_NAMES = {"float": "float32", "uchar": "uint8", "char": "int8", "int": "int32", "uint": "uint32"}


def _from_name(path: Path) -> tuple[tuple[int, ...] | None, str | None]:
    name = path.name.lower()
    shapes = re.findall(r"(?<![0-9x])(?<![0-9]\.)([0-9]+(?:x[0-9]+)+)(?![0-9x]|\.[0-9])", name)
    shape = max((tuple(map(int, text.split("x"))) for text in shapes), key=np.prod, default=None)
    dtype = re.search(rf"(?<![a-z])({'|'.join(ALL_TYPES)})(?![0-9])", name)
    return shape, dtype[1] if dtype else None


def described_by(path: Path) -> bool:
    return all(_from_name(path))


def _dtype(name: str | np.dtype, endian: str | None) -> np.dtype:
    try:
        dtype = np.dtype(_C_NAMES.get(name.lower(), name) if isinstance(name, str) else name)
    except (TypeError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.name not in ALL_TYPES:
        raise Refusal(f"'{one_line(name)}' is no voxel type. Give --raw-dtype one of {', '.join(ALL_TYPES)}.")
    if endian not in (None, "big", "little"):
        raise Refusal(f"'{one_line(endian)}' is no byte order. Give --endian big or little.")
    big = endian == "big" or (endian is None and dtype.byteorder == ">")
    return dtype.newbyteorder(">" if big else "<")


def read(source: Input, options: ReadOptions) -> Contents:
    named_shape, named_type = _from_name(source.path)
    sizes = options.shape or named_shape
    type_name = named_type if options.raw_dtype is None else options.raw_dtype
    if not sizes or type_name is None:
        headers = [path for s in (".nhdr", ".mhd") if (path := sibling(source.path, s)).is_file()]
        other = f"open {headers[0].name}" if headers else "name it like tooth_103x94x161_uint8.raw"
        raise Refusal(f"raw data has no header. Give --shape X Y Z and --raw-dtype, or {other}.")
    offset = options.offset or 0
    if offset < 0 or min(sizes) < 1:
        raise Refusal("--shape must be positive and --offset not negative. Correct them.")
    endian = options.endian
    if endian is None and re.search(r"(int|float)[0-9]+[_-]?(be|big)(?![a-z])", source.path.name.lower()):
        endian = "big"
    packing = Packing(tuple(map(int, sizes)), _dtype(type_name, endian), exact=options.offset is None)
    packed = True
    if not source.is_pipe:
        stream = source.stream(unpack=False)
        held = stream.drain() - offset
        gzipped = source.path.suffix.lower() == ".gz"
        packed = codec_of(stream.peek(3)) is not None and (gzipped or held != packing.nbytes)
        if not packed and (held < packing.nbytes or (held > packing.nbytes and packing.exact)):
            raise Refusal(
                f"it holds {show_bytes(max(held, 0))}, which is not {packing}. "
                "Check --shape, --raw-dtype and --offset."
            )
    shape = (*packing.sizes, 1, 1)[: max(3, len(sizes))]
    header = Header(shape, np.dtype(packing.dtype.name), series=(SeriesAxis(),) * (len(shape) - 3))
    return binary_contents(header, packing, [lambda: source.stream(offset, packed)])


def check(path: Path, header: Header | None) -> None:
    """A name that describes other voxels would be misread later."""
    shape, dtype = _from_name(path)
    if (
        header
        and shape
        and dtype
        and ((*shape, 1)[: len(header.shape)], dtype) != (header.shape, header.dtype)
    ):
        right = f"{'x'.join(map(str, header.shape))}_{header.dtype}"
        raise Refusal(
            f"its name would misdescribe it. Put {right} in the name, or change the type with --dtype."
        )


def write(output: Output, header: Header, blocks: Iterable[np.ndarray]) -> list[str]:
    output.save(file_bytes(blocks))
    lost = "" if header.geometry == Geometry() else "the geometry is not kept; "
    if not lost and described_by(output.names[0]):
        return []
    return [f"raw has no header: {lost}it holds {show_shape(header.shape)} little-endian {header.dtype}."]
