"""DICOM series and multi-frame files, through pydicom.

Only voxels, geometry, timing, diffusion gradients and the modality are taken, so nothing that identifies a
patient can reach another format.
"""

from __future__ import annotations

import math
import warnings as python_warnings
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
from pydicom.pixels import apply_modality_lut, pixel_array

from eaad_formats.core.binary import real_type, unpack
from eaad_formats.core.choice import choose
from eaad_formats.core.errors import Refusal, VolumeFileError, blame, damaged, one_line
from eaad_formats.core.inputs import Input, files_below, is_dicom_file
from eaad_formats.core.opened import Contents, ReadOptions, fill_by_plane, show_shape
from eaad_formats.core.space import LPS_TO_RAS, from_axes, is_sheared, valid_spacing
from eaad_formats.core.volume import Geometry, Header, Scaling, SeriesAxis
from eaad_formats.formats.dicom import decoding
from eaad_formats.formats.dicom.datasets import Source, is_ours, load
from eaad_formats.formats.dicom.diffusion import gradient_tables
from eaad_formats.formats.dicom.gaps import Blend, regular_planes
from eaad_formats.formats.dicom.series import Slice, Stack, regular_stacks
from eaad_formats.formats.dicom.slices import NotMeasured, slices_in

_MODALITIES = ("CT", "MR", "PT", "US", "NM", "XA", "CR", "DX", "MG", "OT", "RTDOSE")
_SERIES_OFFSET = 1000

decoding.register()


@dataclass(frozen=True)
class DicomNative:
    """Where the source's files are; they are read again when a series is derived from them."""

    stack: Stack
    planes: list[int | None]
    """The plane that each position became, unless it was resampled."""
    meaning: Header
    derived_number: int
    """The series number for what is derived from it."""

    @property
    def is_mosaic(self) -> bool:
        return self.stack[0][0].tile is not None


def _folder_slices(
    folder: Path, warnings: list[str]
) -> tuple[list[Slice], list[tuple[str, VolumeFileError]]]:
    """Also the files that cannot be read, each with as much as is known of its series' UID."""
    slices: list[Slice] = []
    seen, skipped, failures = set(), [], []
    for path in files_below(folder):
        if not is_dicom_file(path):
            skipped.append(path.name)
            continue
        series = ""
        try:
            with blame(str(path), "read"):
                dataset, size = load(path, defer=1024)
                series = str(dataset.get("SeriesInstanceUID", ""))
                found = list(slices_in(dataset, path.absolute(), size, warnings))
        except VolumeFileError as error:
            failures.append((series, error))
            continue
        # Careless anonymisers give every slice one UID, so a copy must also be at the same place.
        identity = (
            dataset.get("SOPInstanceUID") or path,
            *(f"{s.position}{s.repeat.instance}" for s in found[:1]),
        )
        slices += [] if identity in seen else found
        seen.add(identity)
    if skipped:
        warnings.append(
            f"{len(skipped)} file(s) that are not DICOM, such as {one_line(skipped[0])}, are ignored."
        )
    return slices, failures


def _real_type(slices: list[Slice]) -> np.dtype:
    """The narrowest type for the rescaled values of every slice."""
    types = []
    for stored, bits, slope, intercept in {(s.stored, s.bits, s.slope, s.intercept) for s in slices}:
        if (slope, intercept) == (1, 0):
            types.append(stored)
        elif stored.kind != "f" and slope.is_integer() and intercept.is_integer():
            low = -(2 ** (bits - 1)) if stored.kind == "i" else 0
            ends = [low * slope + intercept, (low + 2**bits - 1) * slope + intercept]
            fitting = (
                t for t in ("int16", "int32") if np.iinfo(t).min <= min(ends) <= max(ends) <= np.iinfo(t).max
            )
            types.append(np.dtype(next(fitting, "float64")))
        else:
            types.append(real_type(Scaling(stored, slope, intercept)))
    return np.result_type(*types)


