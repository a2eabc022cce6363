"""What HDF5 would pass over in silence: it reads voxels that are not there as zeros."""

from __future__ import annotations

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from eaad_formats.core.errors import Refusal, damaged, one_line
from eaad_formats.core.inputs import Input
from eaad_formats.core.isolation import Locked
from eaad_formats.core.opened import check_chunks, check_memory, show_shape


def as_stored(string: str) -> bytes:
    """h5py gives the bytes that are no UTF-8 as surrogates."""
    return string.encode(errors="surrogateescape")


def text(value: Any) -> str:
    """An attribute as text, whether it is a string, bytes, or an array of either."""
    parts = np.ravel("" if value is None else value).tolist()
    raw = b"".join(part if isinstance(part, bytes) else as_stored(str(part)) for part in parts)
    try:
        return raw.decode().strip("\0 ")
    except UnicodeDecodeError:
        return raw.decode("latin-1").strip("\0 ")


def open_hdf5(path: Path) -> Any:
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if "to lock" in str(error) or "already open" in str(error):
            raise Locked(
                "it is locked, or its disk has no locks. Close the program that is writing it, "
                "or set HDF5_USE_FILE_LOCKING=FALSE."
            ) from None
        if "signature not found" in str(error):
            raise Refusal(
                "it is not HDF5. If it is HDF4, or from Imaris before 5.5, convert it first."
            ) from None
        if "truncated" in str(error):
            raise damaged("it is cut short") from None
        raise


def _require_filters(dataset: Any) -> None:
    plist = dataset.id.get_create_plist()
    for code, *_ in map(plist.get_filter, range(plist.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            with suppress(ImportError):
                import hdf5plugin  # noqa: F401  (importing registers its filters)
        if not h5py.h5z.filter_avail(code):
            raise Refusal(f"its compression (HDF5 filter {code}) needs a plugin. Run: pip install hdf5plugin")


def _require_sources(source: Input, dataset: Any, warnings: list[str], depth: int) -> None:
    for name, inner in {(each.file_name, each.dset_name) for each in dataset.virtual_sources()}:
        own = Path(dataset.file.filename).absolute()
        # Like HDF5, look beside the file for one that has moved with it.
        path = own if name == "." else own.parent / name
        with h5py.File(
            source.data_file(str(path if path.exists() else own.parent / Path(name).name))
        ) as other:
            if not depth or not isinstance(found := other.get(inner), h5py.Dataset):
                raise Refusal(
                    f"its voxels should come from {one_line(inner)} in {one_line(path.name)}, "
                    "which is missing. "
                    "Put it there."
                )
            require_voxels(source, found, warnings, depth - 1)


def require_voxels(source: Input, dataset: Any, warnings: list[str], depth: int = 4) -> None:
    if dataset.is_virtual:
        _require_sources(source, dataset, warnings, depth)
        return
    if dataset.external:
        raise Refusal("its voxels are in raw files outside it. Pack them in with h5repack.")
    if not dataset.id.get_storage_size():
        raise Refusal(
            f"its {show_shape(dataset.shape[::-1])} voxels were never written. Check the step that made it."
        )
    _require_filters(dataset)
    if not dataset.chunks:
        if dataset.id.get_storage_size() < dataset.nbytes:
            raise damaged("it is too short for the voxels that its header promises")
        return
    check_memory(dataset.chunks[::-1], dataset.dtype)
    expected = math.prod(-(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True))
    if (written := dataset.id.get_num_chunks()) < expected:
        check_chunks(written, expected, dataset.nbytes)
        cause = f"only {written:,} of its {expected:,} chunks were written"
        warnings.append(f"{cause}; the others count as {dataset.fillvalue}.")
