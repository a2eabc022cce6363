"""Compare every DICOM series under some folders with dcm2niix, and check the series derived from it.

    python benchmarks/dicom_survey.py FOLDER... [--all]

Reading: the corners, and the voxels of each volume in turn and the diffusion gradients, against dcm2niix's.
Writing: dcm2niix and GDCM (in SimpleITK) must place the derived series as they place its source, and
dciodvfy, from Debian's dicom3tools, must find no error that the source lacks. Exits with 1 on any fault.
"""

from __future__ import annotations

import argparse
import itertools
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import SimpleITK as sitk

import eaad
from eaad_formats.core.inputs import files_below, is_dicom_file
from eaad_formats.core.space import LPS_TO_RAS, is_sheared

TOLERANCE = 0.05  # of a voxel: positions are written with few digits


def series_under(folder: Path) -> Iterator[tuple[str, list[Path]]]:
    """The maker and the files of each series of images."""
    found: dict[tuple, dict] = defaultdict(dict)
    for path in filter(is_dicom_file, files_below(folder, 9)):
        names = ["SeriesInstanceUID", "Manufacturer", "Rows", "SOPInstanceUID", "InstanceNumber"]
        dataset = pydicom.dcmread(path, stop_before_pixels=True, specific_tags=names, force=True)
        if "Rows" in dataset:
            maker = re.split(r"[ _]", dataset.get("Manufacturer") or "other")[0].upper()
            image = dataset.get("SOPInstanceUID"), dataset.get("InstanceNumber")  # Copies count once.
            found[maker, path.parent, dataset.get("SeriesInstanceUID")][image] = path
    return ((key[0], list(paths.values())) for key, paths in found.items())


def with_dcm2niix(folder: Path) -> list[tuple[np.ndarray, np.ndarray]]:
    """It splits a series by echo and the like. Its resampled copies of tilted scans are left out."""
    with tempfile.TemporaryDirectory() as out:
        options = ["-b", "n", "-z", "n", "-p", "n", "-f", "x", "-o", out]
        subprocess.run(["dcm2niix", *options, folder], capture_output=True, check=False)
        paths = [
            path for path in sorted(Path(out).glob("*.nii")) if not re.search("_Tilt|_Eq|_ADC", path.name)
        ]
        images = [nibabel.load(path, mmap=False) for path in paths]
        return [(np.asarray(image.dataobj), image.affine) for image in images]


def compare(volume: eaad.Volume, data: np.ndarray, affine: np.ndarray) -> tuple[str, float]:
    """The fault, if any, and the distance between the corners in voxels."""
    if data.dtype.names:
        data = np.stack([data[name] for name in data.dtype.names], axis=-1)
    data, ours = np.atleast_3d(data), volume.header.geometry.affine
    turn = nibabel.io_orientation(np.linalg.solve(ours, affine))
    affine = affine @ nibabel.orientations.inv_ornt_aff(turn, data.shape[:3])
    data = nibabel.apply_orientation(data, turn)
    if data.shape[:3] != volume.data.shape[:3]:
        return f"shape {volume.data.shape} against {data.shape}", 0
    corners = np.array(list(itertools.product(*[(0, size - 1) for size in data.shape[:3]], [1]))).T
    error = np.abs(np.linalg.solve(ours, (ours - affine) @ corners)).max()
    if volume.header.fields.get("modality") == "RTDOSE":  # dcm2niix leaves a dose as it is stored.
        data = data * volume.header.native.stack[0][0].slope
    own = enumerate(volume.data.T.reshape(-1, *data.shape[2::-1]))
    for number, frame in enumerate(data.T.reshape(-1, *data.shape[2::-1])):
        if not any(np.allclose(each, frame, 1e-4, 1e-5 * np.ptp(frame)) for _, each in own):
            return f"volume {number} is not found in order", error
    return f"corners are {error:.2g} voxels apart" if error > TOLERANCE else "", error


def gradients_in_space(image: Path) -> np.ndarray:
    """A row for each volume: b, and the direction in RAS, from FSL's tables beside the image."""
    axes = nibabel.load(image).affine[:3, :3]
    vectors = np.loadtxt(image.with_suffix(".bvec"), ndmin=2) * [[-np.sign(np.linalg.det(axes))], [1], [1]]
    return np.c_[
        np.loadtxt(image.with_suffix(".bval"), ndmin=1), (axes / np.linalg.norm(axes, axis=0) @ vectors).T
    ]


def compare_gradients(volume: eaad.Volume, source: Path) -> tuple[str, float | None]:
    """The fault, if any, and the largest angle in degrees. A direction and its opposite are the same."""
    with tempfile.TemporaryDirectory() as out:
        subprocess.run(
            ["dcm2niix", "-z", "n", "-f", "x", "-o", out, source], capture_output=True, check=False
        )
        tables = [gradients_in_space(path.with_suffix(".nii")) for path in Path(out).glob("x*.bvec")]
        if not any(table[:, 1:].any() for table in tables):
            return "", None
        eaad.write(Path(out, "ours.nii"), volume)
        if not Path(out, "ours.bvec").exists():
            return "its gradients are lost", None
        ours = gradients_in_space(Path(out, "ours.nii"))
    angle = 0.0
    for table in tables:  # dcm2niix leaves out trace images, and parts magnitude from phase.
        own, theirs = (each[each[:, 1:].any(axis=1) & (each[:, 0] > 0)] for each in (ours, table))
        if len(own) % len(theirs) or not np.allclose(own[: len(theirs), 0], theirs[:, 0], atol=0.51):
            return "its b-values differ", None
        crossed = np.cross(
            own[: len(theirs), 1:], theirs[:, 1:] / np.linalg.norm(theirs[:, 1:], axis=1)[:, None]
        )
        angle = max(angle, np.degrees(np.arcsin(np.linalg.norm(crossed, axis=1).clip(0, 1))).max())
    return f"gradients are {angle:.2g}° apart" if angle > 0.5 else "", angle


