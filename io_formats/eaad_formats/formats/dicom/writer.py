"""Writing a derived DICOM series: each source file again, with new pixels and a new identity.

All else in the files stays, the patient's identifiers included, so the result belongs to the same study.
"""

from __future__ import annotations

import hashlib
import warnings as python_warnings
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom.pixels import pixel_array
from pydicom.valuerep import DSfloat

from eaad_formats.core.atomic import check_replaceable
from eaad_formats.core.errors import Refusal, blame
from eaad_formats.core.output import Output
from eaad_formats.core.spool import Spool
from eaad_formats.core.volume import Header
from eaad_formats.formats.dicom.datasets import PIXELS, Source, holder, is_ours, load
from eaad_formats.formats.dicom.derivation import derive
from eaad_formats.formats.dicom.mappings import drop_mappings, follow_slope
from eaad_formats.formats.dicom.reader import DicomNative
from eaad_formats.formats.dicom.series import Slice

Values = Callable[[Slice], np.ndarray]
"""Gives the new values of a slice, as [y, x, sample]."""
_STALE = (
    *("SmallestImagePixelValue", "LargestImagePixelValue", "SmallestPixelValueInSeries"),
    *("LargestPixelValueInSeries", "IconImageSequence", "ExtendedOffsetTable", "ExtendedOffsetTableLengths"),
    *("EncapsulatedPixelDataValueTotalLength", "ModalityLUTSequence", *PIXELS),
)


def _is_our_file(path: Path) -> bool:
    with python_warnings.catch_warnings(action="ignore"):
        dataset = pydicom.dcmread(path, specific_tags=["Rows"], stop_before_pixels=True)
    if not is_ours(dataset) and "Rows" not in dataset:
        raise EOFError
    return is_ours(dataset)


def check(path: Path, header: Header | None) -> None:
    check_replaceable(path, r"\d{6,}\.dcm", _is_our_file)
    if header is None:
        return
    native = header.native
    if not isinstance(native, DicomNative):
        raise Refusal("DICOM is derived from a DICOM input, on its own slices. Use .nii.gz or .nrrd.")
    if native.stack[0][0].bits == 1:
        raise Refusal(
            "its source is a segmentation of one bit, which cannot hold a result. Use .nii.gz or .nrrd."
        )
    if (native.meaning.shape, header.lattice) != (header.shape, "cc") or None in native.planes:
        raise Refusal(
            "DICOM is written on the input's own slices, and these were resampled. Use .nii.gz or .nrrd."
        )


def _stored(values: np.ndarray, each: Slice, slope: float) -> np.ndarray:
    with np.errstate(all="ignore"):
        return (values.astype(np.float64) - each.intercept) / slope


def _fit_slopes(dataset: Any, slices: list[Slice], values_of: Values) -> list[float]:
    """The source's, unless they must grow so that no peak is clipped."""
    name = "DoseGridScaling" if "DoseGridScaling" in dataset else "RescaleSlope"
    holders = [holder(dataset, each.frame, "PixelValueTransformation", name) for each in slices]
    if slices[0].stored.kind == "f" or not all(name in each for each in holders):
        return [each.slope for each in slices]
    limits, growth = np.iinfo(slices[0].stored), 0.0
    for each in slices:
        stored = np.nan_to_num(_stored(values_of(each), each, each.slope), posinf=0, neginf=0)
        growth = max(
            growth, stored.max() / (limits.max + 0.5), stored.min() / (limits.min - 0.5) * bool(limits.min)
        )
    if growth < 1:
        return [each.slope for each in slices]
    slopes = [float(f"{each.slope * growth * 1.0001:.7g}") for each in slices]
    for place, slope in zip(holders, slopes, strict=True):
        setattr(place, name, DSfloat(slope, auto_format=True))
    follow_slope(dataset, slopes[0] / slices[0].slope)
    return slopes


def _keep_frames(dataset: Any, frames: list[int]) -> None:
    """A file may hold other stacks than the one that was read."""
    if len(frames) == int(dataset.get("NumberOfFrames") or 1):
        return
    if "PerFrameFunctionalGroupsSequence" not in dataset:
        raise Refusal(
            "only some frames of its source were read, which its kind cannot say. Use .nii.gz or .nrrd."
        )
    dataset.PerFrameFunctionalGroupsSequence = [dataset.PerFrameFunctionalGroupsSequence[i] for i in frames]
    dataset.NumberOfFrames = len(frames)