def _geometry(stack: Stack, shape: tuple[int, ...], with_gaps: bool, warnings: list[str]) -> Geometry:
    first = stack[0][0]
    if first.orientation is None or first.pixel is None:
        if len(stack) > 1:
            warnings.append("its slices state no position or no pixel size; they are taken as evenly spaced.")
        spacing = valid_spacing([*(first.pixel or (0, 0)), first.thickness or 0], shape, warnings)
        return Geometry(spacing, unit="mm" if spacing else None)
    positions = np.array([[each.position for each in place] for place in stack])
    step = np.cross(*first.orientation) * (first.thickness or min(first.pixel))
    if len(stack) > 1:
        step = (positions[-1, 0] - positions[0, 0]) / (shape[2] - 1)
    places = np.arange(len(stack), dtype=float)
    if with_gaps and len(stack) > 1:
        heights = np.array([place[0].height for place in stack])
        places = (heights - heights[0]) / np.ptp(heights) * (shape[2] - 1)
    line = positions[0, 0] + places[:, None, None] * step
    if (stray := np.linalg.norm(positions - line, axis=-1).max()) > 0.1 * np.linalg.norm(step) + 0.02:
        raise Refusal(f"its slices lie up to {stray:.3g} mm off a regular grid. Resample the series first.")
    signs = LPS_TO_RAS.diagonal()[:3]
    axes = np.vstack([first.orientation * np.array(first.pixel)[:, None], step]) * signs
    geometry = from_axes(axes, positions[0, 0] * signs, True, "mm", [*first.pixel, first.thickness or 0])
    if geometry is None:
        raise damaged("its orientation and pixel spacing describe no volume")
    if is_sheared(geometry):
        warnings.append("its slices are stacked at a slant (gantry tilt); the shear is kept in the geometry.")
    return geometry


def _series_axis(repeats: list[Slice]) -> SeriesAxis:
    """Echoes and the parts of complex numbers are a list; other repeats of an MR scan follow in time."""
    first = repeats[0]
    if first.frame_time:
        return (
            SeriesAxis("time", first.frame_time, "ms")
            if math.isfinite(first.frame_time)
            else SeriesAxis("time")
        )
    is_numbered = len({each.repeat.time for each in repeats}) == len(repeats)
    is_one_kind = len({(s.repeat.part, s.repeat.echo, s.repetition_time) for s in repeats}) == 1
    if not is_numbered and not (is_one_kind and first.repetition_time):
        return SeriesAxis()
    stated = 0 if first.is_3d else first.repetition_time / 1000
    steps = np.diff([each.repeat.clock for each in repeats])
    # With pauses or several shots, the clock tells what the repetition time does not.
    is_even = steps.min() > 0 and np.ptp(steps) < 0.05 * steps.mean()
    step = (
        round(float(steps.mean()), 3)
        if is_even and not math.isclose(steps.mean(), stated, rel_tol=0.05)
        else stated
    )
    return SeriesAxis("time", step, "s") if step else SeriesAxis("time")


def _header(stack: Stack, planes: list[Blend], with_gaps: bool, warnings: list[str]) -> Header:
    first, repeats = stack[0][0], stack[0]
    series = [(len(repeats), _series_axis(repeats))] if len(repeats) > 1 else []
    if first.size[2] > 1:
        series.append((first.size[2], SeriesAxis("rgb")))
    shape = (*first.size[:2], len(planes), *(size for size, _ in series))
    dtype = _real_type([each for place in stack for each in place])
    if not all(blend and not blend[1] for blend in planes):
        dtype = np.promote_types(dtype, np.float32)
    modality = first.label.partition(" ")[0]
    fields = {"modality": modality} if modality in _MODALITIES else {}
    fields |= {"repetition_time_ms": f"{first.repetition_time:g}"} if first.repetition_time else {}
    dataset = load(first.source, defer=1024)[0]
    lines = str(dataset.get("DerivationDescription", "")).splitlines() if is_ours(dataset) else []
    geometry = _geometry(stack, shape, with_gaps, warnings)
    history = tuple(line for line in lines if line.startswith("eaad "))
    header = Header(shape, dtype, geometry, tuple(axis for _, axis in series), history=history, fields=fields)
    tables = gradient_tables(stack, geometry, warnings) if first.size[2] == 1 else ()
    return replace(header, companions=tables, padding=_padding(stack, dtype))


def _padding(stack: Stack, dtype: np.dtype) -> tuple[float, float] | None:
    """In real values, if those are the same in every slice."""
    ranges = {
        tuple(sorted(unpack(np.array(padding), Scaling(stored, slope, intercept), dtype).tolist()))
        for padding, stored, slope, intercept in {
            (s.padding, s.stored, s.slope, s.intercept) for at in stack for s in at
        }
        if padding
    }
    return ranges.pop() if len(ranges) == 1 else None


def _derived_number(stack: Stack, stacks: list[Stack]) -> int:
    """One that no series of the folder has, and that none of its other volumes would get."""
    taken = {each[0][0].series_number for each in stacks}
    for each in stacks[: [*map(id, stacks)].index(id(stack)) + 1]:
        number = each[0][0].series_number
        while number in taken:
            number = (number + _SERIES_OFFSET) % 2**31
        taken.add(number)
    return number


