"""What a DICOM file says about each of its images."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from pydicom.pixels import get_decoder
from pydicom.valuerep import TM

from eaad_formats.core.errors import Refusal, damaged, one_line
from eaad_formats.formats.dicom.datasets import PIXELS, Source, find, first_number, private, private_number
from eaad_formats.formats.dicom.diffusion import weighting_of
from eaad_formats.formats.dicom.mosaic import untiled
from eaad_formats.formats.dicom.series import Repeat, Slice, Weighting

_CENTIMETRES, _TWO_D = 3, 1
_PARTS = {"P": 1, "PHASE": 1, "R": 2, "REAL": 2, "I": 3, "IMAGINARY": 3}
_PHILIPS_ACQUISITION_ORDER = 0x2005, "Philips MR Imaging DD 006", 0x96
_PHILIPS_LABEL = 0x2005, "Philips MR Imaging DD 005", 0x29
_PHILIPS_B_NUMBER = 0x2005, "Philips MR Imaging DD 005", 0x12
_PHILIPS_GRADIENT_NUMBER = 0x2005, "Philips MR Imaging DD 005", 0x13
_PHILIPS_PHASE = 0x2001, "Philips Imaging DD 001", 0x08


class NotMeasured(Refusal):
    """A picture, such as a screenshot, that may lie among the measurements."""


def _check_kind(dataset: Any) -> None:
    if dataset.get("PhotometricInterpretation") == "PALETTE COLOR":
        raise NotMeasured("it holds palette colours, not measurements. Export it in grey or RGB.")
    syntax = dataset.file_meta.TransferSyntaxUID
    try:
        decodable = get_decoder(syntax).is_available
    except NotImplementedError:
        raise Refusal(
            f"its encoding ({one_line(syntax.name)}) is not supported. Export it uncompressed."
        ) from None
    if not decodable:
        raise Refusal(f"{syntax.name} needs a decoder. Run: pip install imagecodecs")


def _pixel_size(dataset: Any, frame: int) -> tuple[float, float] | None:
    """Along x and y, in millimetres."""
    stated = find(dataset, frame, "PixelMeasures", "PixelSpacing")
    if stated := stated or dataset.get("ImagerPixelSpacing") or dataset.get("NominalScannedPixelSpacing"):
        return float(stated[1]), float(stated[0])
    sizes = {
        tuple(float(f"{abs(region.get(f'PhysicalDelta{axis}') or 0) * 10:.9g}") for axis in "XY")
        for region in dataset.get("SequenceOfUltrasoundRegions") or ()
        if region.get("PhysicalUnitsXDirection") == region.get("PhysicalUnitsYDirection") == _CENTIMETRES
        and region.get("RegionSpatialFormat", _TWO_D) == _TWO_D
    }
    return next(((x, y) for x, y in sizes if x and y), None) if len(sizes) == 1 else None


def _place(dataset: Any, frame: int, between: float) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The directions of x and y, and the first pixel's position."""
    index, holder = frame, dataset
    if "SliceVector" in dataset and dataset.get("DetectorInformationSequence"):
        index, holder = int(np.ravel(dataset.SliceVector)[frame]) - 1, dataset.DetectorInformationSequence[0]
    orientation = find(dataset, frame, "PlaneOrientation", "ImageOrientationPatient") or holder.get(
        "ImageOrientationPatient"
    )
    position = find(dataset, frame, "PlanePosition", "ImagePositionPatient") or holder.get(
        "ImagePositionPatient"
    )
    orientation = np.array(orientation, float).reshape(2, 3) if orientation else None
    if orientation is None or not position:
        return orientation, None
    if "PerFrameFunctionalGroupsSequence" in dataset or int(dataset.get("NumberOfFrames") or 1) == 1:
        return orientation, np.array(position, float)
    if offsets := dataset.get("GridFrameOffsetVector"):
        return orientation, np.cross(*orientation) * (offsets[frame] - offsets[0]) + position
    return orientation, np.cross(*orientation) * index * between + position if between else None


def _repeat(dataset: Any, frame: int, weighting: Weighting | None) -> Repeat:
    def stated(sequence: str, name: str) -> Any:
        return find(dataset, frame, sequence, name)

    def philips(tag: tuple[int, str, int]) -> float:
        return private_number(private(dataset, *tag), "text")

    kinds = (stated("MRImageFrameType", "ComplexImageComponent"), *(dataset.get("ImageType") or ())[2:])
    time = stated("FrameContent", "TemporalPositionIndex") or dataset.get("TemporalPositionIdentifier")
    slots = dataset.get("TimeSlotVector")
    indices = stated("FrameContent", "DimensionIndexValues")
    is_labelled = (private(dataset, *_PHILIPS_LABEL) or "")[:1] in ("L", b"L")  # Spin labelling.
    clock = 0.0
    with suppress(AttributeError, ValueError):
        moment = TM(dataset.AcquisitionTime)
        clock = 3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6
    return Repeat(
        part=next((_PARTS[kind] for kind in kinds if kind in _PARTS), 0),
        indices=() if indices is None else tuple(np.ravel(indices).tolist()),
        time=first_number(time if slots is None else np.ravel(slots)[frame].item()),
        echo=first_number(dataset.get("EchoNumbers")) or first_number(stated("MREcho", "EffectiveEchoTime")),
        makers=(philips(_PHILIPS_ACQUISITION_ORDER), is_labelled, philips(_PHILIPS_PHASE)),
        acquisition=first_number(dataset.get("AcquisitionNumber")),
        contrast=tuple(
            map(
                str,
                (
                    stated("MRDiffusion", "DiffusionBValue"),
                    dataset.get("DiffusionGradientOrientation"),
                    weighting and np.round(weighting.direction or 0, 2) + 0.0,
                    dataset.get("InversionTime"),
                    *(private(dataset, *tag) for tag in (_PHILIPS_B_NUMBER, _PHILIPS_GRADIENT_NUMBER)),
                ),
            )
        ),
        instance=first_number(dataset.get("InstanceNumber")),
        clock=clock,
    )


