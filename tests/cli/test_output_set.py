"""The image, its data file, its sidecars and the side outputs are checked and replaced as one."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from formats.samples import files
from support.volumes import random_volume

import eaad
import eaad_formats

SERIES = np.stack([random_volume((6, 5, 4), seed) for seed in range(2)], -1)


@pytest.fixture(autouse=True)
def scans(cli):
    for name, data in (("a", SERIES), ("b", SERIES.swapaxes(0, 2))):
        eaad.write(f"{name}.nii", data)
        Path(f"{name}.bval").write_text(f"0 {ord(name)}")
    Path("a.json").write_text("{}")
    eaad.write("plain.nii", SERIES[..., 0])


def visible(folder):
    return {
        name: data for name, data in files(folder).items() if not any(p[0] == "." for p in Path(name).parts)
    }


def states_at_each_rename(monkeypatch, folder, work):
    """Copies of the folder, as a kill before each rename and after the last would leave it."""
    copies, rename = [], Path.replace

    def copy():
        copies.append(Path(shutil.copytree(folder, f"{folder}-{len(copies)}")))

    def watched(self, target):
        if folder.absolute() in Path(target).parents and ".part" not in str(Path(target).parent):
            copy()
            result = rename(self, target)
            copy()
            return result
        return rename(self, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", watched)
        work()
    return [*copies[::2], copies[-1]]


@pytest.mark.parametrize(("name", "is_new"), [("x.nhdr", False), ("x.hdr", True), ("x.zarr", False)])
def test_a_kill_at_any_rename_leaves_all_old_all_new_or_an_error(cli, monkeypatch, name, is_new):
    def run(source, folder):
        cli("diffuse", source, folder / name, "--iters", 1, "--trace", folder / "side/t.csv", "--force")

    folder = Path("out")
    (folder / "side").mkdir(parents=True)
    if not is_new:
        run("a.nii", folder)
    old = visible(folder)
    states = states_at_each_rename(monkeypatch, folder, lambda: run("b.nii", folder))
    new = visible(folder)
    assert len(states) > 4 and files(folder) == new
    for state in states:
        if is_there := (state / name).exists():
            assert visible(state) in (old, new)
        else:
            with pytest.raises(eaad.VolumeFileError, match="No such file" if is_new else "was killed"):
                eaad.read(state / name)
        expected = visible(state) if is_there else old
        eaad_formats.check_output(state / name, force=True)
        assert files(state) == expected


def test_a_kill_while_the_old_files_are_put_back_loses_nothing(cli, monkeypatch):
    Path("out").mkdir()
    cli("convert", "a.nii", "out/x.nhdr")
    old = files(Path("out"))
    killed = states_at_each_rename(
        monkeypatch, Path("out"), lambda: cli("convert", "b.nii", "out/x.nhdr", "-f")
    )[-2]
    for state in states_at_each_rename(
        monkeypatch, killed, lambda: eaad_formats.check_output(killed / "x.nhdr", force=True)
    ):
        eaad_formats.check_output(state / "x.nhdr", force=True)
        assert files(state) == old


def test_a_side_output_that_fails_replaces_nothing(cli, monkeypatch):
    cli("diffuse", "a.nii", "x.nii", "--iters", 1)
    before = files(Path())

    def full(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("eaad.side_outputs.trace.write_csv", full)
    assert "t.csv" in cli("diffuse", "b.nii", "x.nii", "--iters", 1, "--trace", "t.csv", "-f", status=1).err
    assert files(Path()) == before


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("denoise a.nii y.nhdr --residual y.raw", "wanted both"),
        ("denoise a.nii y.hdr --residual y.img", "wanted both"),
        ("denoise a.nii y.nii --residual r.nhdr --save-noise-map r.mhd", "wanted both"),
        ("diffuse a.nii y.nii --trace y.bval", "wanted both"),
        ("diffuse a.nii y.nii --report y.bval", "wanted both"),
        ("phantom head y.mhd --shape 8 8 8 --labels y.raw", "wanted both"),
        ("diffuse a.nii old.zarr --report old.zarr/r.json", "within the other"),
        ("diffuse a.nii y.nii --report a.json", "destroy data in a.nii"),
        ("denoise pair.nhdr y.nii --residual pair.raw", "destroy data in pair.nhdr"),
        ("diffuse slices slices/slice_0001.tif", "destroy data in slices"),
        ("convert a.nii b.nrrd", "describes b.nii"),
    ],
)
def test_clashes_are_refused_before_any_work(cli, monkeypatch, line, words):
    for name in ("pair.nhdr", "old.zarr"):
        eaad.write(name, SERIES)
    eaad.write("slices", SERIES[..., 0], format="tiff-slices")
    before = files(Path())
    monkeypatch.setattr("eaad.running.filtering.Filtering.filter_scene", None)
    assert words in cli(*line.split(), "--force", status=1).err
    assert files(Path()) == before


def test_side_outputs_of_a_call_in_python_are_one_set_too(monkeypatch):
    def full(*arguments):
        raise eaad.VolumeFileError("no room")

    monkeypatch.setattr("eaad.side_outputs.page.save_result", full)
    with pytest.raises(eaad.VolumeFileError, match="no room"):
        eaad.denoise(SERIES[..., 0], noise_level=9, save_noise_map="map.nii", html="page.html")
    assert not Path("map.nii").exists()


def test_the_replaced_scans_sidecars_and_data_file_go(cli):
    cli("convert", "a.nii", "x.nhdr")
    assert "x.bval described the volume" in cli("convert", "plain.nii", "x.nhdr", "--compress", "-f").err
    assert sorted(path.name for path in Path().glob("x.*")) == [
        "x.bval.old",
        "x.json.old",
        "x.nhdr",
        "x.raw.gz",
    ]
    assert Path("x.bval.old").read_text() == Path("a.bval").read_text()


def test_sidecars_that_another_volume_has_too_stay_with_a_warning(cli):
    cli("convert", "a.nii", "a.nrrd")
    assert "a.bval lies beside it" in cli("convert", "plain.nii", "a.nrrd", "-f").err
    assert Path("a.bval").exists()


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("extra", ["notes.txt", "0/notes.txt", "seg", "7", "tables/counts", "labels/cells"])
def test_a_store_with_anything_else_in_it_is_not_replaced(cli, version, extra):
    cli("convert", "plain.nii", "x.ome.zarr", "--zarr-version", version)
    if extra.endswith(".txt"):
        Path("x.ome.zarr", extra).write_text("mine")
    else:
        zarr.open_group("x.ome.zarr", mode="a").create_array(extra, data=np.arange(3))
    before = files(Path())
    assert "will not be replaced" in cli("convert", "plain.nii", "x.ome.zarr", "-f", status=1).err
    assert files(Path()) == before


def test_labels_are_replaced_by_their_like_only(cli):
    cli("convert", "plain.nii", "in.ome.zarr")
    zarr.open_group("in.ome.zarr", mode="a").create_array("labels/cells", data=np.ones((4, 5, 6), "u1"))
    for _ in range(2):
        cli("convert", "in.ome.zarr", "x.ome.zarr", "-f")
    zarr.open_array("x.ome.zarr/labels/cells", mode="a")[0] = 2
    assert "would be lost" in cli("convert", "in.ome.zarr", "x.ome.zarr", "-f", status=1).err


def test_files_of_several_volumes_are_not_replaced(cli):
    with tifffile.TiffWriter("two.ome.tif") as tiff:
        for _ in range(2):
            tiff.write(SERIES[..., 0], photometric="minisblack")
    assert "several images" in cli("convert", "plain.nii", "two.ome.tif", "-f", status=1).err
    with h5py.File("linking.h5", "w") as file:
        file["own"], file["other"] = SERIES, h5py.ExternalLink("elsewhere.h5", "data")
    assert "several data sets" in cli("convert", "plain.nii", "linking.h5", "-f", status=1).err
    cli("convert", "plain.nii", "x.nxs")
    with h5py.File("x.nxs", "r+") as file:
        file["mine"] = [1, 2]
        file.flush()
        assert "not be replaced" in cli("convert", "plain.nii", "x.nxs", "-f", status=1).err
        np.testing.assert_array_equal(eaad.read("x.nxs").data, SERIES[..., 0])
    assert "several data sets" in cli("convert", "plain.nii", "x.nxs", "-f", status=1).err
