"""Which files of a folder are volumes, or whether the folder is one."""

from __future__ import annotations

from pathlib import Path

from eaad_formats import VolumeFileError, open_volume
from eaad_formats.core import registry
from eaad_formats.core.inputs import files_in, is_dicom_file, is_zarr_store

_RECORDINGS = (registry.HDF5, registry.IMARIS, registry.CZI, registry.ND2, registry.LIF, registry.LSM)
"""What slices are exported from, and often lie beside."""
_FEWEST_PICTURES = 8
"""Fewer are more likely figures or previews."""


def volumes_in(folder: Path) -> list[Path]:
    """A Zarr store is one volume, and so are the DICOM files, or the slices, of one folder."""
    if is_zarr_store(folder):
        return [folder]
    formats = {path: registry.format_by_suffix(path) for path in files_in(folder)}
    named = [path for path, format in formats.items() if format not in (None, registry.DICOM)]
    others = [path for path, format in formats.items() if format in (None, registry.DICOM)]
    dicom = [path for path in others if path.name != "DICOMDIR" and is_dicom_file(path)]
    tiffs = [path for path in named if formats[path] is registry.TIFF]
    slices = dicom or (tiffs if all(formats[path] in (registry.TIFF, *_RECORDINGS) for path in named) else [])
    if len(slices) > 1 and _is_part_of_a_volume(slices[0]):
        return [folder, *(path for path in named if dicom or formats[path] is not registry.TIFF)]
    return [*named, *dicom] or [folder] * _is_stack_of_pictures(folder, others)


def _is_part_of_a_volume(path: Path) -> bool:
    """One slice, or a mosaic, which is one volume of a series."""
    try:
        with open_volume(path) as source:
            return source.header.shape[2] == 1 or getattr(source.header.native, "is_mosaic", False)
    except VolumeFileError:
        return True


def _is_stack_of_pictures(folder: Path, files: list[Path]) -> bool:
    pictures = [path for path in files if path.suffix.lower() in registry.PICTURE_SUFFIXES]
    if sum(path.stem[-1:].isdigit() for path in pictures) < _FEWEST_PICTURES:
        return False
    try:
        with open_volume(folder) as source:  # Drawings are in colour.
            return source.header.frames == 1 or source.header.shape[2] > 4 * _FEWEST_PICTURES
    except VolumeFileError:
        return len(pictures) > 4 * _FEWEST_PICTURES  # Then the batch should say what is wrong with it.