def _frame_time(dataset: Any) -> float | None:
    """Milliseconds from frame to frame; NaN if they are time points without an even step."""
    if steps := dataset.get("FrameTimeVector"):
        steps = np.ravel(steps)[1:].astype(float)
        return float(steps.mean()) if len(steps) and np.ptp(steps) < 0.1 * steps.mean() else np.nan
    return first_number(dataset.get("FrameTime")) or None


def _padding(dataset: Any, stored: np.dtype) -> tuple[int, int] | None:
    """Many files give it with the wrong sign, so only its bits count."""
    stated = [dataset.get(name) for name in ("PixelPaddingValue", "PixelPaddingRangeLimit")]
    numbers = [int.from_bytes(each, "little") if isinstance(each, bytes) else each for each in stated]
    if not isinstance(numbers[0], int) or stored.kind == "f" or dataset.get("SamplesPerPixel") == 3:
        return None
    ends = np.array([each for each in numbers if isinstance(each, int)]).astype(stored)
    return int(ends.min()), int(ends.max())


def _series_number(dataset: Any) -> int:
    with suppress(TypeError, ValueError):
        return int(dataset.get("SeriesNumber"))
    return 0


def slices_in(dataset: Any, source: Source, size: int, warnings: list[str]) -> Iterator[Slice]:
    element = next((name for name in PIXELS if name in dataset), None)
    if element is None:
        kind = dataset.file_meta.get("MediaStorageSOPClassUID") or dataset.get("SOPClassUID")
        if not kind or not len(dataset) or "Image Storage" in kind.name:
            raise damaged("it is DICOM without its pixels")
        return
    _check_kind(dataset)
    bits = int(dataset.BitsAllocated)
    stored = np.dtype(
        PIXELS[element] or f"{'i' if dataset.get('PixelRepresentation') else 'u'}{max(bits // 8, 1)}"
    )
    frames = int(dataset.get("NumberOfFrames") or 1)
    syntax = dataset.file_meta.TransferSyntaxUID
    least = frames * (8 if syntax.is_compressed else dataset.Rows * dataset.Columns * bits // 8)
    if frames < 1 or least > size * (1032 if syntax.is_deflated else 1):
        raise damaged("it is too short for the pixels that its header promises")
    has_table, is_nuclear = bool(dataset.get("ModalityLUTSequence")), dataset.get("Modality") == "NM"
    frame_time = _frame_time(dataset)
    for frame in range(frames):
        between = first_number(find(dataset, frame, "PixelMeasures", "SpacingBetweenSlices"))
        orientation, position = _place(dataset, frame, between)
        slope = find(dataset, frame, "PixelValueTransformation", "RescaleSlope") or dataset.get(
            "DoseGridScaling"
        )
        whole = Slice(
            source=source,
            frame=frame,
            series=str(dataset.get("SeriesInstanceUID", "")),
            series_number=_series_number(dataset),
            label=f"{dataset.get('Modality', '')} {dataset.get('SeriesDescription', '')}".strip(),
            size=(int(dataset.Columns), int(dataset.Rows), int(dataset.get("SamplesPerPixel") or 1)),
            stored=np.dtype("uint16") if has_table else stored,
            bits=16 if has_table else int(dataset.get("BitsStored") or 8 * stored.itemsize),
            pixel=_pixel_size(dataset, frame),
            thickness=abs(between)
            or first_number(find(dataset, frame, "PixelMeasures", "SliceThickness"))
            or None,
            orientation=None if position is None else orientation,
            position=position,
            slope=1.0 if has_table else first_number(slope, 1.0),
            intercept=0.0
            if has_table
            else first_number(find(dataset, frame, "PixelValueTransformation", "RescaleIntercept")),
            padding=None if has_table else _padding(dataset, stored),
            repeat=_repeat(dataset, frame, weighting := weighting_of(dataset, frame)),
            weighting=weighting,
            is_diffusion="DIFFUSION" in (dataset.get("ImageType") or ()),
            frame_time=frame_time,
            repetition_time=first_number(
                find(dataset, frame, "MRTimingAndRelatedParameters", "RepetitionTime")
            ),
            is_3d=dataset.get("MRAcquisitionType") == "3D",
            is_projection=is_nuclear and "FrameIncrementPointer" in dataset and "SliceVector" not in dataset,
            runs_backwards=is_nuclear and between < 0 and "ImagePositionPatient" not in dataset,
        )
        yield from untiled(dataset, whole, orientation, warnings)
