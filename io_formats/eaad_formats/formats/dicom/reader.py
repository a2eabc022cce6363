"""DICOM series and multi-frame files, through pydicom.

Only voxels, geometry and the modality are taken, so nothing that identifies a patient can reach an output.
"""

from __future__ import annotations

import warnings as python_warnings
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom.pixels import apply_modality_lut, get_decoder, pixel_array

from eaad_formats.core.binary import real_type, unpack
from eaad_formats.core.choice import choose
from eaad_formats.core.errors import Refusal, blame, damaged, one_line
from eaad_formats.core.inputs import Input, files_below, is_dicom_file
from eaad_formats.core.opened import Contents, ReadOptions, fill_by_plane, show_shape
from eaad_formats.core.registry import DICOM
from eaad_formats.core.space import LPS_TO_RAS, from_axes, is_sheared, valid_spacing
from eaad_formats.core.volume import Geometry, Header, Scaling, SeriesAxis
from eaad_formats.formats.dicom.series import Slice, Stack, regular_stacks

_PIXELS = {"PixelData": "", "FloatPixelData": "float32", "DoubleFloatPixelData": "float64"}
_MODALITIES = ("CT", "MR", "PT", "US", "NM", "XA", "CR", "DX", "MG", "OT", "RTDOSE")


def _load(path: Path, defer: int | None = None) -> Any:
    dataset = pydicom.dcmread(path, defer_size=defer, force=True)
    if "TransferSyntaxUID" not in dataset.file_meta:
        implicit, little = dataset.original_encoding
        syntax = "1.2.840.10008.1.2" + ("" if implicit else ".1" if little else ".2")
        dataset.file_meta.TransferSyntaxUID = pydicom.uid.UID(syntax)
    return dataset


def _find(dataset: Any, frame: int, sequence: str, name: str) -> Any:
    """A value from the frame's own functional group, the shared one, or the top level."""
    for groups, index in (("PerFrameFunctionalGroupsSequence", frame), ("SharedFunctionalGroupsSequence", 0)):
        items = dataset.get(groups) and dataset.get(groups)[index].get(sequence)
        if items and items[0].get(name) not in (None, ""):
            return items[0].get(name)
    return None if dataset.get(name) == "" else dataset.get(name)


def _first_number(value: Any, default: float = 0.0) -> float:
    return default if value in (None, "") else float(np.ravel(value)[0])


def _check_kind(dataset: Any) -> None:
    if "MOSAIC" in (dataset.get("ImageType") or ()):
        raise Refusal(
            "it is a Siemens mosaic, with many slices tiled in one image. Convert it with dcm2niix."
        )
    if dataset.get("PhotometricInterpretation") == "PALETTE COLOR":
        raise Refusal("it holds palette colours, not measurements. Export it in grey or RGB.")
    syntax = dataset.file_meta.TransferSyntaxUID
    try:
        decodable = get_decoder(syntax).is_available
    except NotImplementedError:
        raise Refusal(
            f"its encoding ({one_line(syntax.name)}) is not supported. Export it uncompressed."
        ) from None
    if not decodable:
        raise Refusal(f"{syntax.name} needs a decoder. Run: pip install {' '.join(DICOM.needs[1:])}")


