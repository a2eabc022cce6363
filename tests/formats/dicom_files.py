"""Small DICOM files."""

import struct

import numpy as np
from formats.samples import LPS, voxels
from pydicom import Dataset, dcmread, uid
from pydicom.dataset import FileMetaDataset

DATA = voxels((6, 5, 8), "uint16") // 16
ROW, COLUMN = np.array([0.6, 0.8, 0]), np.array([0, 0, -1.0])
NORMAL = np.cross(ROW, COLUMN)
START = np.array([10.0, -20, 30])
AFFINE = LPS @ np.vstack([np.column_stack([ROW * 0.7, COLUMN * 0.5, NORMAL * 2, START]), [0, 0, 0, 1]])


def item(**values):
    dataset = Dataset()
    dataset.update({name: value for name, value in values.items() if value is not None})
    return dataset


def position(z):
    return (START + NORMAL * 2 * z).round(6).tolist()


def save(path, pixels, z=0, **values):
    defaults = {
        "PatientName": "Secret^Name",
        "PatientID": "Secret",
        "SeriesDescription": "Secret",
        "Modality": "CT",
    }
    defaults |= {"SOPClassUID": uid.CTImageStorage, "SeriesInstanceUID": "1.2.3", "PixelSpacing": [0.5, 0.7]}
    defaults |= {"ImageOrientationPatient": [*ROW, *COLUMN], "ImagePositionPatient": position(z)}
    dataset = item(**defaults | {"RescaleSlope": 1, "RescaleIntercept": -1024} | values)
    dataset.file_meta = FileMetaDataset()
    dataset.set_pixel_data(np.ascontiguousarray(pixels), "MONOCHROME2", 12)
    dataset.save_as(path, enforce_file_format=True)
    return path


def series(folder, heights=range(4), prefix="", **values):
    """Names and instance numbers run against the position."""
    for index, z in enumerate(heights):
        save(folder / f"{prefix}{20 - index}", DATA.T[index], z, InstanceNumber=20 - index, **values)
    return folder


def hounsfield(data):
    return data.astype("int16") - 1024


def enhanced(path, frames, **values):
    """Each frame is its pixels, its z and its dimension indices."""
    shared = item(
        PlaneOrientationSequence=[item(ImageOrientationPatient=[*ROW, *COLUMN])],
        PixelMeasuresSequence=[item(PixelSpacing=[0.5, 0.7])],
        PixelValueTransformationSequence=[item(RescaleSlope=2, RescaleIntercept=5)],
    )
    groups = [
        item(
            PlanePositionSequence=[item(ImagePositionPatient=position(z))],
            FrameContentSequence=[item(DimensionIndexValues=indices)],
        )
        for _, z, indices in frames
    ]
    values |= dict.fromkeys(["PixelSpacing", "ImageOrientationPatient", "ImagePositionPatient"])
    values |= {"SharedFunctionalGroupsSequence": [shared], "PerFrameFunctionalGroupsSequence": groups}
    return save(path, np.array([pixels for pixels, _, _ in frames]), **values)


def tiled(planes, across, down):
    tiles = np.zeros((down * across, *planes.shape[1:]), planes.dtype)
    tiles[: len(planes)] = planes
    return np.block([list(row) for row in tiles.reshape(down, across, *planes.shape[1:])])


def add_private(path, group, creator, *elements):
    dataset = dcmread(path)
    for element in elements:
        dataset.private_block(group, creator, create=True).add_new(*element)
    dataset.save_as(path)


def siemens_mosaic(path, planes, normal, **values):
    """Its first slice is at START. The CSA header holds the number of slices and their direction."""
    corner = START - ROW * 0.7 * 6 - COLUMN * 0.5 * 5
    values |= {"ImageType": ["ORIGINAL", "PRIMARY", "M", "MOSAIC"], "SpacingBetweenSlices": 2}
    save(path, tiled(planes, 3, 3), ImagePositionPatient=corner.round(6).tolist(), **values)
    header = b"SV10\4\3\2\1" + struct.pack("<2I", 2, 77)
    for name, kind, numbers in (
        (b"NumberOfImagesInMosaic", b"US", [len(planes)]),
        (b"SliceNormalVector", b"FD", normal),
    ):
        header += struct.pack("<64si4s3i", name, len(numbers), kind, 0, len(numbers), 77)
        header += b"".join(
            struct.pack("<4i12s", 12, 12, 77, 12, f"{number:g}".encode()) for number in numbers
        )
    add_private(path, 0x29, "SIEMENS CSA HEADER", (0x10, "OB", header))