def with_gdcm(folder: Path) -> np.ndarray:
    """The size and geometry of each file, sorted, as it does not join mosaics or repeats."""
    rows = []
    for path in folder.iterdir():
        reader = sitk.ImageFileReader()
        reader.SetImageIO("GDCMImageIO")
        reader.SetFileName(str(path))
        reader.ReadImageInformation()
        rows.append((*reader.GetSize(), *reader.GetOrigin(), *reader.GetSpacing(), *reader.GetDirection()))
    return np.array(sorted(rows))


def validator_errors(paths: list[Path]) -> set[str]:
    outputs = (subprocess.run(["dciodvfy", path], capture_output=True, check=False).stderr for path in paths)
    lines = (line for text in outputs for line in text.decode("latin-1").splitlines())
    # The standard lets a derived image keep these modules, and dciodvfy does not.
    allowed = "may not be present otherwise.*Module=<(MRPulseSequence|BulkMotionSynchronization)>"
    return {line for line in lines if line.startswith("Error") and not re.search(allowed, line)}


def check_derived(volume: eaad.Volume, source: Path, theirs: list[tuple[np.ndarray, np.ndarray]]) -> str:
    """The voxels are left as they are, so that every reader's answer is known."""
    derived = source.with_name("derived")
    eaad.write(derived, volume.with_data(volume.data.astype(float), "eaad 0 denoise"), format="dicom")
    again = eaad.read(derived)
    if not np.array_equal(again.data, volume.data) or again.header.geometry != volume.header.geometry:
        return "eaad reads it otherwise"
    found = with_dcm2niix(derived)
    pairs = zip(itertools.chain(*found), itertools.chain(*theirs), strict=False)
    if (theirs and len(found) != len(theirs)) or not all(np.array_equal(a, b) for a, b in pairs):
        return "dcm2niix reads it otherwise"
    if not np.array_equal(with_gdcm(derived), with_gdcm(source)):
        return "GDCM reads it otherwise"
    new = validator_errors(sorted(derived.iterdir())[:2]) - validator_errors(sorted(source.iterdir())[:2])
    return "; ".join(sorted(new - validator_errors(sorted(source.iterdir())) if new else ()))


def survey(paths: list[Path], scratch: Path) -> tuple[str, str, float]:
    (source := scratch / "source").mkdir()
    for index, path in enumerate(paths):
        shutil.copy(path, source / f"{index}.dcm")
    try:
        volume = eaad.read(source)
    except eaad.VolumeFileError as error:
        return "refused", str(error).splitlines()[0].removeprefix(f"{source}"), 0
    theirs = with_dcm2niix(source)
    results = [compare(volume, *each) for each in theirs if volume.header.geometry.space]
    if is_sheared(volume.header.geometry):
        # Under gantry tilt dcm2niix's step is not that of the files, so GDCM's positions are the judge.
        origins = np.c_[with_gdcm(source)[:, 3:6], np.ones(len(paths))].T
        places = np.linalg.solve(LPS_TO_RAS @ volume.header.geometry.affine, origins)[:3]
        error = np.abs(places - np.rint(places) * [[0], [0], [1]]).max()
        results = [("" if "corners" in fault and error < TOLERANCE else fault, error) for fault, _ in results]
    if faults := [fault for fault, _ in results if fault]:
        return "DIFFERS", faults[0], 0
    fault, angle = compare_gradients(volume, source)
    if fault:
        return "DIFFERS", fault, 0
    if fault := check_derived(volume, source, theirs):
        return "WRITTEN WRONGLY", fault, 0
    return (
        "agrees" if results else "has no position, or dcm2niix does not open it",
        "" if angle is None else f"gradients within {angle:.2g}°",
        max((error for _, error in results), default=0),
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--all", action="store_true", help="also list the series that agree")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    sitk.ProcessObject.SetGlobalWarningDisplay(False)
    counts: Counter[tuple[str, str]] = Counter()
    worst = 0.0
    for maker, paths in itertools.chain(*map(series_under, arguments.folders)):
        with tempfile.TemporaryDirectory() as scratch:
            try:
                outcome, detail, error = survey(paths, Path(scratch))
            except Exception as failure:
                outcome, detail, error = "CRASHED", repr(failure), 0
        counts[outcome, maker] += 1
        worst = max(worst, error)
        if arguments.all or outcome != "agrees":
            print(f"{outcome}: {paths[0]} ({len(paths)} files)  {detail}", flush=True)
    print(f"\n{counts.total():4} series; the corners of those that agree are within {worst:.2g} voxels")
    for (outcome, maker), count in sorted(counts.items(), reverse=True):
        print(f"{count:4} {outcome}: {maker}")
    return int(any(outcome.isupper() for outcome, _ in counts))


if __name__ == "__main__":
    sys.exit(main())
