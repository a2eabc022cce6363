from pathlib import Path

import pytest
from formats.samples import files, voxels

import eaad

SIDECARS = {".json": b'{"EchoTime": 0.03}', ".bval": b"0 1000\n", ".bvec": b"0 1\n0 0\n0 0\n"}


@pytest.fixture(autouse=True)
def scan(cli):
    eaad.write("dwi.nii.gz", voxels((6, 5, 4, 2)))
    for suffix, content in SIDECARS.items():
        Path(f"dwi{suffix}").write_bytes(content)


def beside(stem):
    return {suffix: path.read_bytes() for suffix in SIDECARS if (path := Path(stem + suffix)).exists()}


@pytest.mark.parametrize(
    "line",
    [
        "diffuse dwi.nii.gz out.v2.nii --iters 1",
        "convert dwi.nii.gz out.v2.ome.zarr",
        "convert dwi.nii.gz out.v2 --format tiff-slices",
        "add-noise dwi.nii.gz out.v2.nrrd --level 1",
    ],
)
def test_they_go_with_the_output(cli, line):
    cli(*line.split())
    assert beside("out.v2") == SIDECARS


def test_they_go_with_it_in_a_batch(cli):
    cli("batch", "diffuse", "dwi.nii.gz", "--out-dir", "out", "--iters", 1, "--jobs", 1)
    assert beside("out/dwi") == SIDECARS


def test_another_file_of_that_name_needs_force_and_an_equal_one_does_not(cli):
    cli("convert", "dwi.nii.gz", "dwi.nrrd")
    Path("out.bval").write_text("mine")
    before = files(Path())
    assert "out.bval: it already exists" in cli("diffuse", "dwi.nii.gz", "out.nii", status=1).err
    assert files(Path()) == before
    cli("convert", "dwi.nii.gz", "out.nii", "--force")
    assert beside("out") == SIDECARS


def test_a_failed_run_leaves_none(cli):
    Path("dwi.nii.gz").write_bytes(Path("dwi.nii.gz").read_bytes()[:-8] + bytes(8))
    before = files(Path())
    cli("convert", "dwi.nii.gz", "out.nii", status=1)
    assert files(Path()) == before


def test_gradients_stay_behind_when_the_volumes_change():
    volume = eaad.read("dwi.nii.gz")
    with pytest.warns(UserWarning, match="another number of volumes"):
        eaad.write("b0.nii", volume.with_data(volume.data[..., 0]))
    assert list(beside("b0")) == [".json"]


def test_a_report_is_no_companion(cli):
    eaad.write("plain.nii", voxels())
    cli("diffuse", "plain.nii", "first.nii", "--iters", 1, "--report", "first.json")
    cli("diffuse", "first.nii", "second.nii", "--iters", 1)
    assert not beside("second")