def _slice(dataset: Any, path: Path, frame: int, stored: np.dtype) -> Slice:
    def find(sequence: str, name: str) -> Any:
        return _find(dataset, frame, f"{sequence}Sequence", name)

    orientation = find("PlaneOrientation", "ImageOrientationPatient")
    position = find("PlanePosition", "ImagePositionPatient")
    offsets = dataset.get("GridFrameOffsetVector")
    per_frame = "PerFrameFunctionalGroupsSequence" in dataset or int(dataset.get("NumberOfFrames") or 1) == 1
    between = _first_number(find("PixelMeasures", "SpacingBetweenSlices"))
    if orientation and position and (per_frame or offsets or between):
        orientation, position = np.array(orientation, float).reshape(2, 3), np.array(position, float)
        if not per_frame:
            position += np.cross(*orientation) * (offsets[frame] - offsets[0] if offsets else frame * between)
    else:
        orientation = position = None
    pixel = find("PixelMeasures", "PixelSpacing") or dataset.get("ImagerPixelSpacing")
    slope = find("PixelValueTransformation", "RescaleSlope") or dataset.get("DoseGridScaling")
    time = find("FrameContent", "TemporalPositionIndex") or dataset.get("TemporalPositionIdentifier")
    return Slice(
        path=path,
        frame=frame,
        series=str(dataset.get("SeriesInstanceUID", "")),
        label=f"{dataset.get('Modality', '')} {dataset.get('SeriesDescription', '')}".strip(),
        size=(int(dataset.Columns), int(dataset.Rows), int(dataset.get("SamplesPerPixel") or 1)),
        stored=np.dtype("uint16") if dataset.get("ModalityLUTSequence") else stored,
        bits=16
        if dataset.get("ModalityLUTSequence")
        else int(dataset.get("BitsStored") or 8 * stored.itemsize),
        pixel=(float(pixel[1]), float(pixel[0])) if pixel else None,
        thickness=abs(between) or _first_number(find("PixelMeasures", "SliceThickness")) or None,
        orientation=orientation,
        position=position,
        slope=_first_number(slope, 1.0),
        intercept=_first_number(find("PixelValueTransformation", "RescaleIntercept")),
        repeat=tuple(
            map(_first_number, (time, dataset.get("EchoNumbers"), dataset.get("AcquisitionNumber")))
        ),
        instance=_first_number(dataset.get("InstanceNumber")),
        frame_time=_first_number(dataset.get("FrameTime")) or None,
    )