def _describe(stack: Stack) -> str:
    first = stack[0][0]
    place = ""
    if first.orientation is not None:
        plane = ("sagittal", "coronal", "axial")[np.abs(np.cross(*first.orientation)).argmax()]
        place = f" {plane} from {first.height:.4g} mm"
    return f"{show_shape((*first.size[:2], len(stack)))}{place}, {one_line(first.label, 30)}"


def _chosen_stack(source: Input, options: ReadOptions, warnings: list[str]) -> tuple[Stack, int]:
    """Also the number for a series that is derived from it."""
    failures: list[tuple[str, VolumeFileError]] = []
    if source.is_folder:
        slices, failures = _folder_slices(source.path, warnings)
    else:
        file: Source = b"".join(source.stream().chunks()) if source.is_pipe else source.path.absolute()
        dataset, size = load(file, defer=1024)
        slices = list(slices_in(dataset, file, size, warnings))
    if not slices:
        raise (
            failures[0][1]
            if failures
            else Refusal("it is DICOM but holds no image. Name an image file or the folder of a series.")
        )
    if len(slices) == 1 and not source.is_folder and slices[0].position is not None:
        warnings.append("this is one slice. To read a whole series, name its folder.")
    faults = [(series, error) for series, error in failures if not isinstance(error.__cause__, NotMeasured)]
    if faults and options.series is None:
        raise faults[0][1]
    stacks, causes = regular_stacks(slices, bool(options.gaps))
    cause = f"it is not one regular volume: it has {', '.join(causes[:4])}"
    stack = stacks[choose([*map(_describe, stacks)], options.series, cause, [s[0][0].series for s in stacks])]
    for series, error in faults:
        if stack[0][0].series.startswith(series):  # It may be cut short within the UID.
            raise error
    if failures:
        warnings.append(f"{len(failures)} other image(s) are ignored, such as {one_line(failures[0][1])}")
    return stack, _derived_number(stack, stacks)


def read(source: Input, options: ReadOptions) -> Contents:
    if options.gaps not in (None, "empty", "interpolate"):
        raise Refusal(f"--gaps takes empty or interpolate, not '{one_line(options.gaps)}'.")
    warnings: list[str] = []
    with python_warnings.catch_warnings(action="ignore"):
        stack, number = _chosen_stack(source, options, warnings)
        planes = regular_planes(stack, options.gaps, warnings)
        header = _header(stack, planes, bool(options.gaps), warnings)
    own = {blend[0]: z for z, blend in enumerate(planes) if blend and not blend[1]}
    header = replace(header, native=DicomNative(stack, [*map(own.get, range(len(stack)))], header, number))
    if source.is_folder:
        source.data_files += dict.fromkeys(
            s.source for place in stack for s in place if isinstance(s.source, Path)
        )
    dataset_of = lru_cache(1)(lambda file: load(file)[0])

    @lru_cache(1)
    def image(file: Source, frame: int) -> np.ndarray:
        with (
            blame(str(file if source.is_folder else source.path), "read"),
            python_warnings.catch_warnings(action="ignore"),
        ):
            dataset = dataset_of(file)
            pixels = pixel_array(dataset, index=frame)
            return apply_modality_lut(pixels, dataset) if dataset.get("ModalityLUTSequence") else pixels

    def values(each: Slice, sample: int) -> np.ndarray:
        pixels = np.atleast_3d(image(each.source, each.frame))[*each.window, sample]
        if (each.slope, each.intercept) == (1, 0):
            return pixels
        real = unpack(pixels, Scaling(each.stored, each.slope, each.intercept), np.dtype(np.float64))
        if header.dtype.kind != "f" and (real.astype(header.dtype) != real).any():
            raise damaged("its pixels exceed the number of bits that its header states")
        return real

    def plane(index: int) -> np.ndarray:
        frame, z = divmod(index, len(planes))
        sample, repeat = divmod(frame, len(stack[0]))
        if (blend := planes[z]) is None:
            return np.full(header.shape[1::-1], np.nan)
        below, share = values(stack[blend[0]][repeat], sample), blend[1]
        return (1 - share) * below + share * values(stack[blend[0] + 1][repeat], sample) if share else below

    is_multi_frame = any(each.frame for place in stack for each in place)
    return Contents(header, fill_by_plane(plane), warnings, streams=not is_multi_frame)
