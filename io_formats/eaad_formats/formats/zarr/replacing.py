"""Whether a store may be replaced: it must hold one image, and nothing else that would be lost with it."""

from __future__ import annotations

import re
import warnings
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import zarr

from eaad_formats.core.atomic import LITTER, not_ours
from eaad_formats.core.errors import Refusal
from eaad_formats.core.inputs import is_zarr_store
from eaad_formats.formats.zarr.arrays import open_node
from eaad_formats.formats.zarr.labels import is_copy
from eaad_formats.formats.zarr.ome import ome_of
from eaad_formats.formats.zarr.reader import images_in

_ZARRS_OWN = re.compile(r"zarr\.json|\.z(array|group|attrs|metadata)|(c|\d+)(\.\d+)*|.*\.partial")
"""The names of metadata and of chunks."""


def _arrays_of_the_image(store: Path) -> list[Path]:
    """In a damaged store, those that eaad would have written."""
    images, paths = [], [each.name for each in store.iterdir() if each.name.isdecimal()]
    with suppress(Exception):
        images = images_in(open_node(store))
        if isinstance(image := images[0], zarr.Array):
            paths = [image.path]
        else:
            paths = [
                f"{image.path or '.'}/{each['path']}" for each in ome_of(image)["multiscales"][0]["datasets"]
            ]
    if len(images) > 1:
        raise Refusal("it holds several arrays, and will not be replaced. Choose another name.")
    return [store / path for path in paths]


def _foreign(folder: Path, nodes: Collection[Path], passed_over: Path) -> Path | None:
    """The first thing below the folder that is neither one of these arrays or groups, nor a part of one."""
    for path in sorted(folder.iterdir()):
        if path == passed_over or path.name in LITTER:
            continue
        is_folder = path.is_dir()
        if path not in nodes and (not _ZARRS_OWN.fullmatch(path.name) or (is_folder and is_zarr_store(path))):
            return path
        if is_folder and (found := _foreign(path, nodes, passed_over)):
            return found
    return None


def _check_labels(labels: Path, carried: Path | None) -> None:
    for label in sorted(each for each in labels.iterdir() if each.is_dir()):
        if not (carried and is_zarr_store(label) and is_copy(label, carried / label.name)):
            raise Refusal(
                f"its labels '{label.name}' would be lost, so it will not be replaced. Choose another name."
            )
    for path in labels.rglob("*"):
        if path.is_file() and path.name not in LITTER and not _ZARRS_OWN.fullmatch(path.name):
            raise not_ours(path.relative_to(labels.parent))


def check_store(store: Path, knows_source: bool, carried_labels: Path | None) -> None:
    """Labels may go if the new image brings the same ones, which shows only once its source is known."""
    if not is_zarr_store(store):
        raise Refusal(
            "it is a folder that is not a Zarr store, and will not be replaced. Choose another name."
        )
    with warnings.catch_warnings(action="ignore"):
        nodes = {node for array in _arrays_of_the_image(store) for node in (array, *array.parents)}
        if found := _foreign(store, nodes, store / "labels"):
            raise not_ours(found.relative_to(store))
        if knows_source and (store / "labels").exists():
            _check_labels(store / "labels", carried_labels)
