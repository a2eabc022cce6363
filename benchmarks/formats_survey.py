"""Open every volume under some folders, and compare voxels and world coordinates with another reader.

    python benchmarks/formats_survey.py FOLDER... [--all]

Exits with 1 if any volume differs or any failure is not a clear refusal.
"""

from __future__ import annotations

import argparse
import gzip
import itertools
import logging
import re
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import mrcfile
import nibabel
import nrrd
import numpy as np
import pydicom
import segyio
import SimpleITK as sitk
import tifffile

import eaad_formats
from eaad_formats.core.inputs import files_in, is_dicom_file, is_zarr_store
from eaad_formats.core.registry import PICTURE_SUFFIXES
from eaad_formats.core.space import LPS_TO_RAS, ras_affine

Reading = tuple[np.ndarray, np.ndarray | None]
"""Voxels [x, y, z, ...], and the matrix from index to RAS if the reader has one."""
DOSE_SCALING = "3004|000e"
NOT_VOLUMES = (".raw", ".zraw", ".img", ".img.gz", ".ome", ".md")


def with_itk(path: Path) -> Reading:
    series = sitk.ImageSeriesReader.GetGDCMSeriesFileNames
    image = sitk.ReadImage(series(str(path)) if path.is_dir() else str(path))
    data = sitk.GetArrayFromImage(image).T
    if image.GetNumberOfComponentsPerPixel() > 1:
        data = np.moveaxis(data, 0, -1)
    if data.dtype.kind != "f" and image.HasMetaDataKey(DOSE_SCALING):  # ITK leaves a dose as it is stored.
        data = data * float(image.GetMetaData(DOSE_SCALING))
    rank, affine = image.GetDimension(), np.eye(4)
    used = min(rank, 3)
    affine[:used, :used] = (np.reshape(image.GetDirection(), (rank, rank)) * image.GetSpacing())[:3, :3]
    affine[:used, 3] = image.GetOrigin()[:3]
    return data, LPS_TO_RAS @ affine


def with_gdcm(path: Path) -> Reading:
    """Where ITK follows another convention, the next reader is asked."""
    dataset = pydicom.dcmread(
        files_in(path)[0] if path.is_dir() else path, stop_before_pixels=True, force=True
    )
    assert dataset.PhotometricInterpretation != "MONOCHROME1" and dataset.BitsAllocated > 1, (
        "it changes the values"
    )
    for name in ("ModalityLUTSequence", "SequenceOfUltrasoundRegions", "PerFrameFunctionalGroupsSequence"):
        assert name not in dataset, "it ignores the table, the region, or the order of the frames"
    return with_itk(path)


def with_pydicom(path: Path) -> Reading:
    dataset = pydicom.dcmread(path)
    data = pydicom.pixels.apply_modality_lut(dataset.pixel_array, dataset).T
    if (
        data.ndim == 3
        and "PlanePositionSequence" in (frames := dataset.get("PerFrameFunctionalGroupsSequence") or [()])[0]
    ):
        shared = dataset.SharedFunctionalGroupsSequence[0]
        normal = np.cross(*np.reshape(shared.PlaneOrientationSequence[0].ImageOrientationPatient, (2, 3)))
        data = data[
            ..., np.argsort([normal @ each.PlanePositionSequence[0].ImagePositionPatient for each in frames])
        ]
        for rescale in shared.get("PixelValueTransformationSequence", ()):
            data = data * rescale.RescaleSlope + rescale.RescaleIntercept
    return np.moveaxis(data, 0, -1) if dataset.SamplesPerPixel > 1 else data, None


def with_nibabel(path: Path) -> Reading:
    image = nibabel.load(path)
    data = np.asarray(image.dataobj)
    if data.dtype.names:
        data = np.stack([data[name] for name in data.dtype.names], axis=-1)
    if image.header.get("sform_code", 1) or image.header.get("qform_code"):
        return data, image.affine
    return data, LPS_TO_RAS @ np.diag([*[*image.header.get_zooms(), 1][:3], 1])


def with_pynrrd(path: Path) -> Reading:
    data, fields = nrrd.read(str(path))
    steps = np.array(fields.get("space directions", ()))
    if steps.size and np.isnan(steps[0]).all():
        data = np.moveaxis(data, 0, -1)
    if steps.size == 0 or "space" not in fields:
        return data, None
    affine = np.eye(4)
    affine[:3] = np.column_stack([*steps[~np.isnan(steps[:, 0])], fields.get("space origin", np.zeros(3))])
    return data, affine if fields["space"].startswith("right") else LPS_TO_RAS @ affine


