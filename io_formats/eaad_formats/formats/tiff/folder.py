"""A folder of TIFF slices as one volume."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eaad_formats.core import registry
from eaad_formats.core.errors import Refusal, blame
from eaad_formats.core.inputs import Input, files_in
from eaad_formats.core.opened import Contents, ReadOptions, fill_by_plane
from eaad_formats.core.slices import choose_stack, require_alike, with_logged_spacing
from eaad_formats.core.volume import Geometry
from eaad_formats.formats.tiff.metadata import describe
from eaad_formats.formats.tiff.reader import open_tiff, strictly, tiff_contents


@contextmanager
def _slice(source: Input, path: Path) -> Iterator[tuple[Any, Contents]]:
    with blame(str(path), "read"), ExitStack() as resources, strictly():
        tiff = open_tiff(source, path, resources)
        yield tiff, tiff_contents(tiff, ReadOptions())


def read(source: Input, options: ReadOptions) -> Contents:
    files = [path for path in files_in(source.path) if registry.format_by_suffix(path) is registry.TIFF]
    with strictly():
        first = open_tiff(source, files[0], source.resources)
        if first.is_ome and first.series[0].is_multifile:
            source.data_files += files
            return tiff_contents(first, options)
    warnings: list[str] = []
    paths = choose_stack(files, options.series, warnings)
    source.data_files += paths
    if len(paths) == 1:
        with strictly():
            return tiff_contents(open_tiff(source, paths[0], source.resources), replace(options, series=None))
    with _slice(source, paths[0]) as (tiff, contents):
        single = contents.header
        shape = (*single.shape[:2], len(paths), *single.shape[3:])
        bare = replace(single, shape=shape, geometry=Geometry(), dtype=(single.scaling or single).dtype)
        series = tiff.series[0]
        header = describe(bare, tiff, series.keyframe, 0 if series.kind == "ome" else None, warnings)
    for path in paths:
        with _slice(source, path) as (_, contents):
            found = contents.header
        if found.shape[2] > 1:
            raise Refusal(f"{path.name} is a whole stack, not a slice. Name one file.")
        require_alike(path, found, paths[0], single)

    def plane(index: int) -> np.ndarray:
        frame, z = divmod(index, len(paths))
        out = np.empty((1, *single.shape[1::-1]), single.dtype)
        with _slice(source, paths[z]) as (_, contents):
            contents.fill(frame, out)
        return out

    return Contents(with_logged_spacing(source, header, paths), fill_by_plane(plane), warnings)
