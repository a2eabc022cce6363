"""Marking a DICOM data set as derived: its new identity, its source, and what was done."""

from __future__ import annotations

import hashlib
import uuid
from collections.abc import Sequence
from typing import Any

from pydicom import Dataset, uid
from pydicom.dataset import FileMetaDataset

from eaad_formats.formats.dicom.datasets import WRITER_NAME
from eaad_formats.formats.dicom.mappings import items_in

_MAY_BE_SECONDARY = (
    uid.CTImageStorage,
    uid.MRImageStorage,
    uid.UltrasoundImageStorage,
    uid.UltrasoundMultiFrameImageStorage,
)
_NO_LONGER_TRUE = (
    "InstanceCreatorUID",
    "InstanceCreationDate",
    "InstanceCreationTime",
    "DigitalSignaturesSequence",
    "MACParametersSequence",
)


def _item(**values: Any) -> Dataset:
    item = Dataset()
    for name, value in values.items():
        setattr(item, name, value)
    return item


def _code(value: str, meaning: str, scheme: str = "DCM") -> list[Dataset]:
    return [_item(CodeValue=value, CodingSchemeDesignator=scheme, CodeMeaning=meaning)]


def _uid(*parts: object) -> str:
    """From a UUID, which needs no registered root."""
    return f"2.25.{uuid.UUID(bytes=hashlib.sha256(repr(parts).encode()).digest()[:16], version=5).int}"


def _values(value: Any) -> list[str]:
    return [value] if isinstance(value, str) else list(value or ())


def _mark_types(dataset: Any) -> None:
    kinds = _values(dataset.get("ImageType"))
    if not kinds and "PerFrameFunctionalGroupsSequence" in dataset:
        kinds = ["DERIVED", "PRIMARY", "VOLUME", "NONE"]
    second = (
        ["SECONDARY"] if dataset.get("SOPClassUID") in _MAY_BE_SECONDARY or len(kinds) < 2 else kinds[1:2]
    )
    dataset.ImageType = ["DERIVED", *second, *kinds[2:]]
    for name in ("SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence"):
        for group in dataset.get(name) or ():
            for element in (each for each in group if each.keyword.endswith("FrameTypeSequence")):
                for item in element.value:
                    item.FrameType = ["DERIVED", *_values(item.get("FrameType"))[1:]]


def _name_source(dataset: Any, frames: Sequence[int], is_filtered: bool) -> None:
    ids = {
        "ReferencedSOPClassUID": dataset.get("SOPClassUID"),
        "ReferencedSOPInstanceUID": dataset.get("SOPInstanceUID"),
    }
    purpose = {
        "PurposeOfReferenceCodeSequence": _code("121322", "Source image for image processing operation")
    }
    what = _code("113087", "Smoothing") if is_filtered else _code("CONVERTED", "Converted", "99EAAD")
    if "PerFrameFunctionalGroupsSequence" not in dataset:
        dataset.SourceImageSequence = [_item(**ids, **purpose, SpatialLocationsPreserved="YES")]
        dataset.DerivationCodeSequence = what
        return
    for shared in dataset.get("SharedFunctionalGroupsSequence") or ():
        shared.pop("DerivationImageSequence", None)
    for frame, group in zip(frames, dataset.PerFrameFunctionalGroupsSequence, strict=True):
        source = _item(**ids, **purpose, ReferencedFrameNumber=frame + 1, SpatialLocationsPreserved="YES")
        group.DerivationImageSequence = [_item(DerivationCodeSequence=what, SourceImageSequence=[source])]
    series = _item(SeriesInstanceUID=dataset.get("SeriesInstanceUID"), ReferencedSOPSequence=[_item(**ids)])
    study = _item(StudyInstanceUID=dataset.get("StudyInstanceUID"), ReferencedSeriesSequence=[series])
    dataset.SourceImageEvidenceSequence = [study]


def _describe(dataset: Any, history: Sequence[str], is_filtered: bool) -> None:
    remark = "filtered by eaad" if is_filtered else "rewritten by eaad"
    earlier = str(dataset.get("SeriesDescription") or "").removesuffix(remark)
    dataset.SeriesDescription = f"{earlier[: 63 - len(remark)].rstrip()} {remark}".lstrip()
    lines = [line.encode("ascii", "replace").decode() for line in history] or [remark]
    while len("\r\n".join(lines)) > 1024 and len(lines) > 1:
        del lines[0]
    dataset.DerivationDescription = "\r\n".join(lines)[:1024]
    purpose = _code("109102", "Processing Equipment")
    ours = _item(PurposeOfReferenceCodeSequence=purpose, Manufacturer="eaad")
    dataset.ContributingEquipmentSequence = [*(dataset.get("ContributingEquipmentSequence") or ()), ours]


def derive(dataset: Any, frames: Sequence[int], history: Sequence[str], seed: str, number: int) -> None:
    """`frames` are those of the source that it holds. `seed` stands for the series, `number` for the file."""
    is_filtered = any(line.split()[2:3] in (["denoise"], ["diffuse"]) for line in history)
    dataset.StudyInstanceUID = dataset.get("StudyInstanceUID") or _uid(seed, "study")
    if dataset.get("SOPInstanceUID"):
        _name_source(dataset, frames, is_filtered)
    _mark_types(dataset)
    _describe(dataset, history, is_filtered)
    for name in _NO_LONGER_TRUE:
        dataset.pop(name, None)
    dataset.SeriesInstanceUID, dataset.SOPInstanceUID = _uid(seed), _uid(seed, number)
    # Philips keeps the UID that each frame would have as a file of its own, and makes files of them by it.
    for index, item in enumerate(item for item, is_private in items_in(dataset) if is_private):
        if "SOPInstanceUID" in item:
            item.SOPInstanceUID = _uid(seed, number, index)
        if "SeriesInstanceUID" in item and "SOPInstanceUID" in item:
            item.SeriesInstanceUID = dataset.SeriesInstanceUID
        if "ImageType" in item:
            item.ImageType = ["DERIVED", *_values(item.ImageType)[1:]]
    for name in ("ConcatenationUID", "SOPInstanceUIDOfConcatenationSource"):
        if name in dataset:
            dataset[name].value = _uid(seed, str(dataset[name].value))
    # A file without stated types stays so, as those of its private fields are not known.
    implicit = dataset.file_meta.TransferSyntaxUID == uid.ImplicitVRLittleEndian
    kind = dataset.file_meta.get("MediaStorageSOPClassUID")
    dataset.preamble, dataset.file_meta = bytes(128), FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = (
        uid.ImplicitVRLittleEndian if implicit else uid.ExplicitVRLittleEndian
    )
    dataset.file_meta.MediaStorageSOPClassUID = (
        dataset.get("SOPClassUID") or kind or uid.SecondaryCaptureImageStorage
    )
    dataset.file_meta.ImplementationClassUID = _uid(WRITER_NAME)
    dataset.file_meta.ImplementationVersionName = WRITER_NAME
