import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk
from formats.dicom_files import (
    AFFINE,
    DATA,
    NORMAL,
    add_private,
    enhanced,
    item,
    save,
    series,
    siemens_mosaic,
)
from formats.samples import files, itk_affine, read, same, volume
from pydicom import dcmread, uid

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


def test_padding_is_not_filtered_and_nothing_else_becomes_it(cli, scan):
    planes = np.random.default_rng(0).integers(1000, 1020, (4, 12, 12)).astype("u2")
    planes[:, :, :4] = 7
    for z, plane in enumerate(planes):
        dataset = dcmread(save(scan / str(z), plane, z))
        dataset.add_new("PixelPaddingValue", "US", 7)
        dataset.save_as(scan / str(z))
    cli("diffuse", "scan", "out.nii", "--method", "eed")
    found = read("out.nii").data + 1024
    assert (found[:4] == 7).all() and found[4:].min() > 1000 and found[4:].std() < planes[..., 4:].std()
    source = read(scan)
    eaad_formats.write("out", source.with_data(np.full(source.data.shape, 7 - 1024)), format="dicom")
    same(first("out").pixel_array == 7, planes[0] == 7)


def test_other_mappings_follow_a_slope_that_grows(scan):
    mappings = [item(RealWorldValueSlope=0.5, RealWorldValueIntercept=3.0)]
    path = save(scan / "a", DATA.T[0], RescaleIntercept=0, RealWorldValueMappingSequence=mappings)
    add_private(path, 0x2005, "Philips MR Imaging DD 001", (0x0E, "FL", 4.0))
    found = read(scan)
    eaad_formats.write("out", found.with_data(found.data * 100.0), format="dicom")
    new = first("out")
    assert new.RescaleSlope > 2
    assert new.RealWorldValueMappingSequence[0].RealWorldValueSlope == pytest.approx(0.5 * new.RescaleSlope)
    assert new[0x2005100E].value == pytest.approx(4 / new.RescaleSlope)


def test_an_enhanced_image_keeps_its_pulse_sequence_and_none_of_its_uids(cli, scan):
    values = {
        "SOPClassUID": uid.EnhancedMRImageStorage,
        "MRAcquisitionType": "3D",
        "PulseSequenceName": "EPI",
    }
    dataset = dcmread(enhanced(scan / "a", [(DATA.T[z], z, [1, z]) for z in range(3)], **values))
    for z, group in enumerate(dataset.PerFrameFunctionalGroupsSequence):
        block = group.private_block(0x2005, "Philips MR Imaging DD 005", create=True)
        block.add_new(0x0F, "SQ", [item(SOPInstanceUID=f"1.2.{z}")])
    dataset.save_as(scan / "a")
    cli("convert", "scan", "out", "--format", "dicom")
    new = first("out")
    assert (new.MRAcquisitionType, new.PulseSequenceName) == ("3D", "EPI")
    own = {group[0x2005100F][0].SOPInstanceUID for group in new.PerFrameFunctionalGroupsSequence}
    assert len(own - {"1.2.0", "1.2.1", "1.2.2", new.SOPInstanceUID}) == 3


def test_each_volume_of_a_folder_gets_a_series_number_of_its_own(cli, scan):
    series(scan, SeriesNumber=3)
    series(scan, prefix="b", SeriesNumber=3, SeriesInstanceUID="1.2.4")
    series(scan, prefix="c", SeriesNumber=1003, SeriesInstanceUID="1.2.5")
    for number in "123":
        cli("convert", "scan", number, "--format", "dicom", "--series", number)
    assert len({first(number).SeriesNumber for number in "123"} - {3, 1003}) == 3