def with_tifffile(path: Path) -> Reading:
    if path.is_dir():
        planes = [tifffile.imread(each, key=0) for each in files_in(path) if ".tif" in each.suffix]
        return np.transpose(planes), None
    with tifffile.TiffFile(path) as tiff:
        if master := re.search(r'BinaryOnly.*?MetadataFile="(.*?)"', tiff.ome_metadata or "", re.DOTALL):
            return with_tifffile(path.with_name(master[1]) if ".tif" in master[1] else path.parent)
        series = tiff.series[0]
        order = sorted(range(series.ndim), key=lambda axis: (series.axes[axis] not in "XYZIQ", -axis))
        return series.asarray().transpose(order), None


def with_mrcfile(path: Path) -> Reading:
    with mrcfile.open(path) as mrc:
        header = mrc.header
        order = np.argsort([header.mapc, header.mapr, header.maps])
        alpha, beta, gamma = np.cos(np.radians(header.cellb.item()))
        cosines = np.array([[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]])
        affine = np.eye(4)
        affine[:3, :3] = np.linalg.cholesky(cosines).T * mrc.voxel_size.item()
        start = affine[:3, :3] @ np.array([header.nxstart, header.nystart, header.nzstart])[order]
        affine[:3, 3] = header.origin.item() if any(header.origin.item()) else start
        return np.array(mrc.data).T.transpose(order), LPS_TO_RAS @ affine


def with_enhanced_dicom(path: Path) -> Reading:
    from nibabel.nicom.dicomwrappers import wrapper_from_data

    with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
        wrapper = wrapper_from_data(pydicom.dcmread(file))
    data, affine = wrapper.get_data().swapaxes(0, 1), LPS_TO_RAS @ wrapper.affine[:, [1, 0, 2, 3]]
    if np.linalg.det(affine) < 0:  # nibabel may stack the frames against the normal; ITK and eaad never do.
        affine[:, 3] += affine[:, 2] * (data.shape[2] - 1)
        affine[:, 2] *= -1
        data = data[:, :, ::-1]
    # nibabel 5.2 takes the frames to run along the normal, whatever their positions say.
    return data, None if nibabel.__version__.startswith("5.2.") else affine


def with_segyio(path: Path) -> Reading:
    with segyio.open(str(path), endian="little" if path.read_bytes()[3224] else "big") as file:
        return segyio.tools.cube(file).T, None


def with_segyio_traces(path: Path) -> Reading:
    """For a survey with holes: each trace at its line numbers."""
    with segyio.open(str(path), ignore_geometry=True) as file:
        assert file.ext_headers >= 0, "segyio takes an unstated number of text headers for traces"
        lines, traces = (np.unique(file.attributes(byte)[:], return_inverse=True)[1] for byte in (189, 193))
        cube = np.full((lines.max() + 1, traces.max() + 1, len(file.samples)), np.nan)
        cube[lines, traces] = file.trace.raw[:]
        return cube.T, None


def named(array: np.ndarray, letters: Sequence[str]) -> Reading:
    """x, y and z, the other axes from the last to the first, and time."""
    order = sorted(
        range(array.ndim), key=lambda axis: ({"X": 0, "Y": 1, "Z": 2, "T": 4}.get(letters[axis], 3), -axis)
    )
    return array.transpose(order), None


def with_czifile(path: Path) -> Reading:
    import czifile

    with czifile.CziFile(path) as file:
        array = file.asarray(max_workers=1)
        return named(array.take([0], file.axes.index("S")) if "S" in file.axes else array, file.axes)


def with_nd2(path: Path) -> Reading:
    import nd2

    with nd2.ND2File(path) as file:
        return named(file.asarray(position=0), list(file.sizes))


def with_liffile(path: Path) -> Reading:
    import liffile

    with liffile.LifFile(path) as file:
        return named(file.images[0].asarray(), file.images[0].dims)


def with_h5py(path: Path) -> Reading:
    """The data set that eaad chose, read whole."""
    import h5py

    with h5py.File(path) as file, opened(path) as source:
        native = source.header.native
        return named(file[native.path][()], native.axes.letters)


def with_itk_slices(path: Path) -> Reading:
    if path.suffix == ".jpg":  # ITK's older libjpeg enlarges the colour planes in another way.
        import imagecodecs

        return imagecodecs.jpeg8_decode(path.read_bytes()).swapaxes(0, 1), None
    slices = [str(each) for each in files_in(path) if each.stem[-1].isdigit()] if path.is_dir() else str(path)
    image = sitk.ReadImage(slices)
    data = sitk.GetArrayFromImage(image).T
    if image.GetNumberOfComponentsPerPixel() > 1:  # ITK makes a grey BMP three equal channels.
        data = data[0] if ".bmp" in str(slices) and (data == data[0]).all() else np.moveaxis(data, 0, -1)
    return data, None