def _set_pixels(dataset: Any, pixels: np.ndarray) -> None:
    """`pixels` are [frame, y, x, sample], and are stored uncompressed."""
    element, had_table = next(name for name in PIXELS if name in dataset), "ModalityLUTSequence" in dataset
    for name in _STALE:
        dataset.pop(name, None)
    if pixels.dtype.kind != "f":
        signed, bits = pixels.dtype.kind == "i", 8 * pixels.itemsize
        needed = max(int(pixels.max()), -1 - int(pixels.min())).bit_length() + signed
        if had_table or needed > dataset.BitsStored or bits != dataset.BitsAllocated:
            dataset.BitsAllocated, dataset.BitsStored, dataset.PixelRepresentation = bits, bits, int(signed)
        dataset.HighBit = dataset.BitsStored - 1
    if pixels.shape[-1] > 1:
        dataset.PhotometricInterpretation, dataset.PlanarConfiguration = "RGB", 0
    kind = {"f4": "OF", "f8": "OD", "u1": "OB", "i1": "OB"}.get(pixels.dtype.str[1:], "OW")
    dataset.add_new(element, kind, pixels.astype(pixels.dtype.newbyteorder("<"), copy=False).tobytes())


def _keep_padding(
    stored: np.ndarray, source: np.ndarray, padding: tuple[int, int], limits: Any
) -> np.ndarray:
    """What was padding stays so, and nothing else becomes it."""
    low, high = padding
    was, seems = ((low <= each) & (each <= high) for each in (source, stored))
    beside = np.where(source > high, min(high + 1, limits.max), max(low - 1, limits.min))
    return np.where(was, source, np.where(seems, beside, stored))


def _fill(dataset: Any, slices: list[Slice], values_of: Values, warnings: list[str]) -> tuple[list[int], int]:
    """Gives the source's frames that were kept, and the number of clipped voxels."""
    slopes, clipped = _fit_slopes(dataset, slices, values_of), 0
    had_table, has_grown = "ModalityLUTSequence" in dataset, slopes[0] != slices[0].slope
    if (had_table or has_grown) and drop_mappings(dataset, only_tables=not had_table):
        warnings.append("the source's real-world value mapping does not fit the new pixels, and is left out.")
    frames = {frame: index for index, frame in enumerate(sorted({each.frame for each in slices}))}
    before = {
        frame: np.atleast_3d(pixel_array(dataset, index=frame)) for frame in frames if slices[0].padding
    }
    _keep_frames(dataset, list(frames))
    pixels = np.zeros((len(frames), dataset.Rows, dataset.Columns, slices[0].size[2]), slices[0].stored)
    for each, slope in zip(slices, slopes, strict=True):
        stored = _stored(values_of(each), each, slope)
        if pixels.dtype.kind != "f":
            rounded, limits = np.rint(stored), np.iinfo(pixels.dtype)
            stored = np.nan_to_num(rounded).clip(limits.min, limits.max)
            clipped += int(np.count_nonzero(stored != rounded))
            if each.padding:
                stored = _keep_padding(stored, before[each.frame][each.window], each.padding, limits)
        pixels[frames[each.frame]][each.window] = stored
    _set_pixels(dataset, pixels)
    return list(frames), clipped


def write(output: Output, header: Header, blocks: Iterable[np.ndarray]) -> list[str]:
    native: DicomNative = header.native
    spool, repeats = Spool(output, header, blocks), len(native.stack[0])
    # The same run must give the same identifiers, and any other result other ones.
    digest = hashlib.sha256("\n".join((native.stack[0][0].series, *header.history)).encode(errors="replace"))
    for block in spool:
        digest.update(block.data)
    places = {
        each: (repeat, z or 0)
        for at, z in zip(native.stack, native.planes, strict=True)
        for repeat, each in enumerate(at)
    }
    files: dict[Source, list[Slice]] = defaultdict(list)
    for each in sorted(places, key=lambda each: (each.repeat.instance, places[each])):
        files[each.source].append(each)

    def values_of(each: Slice) -> np.ndarray:
        repeat, z = places[each]
        return np.stack([spool.plane(frame, z) for frame in range(repeat, header.frames, repeats)], axis=-1)

    warnings = ["it belongs to the patient's study, so it keeps the identifiers, unlike every other output."]
    clipped = 0
    for number, (source, slices) in enumerate(files.items(), 1):
        with python_warnings.catch_warnings(action="ignore"):
            with blame(str(source) if isinstance(source, Path) else "standard input", "read"):
                dataset = load(source)[0]
            frames, lost = _fill(dataset, slices, values_of, warnings)
            derive(dataset, frames, header.history, digest.hexdigest(), number)
            dataset.SeriesNumber = native.derived_number
            pydicom.dcmwrite(output.places[0] / f"{number:06}.dcm", dataset, enforce_file_format=True)
        clipped += lost
    if clipped:
        warnings.append(
            f"{clipped} voxels were NaN or beyond what the source's pixels can hold, and were clipped."
        )
    if len(native.stack) < header.shape[2]:
        warnings.append("only the planes that had a slice are written.")
    if header.geometry != native.meaning.geometry:
        warnings.append("it keeps the source's own spacing and position.")
    return [*dict.fromkeys(warnings)]
