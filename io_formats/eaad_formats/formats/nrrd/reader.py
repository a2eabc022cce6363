"""Reading NRRD: attached or detached, in every encoding of the specification."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from eaad_formats.core.binary import Packing, binary_contents, skip_to_last
from eaad_formats.core.errors import Refusal, damaged
from eaad_formats.core.inputs import Input
from eaad_formats.core.opened import Contents, ReadOptions, allocate, fill_from_whole
from eaad_formats.core.streams import Codec, Stream
from eaad_formats.core.text import (
    MAX_HEADER,
    TextHeader,
    bad_field,
    decode_hex,
    decode_numbers,
    integers,
    numbered_names,
)
from eaad_formats.core.volume import Header
from eaad_formats.formats.nrrd.header import interpret, parse_lines

_C_TYPES = {
    "int8": "signed char",
    "uint8": "uchar,unsigned char",
    "int16": "short,short int,signed short,signed short int",
    "uint16": "ushort,unsigned short,unsigned short int",
    "int32": "int,signed int",
    "uint32": "uint,unsigned int",
    "int64": "longlong,long long,long long int,signed long long,signed long long int",
    "uint64": "ulonglong,unsigned long long,unsigned long long int",
    "float32": "float",
    "float64": "double",
}
_TYPES = {word: name for name, words in _C_TYPES.items() for word in (name, f"{name}_t", *words.split(","))}
_CODECS: dict[str, Codec] = {"gzip": "gzip", "gz": "gzip", "bzip2": "bzip2", "bz2": "bzip2"}
_TEXT = ("ascii", "text", "txt")


def _dtype(fields: dict[str, str], encoding: str) -> np.dtype:
    name = _TYPES.get(" ".join(fields["type"].lower().split()))
    if name is None:
        raise bad_field("type", fields["type"], "an integer type of up to 64 bits, float or double")
    dtype = np.dtype(name)
    if dtype.itemsize == 1 or encoding in _TEXT:
        return dtype
    endian = fields.get("endian", "").lower()
    if endian not in ("big", "little"):
        raise bad_field("endian", endian, "'endian: little' or 'endian: big'")
    return dtype.newbyteorder(">" if endian == "big" else "<")


def _data_files(source: Input, value: str, listed: list[str], packing: Packing) -> list[Path]:
    count = packing.nbytes // packing.dtype.itemsize
    if pattern := re.fullmatch(r"(.*%.*?)((?:\s+-?\d+){3})(?:\s+\d+)?", value):
        listed = numbered_names(pattern[1], integers(pattern[2], "data file"), count)
    elif not re.fullmatch(r"LIST(\s+\d+)?", value):
        listed = [value]
    slabs = np.cumprod((1, *packing.sizes[::-1])).tolist()
    if not listed or (len(listed) not in slabs and packing.sizes[-1] % len(listed)):
        raise Refusal(f"its {len(listed)} data files cannot share {packing} equally. Correct the list.")
    return [source.data_file(name) for name in listed]


def _complex_contents(
    header: Header, packing: Packing, parts: Sequence[Callable[[], Stream]], warnings: Iterable[str] = ()
) -> Contents:
    """Floats in pairs stream as they are. Any other arrangement is put together in memory."""
    *order, pair_axis = packing.order or ()
    if pair_axis == 0 and packing.dtype.kind == "f":
        paired = header.dtype.newbyteorder(">" if packing.dtype.str[0] == ">" else "<")
        packing = Packing(packing.sizes[1:], paired, tuple(axis - 1 for axis in order), packing.exact)
        return binary_contents(header, packing, parts, warnings)
    split = Header((*header.shape, 2), np.dtype(packing.dtype.name))
    contents = binary_contents(split, packing, parts, warnings)

    def load() -> np.ndarray:
        both, data = contents.array(), allocate(header.shape, header.dtype).T
        data.real, data.imag = both[..., 0], both[..., 1]
        return data

    return Contents(header, fill_from_whole(header, load), contents.warnings, streams=False)


def read(source: Input, options: ReadOptions) -> Contents:
    text = TextHeader(source)
    fields, pairs, listed = parse_lines(text)
    for name in ("type", "dimension", "sizes", "encoding"):
        if name not in fields:
            raise damaged(f"its header has no '{name}'")
    encoding = fields["encoding"].lower()
    if encoding not in ("raw", "hex", *_TEXT, *_CODECS):
        raise bad_field("encoding", encoding, "raw, gzip, bzip2, ascii or hex")
    codec = _CODECS.get(encoding)
    sizes = integers(fields["sizes"], "sizes", integers(fields["dimension"], "dimension", 1)[0])
    packing = Packing(tuple(sizes), _dtype(fields, encoding), exact=codec is not None)
    line_skip, byte_skip = (
        integers(fields.get(name, "0"), name, 1)[0] for name in ("line skip", "byte skip")
    )
    if line_skip < 0:
        raise bad_field("line skip", str(line_skip), "0 or more")
    if byte_skip < (-1 if codec or encoding == "raw" else 0):
        raise bad_field("byte skip", str(byte_skip), "0 or more, or -1 for binary data")
    warnings: list[str] = []
    header, order = interpret(fields, pairs, sizes, packing.dtype, warnings)

    files: list[Callable[[], Stream]] = [partial(text.body, text.length, encoding not in ("hex", *_TEXT))]
    if "data file" in fields:
        files = [
            partial(source.open, path) for path in _data_files(source, fields["data file"], listed, packing)
        ]
    share = packing.nbytes // len(files)

    def unpacked(file: Callable[[], Stream]) -> Stream:
        stream = file()
        for _ in range(line_skip):
            if not stream.read_line(MAX_HEADER):
                raise damaged("it ends within the lines that its header says to skip")
        return stream.decompressed(codec)

    def at_voxels(file: Callable[[], Stream]) -> Stream:
        stream = unpacked(file)
        if byte_skip == -1:
            return skip_to_last(stream, share, partial(unpacked, file))
        stream.skip(byte_skip)
        if encoding in _TEXT:
            return decode_numbers(stream, packing.dtype, share // packing.dtype.itemsize)
        return decode_hex(stream) if encoding == "hex" else stream

    parts: list[Callable[[], Stream]] = [partial(at_voxels, file) for file in files]
    packing = replace(packing, order=order)
    contents = (_complex_contents if header.dtype.kind == "c" else binary_contents)(
        header, packing, parts, warnings
    )
    return contents if codec or encoding == "raw" else replace(contents, streams=False)
