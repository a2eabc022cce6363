"""Carrying an OME image's labels to its result. They lie on the same grid, so their voxels do not change."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import LocalStore

from eaad_formats.formats.zarr.arrays import chunk_indices, new_array, open_node
from eaad_formats.formats.zarr.ome import as_attributes, described_axes, ome_of


def is_copy(label: Path, source: Path) -> bool:
    """Whether each array of a label is in `source` too, with the same voxels."""
    if not source.is_dir():
        return False
    if label.samefile(source):
        return True
    node, other = open_node(label), open_node(source)
    if isinstance(node, zarr.Group):
        return all(is_copy(label / name, source / name) for name, _ in node.members())
    return node.shape == getattr(other, "shape", None) and all(
        np.array_equal(node[index], other[index]) for index in chunk_indices(node)
    )


def _copy(node: Any, place: Path, version: Any, multiscale: dict[str, Any]) -> None:
    if isinstance(node, zarr.Array):
        names = [axis["name"] for axis in described_axes(multiscale, node.ndim)]
        copy = new_array(
            place, node.shape, node.dtype, node.chunks, version, names, dict(node.attrs), node.fill_value
        )
        for index in chunk_indices(node):
            copy[index] = node[index]
        return
    ome = ome_of(node)
    others = {key: value for key, value in node.attrs.items() if key != "ome"} if "ome" in node.attrs else {}
    if ome.get("multiscales"):
        multiscale, ome = ome["multiscales"][0], {"image-label": {}} | ome
    attributes = others | (as_attributes(ome, version) if ome else {})
    zarr.create_group(LocalStore(place), zarr_format=version, attributes=attributes)
    for name, child in node.members():
        _copy(child, place / name, version, multiscale)


def copy_labels(source: Path, place: Path, version: int) -> None:
    _copy(open_node(source), place, version, {})
