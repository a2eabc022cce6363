"""NumPy's .npy files. The array's last axis is x."""

from __future__ import annotations

import io
import itertools
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib import format as npy_format

from eaad_formats.core.axes import NamedAxes
from eaad_formats.core.binary import Packing, binary_contents, file_bytes, gather_blocks
from eaad_formats.core.inputs import Input
from eaad_formats.core.opened import Contents, ReadOptions
from eaad_formats.core.output import Output
from eaad_formats.core.registry import COMPLEX_TYPES
from eaad_formats.core.volume import Geometry, Header


@dataclass(frozen=True)
class NpyNative:
    """The order that the user said the axes have."""

    axes: NamedAxes
    shape: tuple[int, ...]


def read(source: Input, options: ReadOptions) -> Contents:
    stream: Any = source.stream()
    major, _ = npy_format.read_magic(stream)
    parse = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
    with warnings.catch_warnings(action="ignore"):
        sizes, fortran_order, dtype = parse(stream)
    axes = NamedAxes.of(sizes, chosen=options.axes)
    if dtype.name in COMPLEX_TYPES:
        header = replace(axes.header(np.dtype(float)), dtype=np.dtype(dtype.name))
    else:
        header = axes.header(dtype)
    stored = header.dtype if dtype.kind == "b" else dtype
    if fortran_order:
        packing = Packing(sizes, stored, tuple(axes.order))
    else:
        packing = Packing(sizes[::-1], stored, tuple(len(sizes) - 1 - axis for axis in axes.order))
    offset = stream.position
    header = replace(header, native=NpyNative(axes, header.shape) if options.axes else None)
    return binary_contents(header, packing, [lambda: source.stream(offset)])


def write(output: Output, header: Header, blocks: Iterable[np.ndarray]) -> list[str]:
    start = io.BytesIO()
    description = {
        "descr": header.dtype.newbyteorder("<").str,
        "fortran_order": False,
        "shape": header.shape[::-1],
    }
    if isinstance(header.native, NpyNative) and header.native.shape == header.shape:
        axes = header.native.axes
        long_axes = [axis for axis in axes.order if axes.sizes[axis] > 1]
        description["shape"] = axes.sizes
        if long_axes == sorted(long_axes):
            description["fortran_order"] = True
        elif long_axes != sorted(long_axes, reverse=True):
            whole = gather_blocks(header, blocks).reshape([axes.sizes[axis] for axis in axes.order])
            blocks = whole.transpose(np.argsort(axes.order))
    npy_format.write_array_header_1_0(start, description)
    output.save(itertools.chain([start.getvalue()], file_bytes(blocks)))
    return [] if header.geometry == Geometry() else [".npy has no room for the geometry, which is not kept."]
