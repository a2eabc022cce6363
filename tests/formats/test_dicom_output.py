import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk
from formats.dicom_files import AFFINE, DATA, NORMAL, enhanced, save, series, siemens_mosaic
from formats.samples import files, itk_affine, read, same, volume
from pydicom import dcmread

import eaad
import eaad_formats


@pytest.fixture
def scan(cli):
    Path("scan").mkdir()
    return Path("scan")


def first(folder):
    return dcmread(min(Path(folder).iterdir()))


def test_a_derived_series_stays_in_the_study_and_in_its_place(cli, scan):
    series(scan, ImageType=["ORIGINAL", "PRIMARY", "AXIAL"], StudyInstanceUID="1.5", SeriesNumber=4)
    line = "diffuse", "scan", "--format", "dicom", "--iters", 2
    assert "keeps the identifiers" in cli(*line, "out").err
    expected = np.rint(eaad.diffuse(eaad.read(scan), iters=2).data)
    image = sitk.ReadImage(sitk.ImageSeriesReader.GetGDCMSeriesFileNames("out"))
    np.testing.assert_array_equal(sitk.GetArrayFromImage(image).T, expected)
    np.testing.assert_allclose(itk_affine(image), AFFINE, atol=1e-6)
    old, new = first(scan), first("out")
    assert (new.PatientName, new.StudyInstanceUID, new.RescaleIntercept) == ("Secret^Name", "1.5", -1024)
    assert (new.ImageType, new.SeriesNumber) == (["DERIVED", "SECONDARY", "AXIAL"], 1004)
    assert new.SourceImageSequence[0].ReferencedSOPInstanceUID == old.SOPInstanceUID
    assert "filtered" in new.SeriesDescription and "iters=2" in eaad.read("out").header.history[-1]
    assert len({dcmread(path).SOPInstanceUID for path in (*scan.iterdir(), *Path("out").iterdir())}) == 8
    cli(*line, "again")
    assert files(Path("again")) == files(Path("out"))
    cli(*line, "again", "--force", "--set", "sigma=0.1")
    assert len({first(each).SeriesInstanceUID for each in (scan, "out", "again")}) == 3


@pytest.mark.skipif(not shutil.which("dciodvfy"), reason="needs dicom3tools")
def test_the_validator_finds_no_new_error(cli, scan):
    save(scan / "a", DATA.T[0], ImageType=["ORIGINAL", "PRIMARY", "AXIAL"], SeriesNumber=1)
    cli("diffuse", "scan", "out", "--format", "dicom", "--iters", 1)
    old, new = (
        subprocess.run(["dciodvfy", p], capture_output=True, text=True).stderr
        for p in ("scan/a", "out/000001.dcm")
    )
    assert "CTImage" in new and all(line in old for line in new.splitlines() if line.startswith("Error"))


@pytest.mark.parametrize("kind", ["mosaic", "enhanced", "part of an enhanced file", "gap"])
def test_each_file_is_written_in_its_own_layout(scan, kind):
    options = {}
    if kind == "mosaic":
        siemens_mosaic(scan / "a", DATA.T[:7], -NORMAL)
    elif kind == "gap":
        series(scan, [0, 1, 3, 4])
        options = {"gaps": "empty"}
    else:
        heights = [2, 0, 1] if kind == "enhanced" else [2, 9, 0, 1]
        enhanced(scan / "a", [(DATA.T[index], z, [1, index]) for index, z in enumerate(heights)])
    found = read(scan, series="1", **options)
    changed = found.with_data(found.data + 4.2)
    eaad_formats.write("out", changed, format="dicom")
    again = read("out", **options)
    np.testing.assert_array_equal(again.data, found.data + 4)
    assert again.header.geometry == found.header.geometry and len(files(Path("out"))) == len(files(scan))


def test_a_slope_grows_rather_than_clip_a_peak(scan):
    found = read(series(scan, RescaleSlope=0.01, RescaleIntercept=0))
    eaad_formats.write("out", found.with_data(found.data * 100), format="dicom")
    np.testing.assert_allclose(read("out").data, found.data * 100, atol=0.04)
    warnings = eaad_formats.write("out", found.with_data(found.data - 99), format="dicom", force=True)
    assert "120 voxels" in warnings[1]


def test_what_cannot_be_written_is_refused_before_any_work(cli, scan):
    before = files(series(scan))
    eaad_formats.write("a.nrrd", volume())
    for line, cause in {
        "a.nrrd out": "derived from a DICOM input",
        "scan scan --force": "which eaad did not write",
        "scan out.nii": "writes a folder",
        "scan -": "writes a folder",
        "scan out --lattice bcc": "on its own slices",
    }.items():
        assert cause in cli("convert", *line.split(), "--format", "dicom", status=1).err
    assert files(scan) == before and not Path("out").exists()
    Path("out").mkdir()
    cli("convert", "scan", "out", "--format", "dicom")
    same(read("out").data, read(scan).data)