REFERENCES: dict[str, tuple[Callable[[Path], Reading], ...]] = {
    "NRRD": (with_itk, with_pynrrd),
    "NIfTI": (with_nibabel, with_itk),
    "MGH": (with_nibabel,),
    "MetaImage": (with_itk,),
    "DICOM": (with_gdcm, with_enhanced_dicom, with_pydicom),
    "TIFF": (with_tifffile,),
    "MRC": (with_mrcfile,),
    "SEG-Y": (with_segyio, with_segyio_traces),
    "CZI": (with_czifile,),
    "ND2": (with_nd2,),
    "LIF": (with_liffile,),
    "HDF5": (with_h5py,),
    "PNG, BMP or JPEG": (with_itk_slices,),
    "NumPy": (lambda path: (np.load(path).T, None),),
}


def candidates(folder: Path) -> Iterator[Path]:
    """Files, and folders that are one volume."""
    files = [path for path in files_in(folder) if not path.name.endswith(NOT_VOLUMES)]
    is_pictures = sum(path.suffix in PICTURE_SUFFIXES for path in files) > max(len(files) / 2, 3)
    if (
        is_zarr_store(folder)
        or is_pictures
        or (files and all(is_dicom_file(f) and f.suffix != ".dcm" for f in files))
    ):
        yield folder
        return
    yield from files
    for child in sorted(folder.iterdir()):
        if child.is_dir():
            yield from candidates(child)


def compare(volume: eaad_formats.Volume, format: str, reading: Reading) -> tuple[str, str]:
    data, affine = reading
    ours, theirs = np.squeeze(volume.data), np.squeeze(data)
    if format == "DICOM" and volume.header.native.is_mosaic:
        return "a mosaic, left to dicom_survey.py", ""
    if ours.shape != theirs.shape:
        return "DIFFERS", f"shape {ours.shape} against {theirs.shape}"
    rescaled = ours.dtype.kind == "f" and (format == "DICOM" or volume.header.scaling)
    if not np.allclose(ours, theirs, rtol=1e-6 if rescaled else 0, atol=0, equal_nan=True):
        return "DIFFERS", "voxels"
    if affine is None:
        return "voxels agree", ""
    geometry = volume.header.geometry
    corners = np.array(list(itertools.product(*[(0, size - 1) for size in volume.data.shape[:3]], [1]))).T
    error = np.abs((ras_affine(geometry) - affine) @ corners).max() / min(volume.spacing)
    if error > 0.01:
        return "DIFFERS", f"corners are {error:.3g} voxels apart"
    return "voxels and coordinates agree", f"within {error:.1g} voxels"


def opened(path: Path) -> eaad_formats.OpenVolume:
    """Of a file that holds several volumes, the first."""
    try:
        return eaad_formats.open_volume(path)
    except eaad_formats.VolumeFileError as error:
        if path.is_dir() or "--series" not in str(error):
            raise
        return eaad_formats.open_volume(path, eaad_formats.ReadOptions(series="1"))


def survey(path: Path) -> tuple[str, str]:
    try:
        with opened(path) as source:
            volume = source.volume()
    except eaad_formats.VolumeFileError as error:
        return "refused", str(error).removeprefix(f"{path}: ").splitlines()[0]
    except Exception as error:
        return "CRASHED", repr(error)
    for reference in REFERENCES.get(source.format, ()):
        try:
            reading = reference(path)
        except Exception:
            continue
        return compare(volume, source.format, reading)
    return "no other reader opens it", ""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--all", action="store_true", help="also list the volumes that agree")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.INFO)
    logging.getLogger("tifffile").addHandler(logging.NullHandler())
    sitk.ProcessObject.SetGlobalWarningDisplay(False)
    counts: Counter[str] = Counter()
    for folder in arguments.folders:
        for path in candidates(folder):
            outcome, detail = survey(path)
            counts[outcome] += 1
            if arguments.all or not outcome.endswith("agree"):
                print(f"{outcome}: {path.relative_to(folder)}  {detail}")
    print(f"\n{counts.total():4} volumes")
    for outcome in dict.fromkeys([*sorted(counts, reverse=True), "DIFFERS", "CRASHED"]):
        print(f"{counts[outcome]:4} {outcome}")
    return int(counts["DIFFERS"] + counts["CRASHED"] > 0)


if __name__ == "__main__":
    sys.exit(main())