def _slices(dataset: Any, path: Path) -> Iterator[Slice]:
    element = next((name for name in _PIXELS if name in dataset), None)
    if element is None:
        kind = dataset.file_meta.get("MediaStorageSOPClassUID") or dataset.get("SOPClassUID")
        if not kind or not len(dataset) or "Image Storage" in kind.name:
            raise damaged("it is DICOM without its pixels")
        return
    _check_kind(dataset)
    bits = int(dataset.BitsAllocated)
    stored = np.dtype(
        _PIXELS[element] or f"{'i' if dataset.get('PixelRepresentation') else 'u'}{max(bits // 8, 1)}"
    )
    frames = int(dataset.get("NumberOfFrames") or 1)
    syntax = dataset.file_meta.TransferSyntaxUID
    least = frames * (8 if syntax.is_compressed else dataset.Rows * dataset.Columns * bits // 8)
    if frames < 1 or (least > path.stat().st_size and not syntax.is_deflated):
        raise damaged("it is too short for the pixels that its header promises")
    yield from (_slice(dataset, path, frame, stored) for frame in range(frames))


def _folder_slices(folder: Path, warnings: list[str]) -> list[Slice]:
    slices: list[Slice] = []
    seen, skipped = set(), []
    for path in files_below(folder):
        if not is_dicom_file(path):
            skipped.append(path.name)
            continue
        with blame(str(path), "read"):
            dataset = _load(path, defer=1024)
            found = list(_slices(dataset, path))
            # Careless anonymisers give every slice one UID, so a copy must also be at the same place.
            identity = (
                dataset.get("SOPInstanceUID") or path,
                *(f"{s.position}{s.instance}" for s in found[:1]),
            )
        slices += [] if identity in seen else found
        seen.add(identity)
    if skipped:
        warnings.append(
            f"{len(skipped)} file(s) that are not DICOM, such as {one_line(skipped[0])}, are ignored."
        )
    return slices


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


def _geometry(stack: Stack, shape: tuple[int, ...], warnings: list[str]) -> Geometry:
    first = stack[0][0]
    if first.orientation is None or first.pixel is None:
        if len(stack) > 1:
            warnings.append("its slices state no position or no pixel size; they are taken as evenly spaced.")
        spacing = valid_spacing([*(first.pixel or (0, 0)), first.thickness or 0], shape, warnings)
        return Geometry(spacing, unit="mm" if spacing else None)
    positions = np.array([[each.position for each in place] for place in stack])
    step = np.cross(*first.orientation) * (first.thickness or min(first.pixel))
    if len(stack) > 1:
        step = (positions[-1, 0] - positions[0, 0]) / (len(stack) - 1)
    line = positions[0, 0] + np.arange(len(stack))[:, None, None] * step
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


def _header(stack: Stack, warnings: list[str]) -> Header:
    first, repeats = stack[0][0], stack[0]
    series = []
    if len(repeats) > 1:
        timed = first.frame_time or len({each.repeat[0] for each in repeats}) == len(repeats)
        axis = (
            SeriesAxis("time", first.frame_time, "ms" if first.frame_time else None)
            if timed
            else SeriesAxis()
        )
        series.append((len(repeats), axis))
    if first.size[2] > 1:
        series.append((first.size[2], SeriesAxis("rgb")))
    shape = (*first.size[:2], len(stack), *(size for size, _ in series))
    dtype = _real_type([each for place in stack for each in place])
    modality = first.label.partition(" ")[0]
    fields = {"modality": modality} if modality in _MODALITIES else {}
    return Header(shape, dtype, _geometry(stack, shape, warnings), tuple(a for _, a in series), fields=fields)


def _describe(stack: Stack) -> str:
    first = stack[0][0]
    place = ""
    if first.orientation is not None:
        plane = ("sagittal", "coronal", "axial")[np.abs(np.cross(*first.orientation)).argmax()]
        place = f" {plane} from {first.height:.4g} mm"
    return f"{show_shape((*first.size[:2], len(stack)))}{place}, {one_line(first.label, 30)}"


def read(source: Input, options: ReadOptions) -> Contents:
    warnings: list[str] = []
    with python_warnings.catch_warnings(action="ignore"):
        if source.is_folder:
            slices = _folder_slices(source.path, warnings)
        else:
            path = source.plain_file()
            slices = list(_slices(_load(path, defer=1024), path))
    if not slices:
        raise Refusal("it is DICOM but holds no image. Name an image file or the folder of a series.")
    if len(slices) == 1 and not source.is_folder and slices[0].position is not None:
        warnings.append("this is one slice. To read a whole series, name its folder.")
    stacks, causes = regular_stacks(slices)
    cause = f"it is not one regular volume: it has {', '.join(causes[:4])}"
    stack = stacks[choose([*map(_describe, stacks)], options.series, cause, [s[0][0].series for s in stacks])]
    header = _header(stack, warnings)
    load = lru_cache(1)(_load)

    def plane(index: int) -> np.ndarray:
        frame, z = divmod(index, len(stack))
        sample, repeat = divmod(frame, len(stack[0]))
        each = stack[z][repeat]
        with (
            blame(str(each.path if source.is_folder else source.path), "read"),
            python_warnings.catch_warnings(action="ignore"),
        ):
            dataset = load(each.path)
            pixels = pixel_array(dataset, index=each.frame)
            if dataset.get("ModalityLUTSequence"):
                return apply_modality_lut(pixels, dataset)
        pixels = pixels[..., sample] if each.size[2] > 1 else pixels
        if (each.slope, each.intercept) == (1, 0):
            return pixels
        values = unpack(pixels, Scaling(each.stored, each.slope, each.intercept), np.dtype(np.float64))
        if header.dtype.kind != "f" and (values.astype(header.dtype) != values).any():
            raise damaged("its pixels exceed the number of bits that its header states")
        return values

    return Contents(header, fill_by_plane(plane), warnings, streams=not any(each.frame for each in slices))
