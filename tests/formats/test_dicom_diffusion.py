"""Gradients are compared in the patient's space, which does not depend on how the voxels are laid."""

import shutil
import subprocess
from pathlib import Path

import nibabel
import numpy as np
import pytest
from formats.dicom_files import DATA, add_private, enhanced, item, save
from formats.samples import LPS
from pydicom import dcmread, uid
from scipy.spatial.transform import Rotation
from support.process import program

B = [0, 1000, 1000, 2000]
GRADIENTS = np.array([[0, 0, 0], [0.6, 0.8, 0], [0, 0.28, -0.96], [2 / 7, -3 / 7, 6 / 7]])
PLANES = {
    "axial": [[1, 0, 0], [0, 1, 0]],
    "coronal": [[1, 0, 0], [0, 0, -1]],
    "sagittal": [[0, 1, 0], [0, 0, -1]],
}
TILT = Rotation.from_euler("xyz", (8, -11, 14), degrees=True)


def scan(maker, plane="axial", order=1, phase_axis="COL", gradients=GRADIENTS):
    row, column = TILT.apply(PLANES[plane])
    Path("scan").mkdir()
    for volume, z in np.ndindex(4, 3):
        b, gradient, path = B[volume], gradients[volume].tolist(), f"scan/{volume}{z}.dcm"
        values = {
            "Modality": "MR",
            "SOPClassUID": uid.MRImageStorage,
            "Manufacturer": maker,
            "SeriesNumber": 1,
        }
        values |= {"InstanceNumber": 3 * volume + z + 1, "InPlanePhaseEncodingDirection": phase_axis}
        values |= {"ImageType": ["ORIGINAL", "PRIMARY", "DIFFUSION"], "ScanningSequence": "EP"}
        values["ImageOrientationPatient"] = np.r_[row, column].round(8).tolist()
        values["ImagePositionPatient"] = (np.cross(row, column) * 2 * z * order).round(6).tolist()
        save(path, DATA.T[volume + z], PatientPosition="HFS", **values)
        if maker == "SIEMENS":
            add_private(path, 0x19, "SIEMENS MR HEADER", (0x0C, "IS", b), *[(0x0E, "FD", gradient)] * bool(b))
        elif maker.startswith("Philips"):
            add_private(path, 0x2001, "Philips Imaging DD 001", (0x03, "FL", b))
            parts = ((0xB0 + axis, "FL", gradient[axis]) for axis in range(3))
            add_private(path, 0x2005, "Philips MR Imaging DD 001", *parts)
        elif maker.startswith("GE"):
            add_private(path, 0x43, "GEMS_PARM_01", (0x39, "IS", [b, 8, 0, 0]))
            parts = ((0xBB + axis, "DS", f"{gradient[axis]:.6f}") for axis in range(3))
            add_private(path, 0x19, "GEMS_ACQU_01", *parts)


def in_space(stem):
    """FSL's convention: along the voxel axes, with x turned if they are right-handed."""
    axes = nibabel.load(f"{stem}.nii").affine[:3, :3]
    vectors = np.loadtxt(f"{stem}.bvec") * [[-np.sign(np.linalg.det(axes))], [1], [1]]
    return np.loadtxt(f"{stem}.bval").tolist(), (
        LPS[:3, :3] @ (axes / np.linalg.norm(axes, axis=0)) @ vectors
    ).T


def assert_parallel(found, expected):
    np.testing.assert_allclose(np.abs((found * expected).sum(axis=1)), [0, 1, 1, 1], atol=1e-5)


@pytest.mark.parametrize(
    ("maker", "plane"), [("SIEMENS", "sagittal"), ("Philips Medical Systems", "coronal")]
)
def test_gradients_that_are_stated_in_the_patients_space(cli, maker, plane):
    scan(maker, plane)
    cli("convert", "scan", "out.nii")
    b, vectors = in_space("out")
    assert b == B
    np.testing.assert_allclose(vectors, GRADIENTS, atol=1e-5)


def test_gradients_of_an_enhanced_file(cli):
    places = list(np.ndindex(4, 2))
    dataset = dcmread(enhanced("a.dcm", [(DATA.T[z], z, [z + 1, v + 1]) for v, z in places], Modality="MR"))
    for (volume, _), group in zip(places, dataset.PerFrameFunctionalGroupsSequence, strict=True):
        direction = [item(DiffusionGradientOrientation=GRADIENTS[volume].tolist())] if volume else None
        group.MRDiffusionSequence = [
            item(DiffusionBValue=B[volume], DiffusionGradientDirectionSequence=direction)
        ]
    dataset.save_as("a.dcm")
    cli("diffuse", "a.dcm", "out.nii", "--iters", 1)
    np.testing.assert_allclose(in_space("out")[1], GRADIENTS, atol=1e-5)
    cli("convert", "a.dcm", "derived", "--format", "dicom")
    assert not Path("derived.bval").exists()


@pytest.mark.skipif(not program("dcm2niix"), reason="needs dcm2niix")
@pytest.mark.parametrize(("plane", "order"), [("axial", -1), ("coronal", 1), ("sagittal", 1)])
@pytest.mark.parametrize(
    ("maker", "phase_axis"),
    [("GE MEDICAL SYSTEMS", "COL"), ("GE MEDICAL SYSTEMS", "ROW"), ("SIEMENS", "COL")],
)
def test_gradients_agree_with_dcm2niix(cli, maker, phase_axis, plane, order):
    scan(maker, plane, order, phase_axis)
    cli("convert", "scan", "out.nii")
    subprocess.run(
        [program("dcm2niix"), "-z", "n", "-f", "theirs", "-o", ".", "scan"], capture_output=True, check=True
    )
    (b, ours), (their_b, theirs) = in_space("out"), in_space("theirs")
    assert b == their_b
    assert_parallel(ours, theirs)


def test_a_shorter_gradient_of_ge_is_a_lower_b_value(cli):
    scan("GE MEDICAL SYSTEMS", gradients=GRADIENTS * [[1], [0.5], [1], [1]])
    cli("convert", "scan", "out.nii")
    assert in_space("out")[0] == [0, 250, 1000, 2000]


def test_gradients_that_are_not_there_get_a_warning(cli):
    scan("unknown")
    assert "gradients are not in its fields" in cli("convert", "scan", "out.nii").err
    assert not Path("out.bvec").exists()
    shutil.rmtree("scan")
    scan("SIEMENS", gradients=GRADIENTS * [[1], [1], [1], [0]])
    assert "volume 3 has no direction" in cli("convert", "scan", "trace.nii").err
