"""An output counts as finished only if it is whole, and made from these inputs with these settings."""

import dataclasses
import hashlib
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from formats.dicom_files import series
from formats.samples import files
from support.volumes import random_volume

import eaad
from eaad.jobs.batch.receipts import Receipt, fingerprint
from eaad.storage.checkpoint import Checkpoint
from eaad_formats import open_volume

A, B = (random_volume((9, 8, 7), seed) for seed in (1, 2))
RUN = "batch", "diffuse", "--out-dir", "o", "--iters", 1, "--resume"


@pytest.fixture(autouse=True)
def folders(cli):
    for folder, data in (("A", A), ("B", B)):
        Path(folder).mkdir()
        eaad.write(f"{folder}/a.nrrd", data)


def status(outcome):
    (line,) = outcome.json
    return line["status"]


def assert_made_from(data, path="o/a.nrrd"):
    np.testing.assert_array_equal(eaad.read(path).data, eaad.diffuse(data, iters=1))


def test_another_input_of_the_same_name_fails_and_replaces_nothing_unless_forced(cli):
    cli(*RUN, "A")
    assert "another input, ../A/a.nrrd" in cli(*RUN, "B", status=1).err
    assert_made_from(A)
    assert status(cli(*RUN, "A", "--force")) == "skipped"
    assert status(cli(*RUN, "B", "--force")) == "done"
    assert_made_from(B)


@pytest.mark.parametrize("name", ["a.nii", "a.nhdr", "a.tif", "a.zarr"])
def test_a_replaced_input_is_noticed_and_a_copied_one_is_not(cli, name):
    eaad.write(name, A)
    cli(*RUN, name)
    shutil.copytree(".", "../moved-" + name, copy_function=shutil.copyfile)
    os.chdir("../moved-" + name)
    assert cli(*RUN, name).json[0]["verified"]
    times = Path(name).stat()
    eaad.write(name, B, force=True)
    os.utime(name, ns=(times.st_atime_ns, times.st_mtime_ns))
    assert "before its input changed" in cli(*RUN, name, status=1).err


def test_another_mask_is_noticed(cli):
    eaad.write("mask.nii", (A > 99).astype("u1"))
    cli(*RUN, "A", "--mask", "mask.nii")
    assert status(cli(*RUN, "A", "--mask", "mask.nii")) == "skipped"
    eaad.write("mask.nii", (B > 99).astype("u1"), force=True)
    assert "another mask" in cli(*RUN, "A", "--mask", "mask.nii", status=1).err


def test_a_complex_input_resumes_and_another_phase_is_noticed(cli):
    run = "batch", "denoise", *RUN[2:4], "--resume", "--noise-level", 9
    eaad.write("z.nrrd", (A + 1j * B).astype("c8"))
    eaad.write("phase.nrrd", B / 255)
    for inputs in (["z.nrrd"], ["A", "--phase", "phase.nrrd"]):
        assert [status(cli(*run, *inputs)) for _ in range(2)] == ["done", "skipped"]
    eaad.write("phase.nrrd", A / 255, force=True)
    assert "another phase" in cli(*run, "A", "--phase", "phase.nrrd", status=1).err


@pytest.mark.parametrize("suffix", [".npy", ".raw"])
def test_settings_are_verified_in_formats_without_a_history(cli, suffix):
    run = *RUN, "A", "--suffix", suffix
    cli(*run)
    assert status(cli(*run, "--sigma", 1, "--threads", 1)) == "skipped"
    assert "its sigma is 1.0, not 2.0" in cli(*run, "--sigma", 2, status=1).err


@pytest.mark.parametrize("with_receipt", [True, False])
@pytest.mark.parametrize(
    ("suffix", "part"), [(".nii.gz", "a.nii.gz"), (".nhdr", "a.raw"), (".raw", "a.raw"), (".tif", "a.tif")]
)
def test_a_truncated_output_is_made_again(cli, suffix, part, with_receipt):
    cli(*RUN, "A", "--suffix", suffix)
    whole = Path("o", part).read_bytes()
    Path("o", part).write_bytes(whole[: len(whole) // 2])
    if not with_receipt:
        shutil.rmtree("o/.eaad")
    assert "damaged or incomplete" in cli(*RUN, "A", "--suffix", suffix).err
    assert Path("o", part).read_bytes() == whole


@pytest.mark.parametrize("with_receipt", [True, False])
@pytest.mark.parametrize("lost", [20, 100, 300])
def test_a_tiff_that_has_its_voxels_but_not_its_last_pages_is_made_again(cli, lost, with_receipt):
    cli(*RUN, "A", "--suffix", ".tif")
    whole = Path("o/a.tif").read_bytes()
    Path("o/a.tif").write_bytes(whole[:-lost])
    if not with_receipt:
        shutil.rmtree("o/.eaad")
    assert "damaged or incomplete" in cli(*RUN, "A", "--suffix", ".tif").err
    assert Path("o/a.tif").read_bytes() == whole


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".btf", ".mgh", ".h5", ".sgy"])
def test_an_output_that_lacks_one_byte_is_not_verified(cli, suffix):
    cli(*RUN, "A", "--suffix", suffix)
    assert status(cli(*RUN, "A", "--suffix", suffix)) == "skipped"
    output = Path(f"o/a{suffix}")
    output.write_bytes(output.read_bytes()[:-1])
    assert status(cli(*RUN, "A", "--suffix", suffix, "--force")) == "done"


def test_an_output_that_was_edited_is_not_replaced(cli):
    cli(*RUN, "A")
    eaad.write("o/a.nrrd", B, force=True)
    assert "has been changed" in cli(*RUN, "A", status=1).err
    np.testing.assert_array_equal(eaad.read("o/a.nrrd").data, B)


def test_a_missing_side_output_is_made(cli):
    cli(*RUN, "A")
    for expected in ("done", "skipped"):
        assert status(cli(*RUN, "A", "--report", "r.json")) == expected
    Path("o/a.r.json").unlink()
    assert status(cli(*RUN, "A", "--report", "r.json")) == "done"


def test_a_changed_sidecar_is_carried_over(cli):
    for text in ("0", "1000"):
        Path("A/a.bval").write_text(text)
        assert status(cli(*RUN, "A")) == "done"
        assert Path("o/a.bval").read_text() == text
    assert status(cli(*RUN, "A")) == "skipped"


def test_a_folder_of_slices_is_verified_as_an_output(cli):
    run = *RUN, "A", "--format", "tiff-slices"
    cli(*run)
    assert cli(*run).json[0]["verified"]
    max(Path("o/a").iterdir()).unlink()
    assert status(cli(*run)) == "done"


def test_a_run_that_dies_before_its_receipt_replaces_nothing(cli, monkeypatch):
    def die_before_the_last_receipt(receipt, target, save=Receipt.save):
        if receipt.outputs:
            raise KeyboardInterrupt
        save(receipt, target)

    cli(*RUN, "A")
    with monkeypatch.context() as patch:
        patch.setattr(Receipt, "save", die_before_the_last_receipt)
        cli(*RUN, "B", "--force", status=130)
    assert cli(*RUN, "A").json[0]["verified"]
    assert_made_from(A)


@pytest.mark.parametrize(
    ("command", "history"),
    [
        (
            "diffuse",
            "method=eaad sigma=1 rho=1 lambda=2 eta=0 order=2 dt=0.4 iters=25 stop=iters tolerance=0",
        ),
        ("denoise", "method=dct-nlm strength=1 iters=1 stop=iters tolerance=0"),
    ],
)
def test_the_outputs_of_release_0_1_are_kept_with_one_warning(cli, command, history):
    eaad.write("A/b.nrrd", B)
    Path("o").mkdir()
    old = eaad.read("A/a.nrrd")
    old = eaad.Volume(old.data, dataclasses.replace(old.header, history=(f"eaad 0.1.0 {command} {history}",)))
    for name in "ab":
        eaad.write(f"o/{name}.nrrd", old)
    run = "batch", command, "A", "--out-dir", "o", "--resume"
    outcome = cli(*run)
    assert [(line["status"], line["verified"]) for line in outcome.json] == [("skipped", False)] * 2
    assert outcome.err.count("warning") == outcome.err.count("could not be verified") == 1
    assert "other settings" in cli(*run, "--iters", 2, status=1).err
    assert "other settings" in cli(*run, "--intensity-range", 0, 9, status=1).err
    np.testing.assert_array_equal(eaad.read("o/a.nrrd").data, A)


def test_a_fixed_root_lets_a_list_grow_and_a_moved_one_is_noticed(cli):
    cli(*RUN, "A/a.nrrd")
    assert "the root has moved" in cli(*RUN, "A/a.nrrd", "B/a.nrrd", status=1).err
    assert sorted(os.listdir("o")) == [".eaad", "a.nrrd"]  # noqa: PTH208
    shutil.rmtree("o")
    cli(*RUN, "A/a.nrrd", "--root", ".")
    assert [line["status"] for line in cli(*RUN, "A", "B", "--root", ".").json] == ["skipped", "done"]
    assert f"--root {Path.cwd()}," in cli(*RUN, "B", status=1).err
    assert "not below --root" in cli(*RUN, "B", "--root", "A", status=2).err


def test_checkpoints_get_short_names_and_those_of_release_0_1_are_found(cli, monkeypatch):
    used, opened = [], Checkpoint.opened
    monkeypatch.setattr(Checkpoint, "opened", lambda self: used.append(self.folder) or opened(self))
    cli(*RUN, "A", "--checkpoint", "saved", "--out-dir", Path.cwd().joinpath(*["long" * 30] * 3))
    assert used[0].parent == Path("saved")
    assert not list(Path("saved").iterdir())
    Path("saved/o--a.nrrd").mkdir()
    Path("saved/o--a.nrrd/checkpoint.json").write_text('{"format_version": 1, "run": {}}')
    cli(*RUN, "A", "--checkpoint", "saved")
    assert used[1] == Path("saved/o--a.nrrd")


def test_a_refused_run_does_not_make_an_edited_output_ours(cli):
    cli(*RUN, "A")
    eaad.write("o/a.nrrd", B, force=True)
    before = files(Path("o"))
    cli(*RUN, "A", "--force", "--max-memory", "20MB", status=1)
    cli(*RUN, "A", status=1)
    assert files(Path("o")) == before


WITH_ALL = *RUN, "A", "--suffix", ".nhdr", "--trace", "t.csv"


def test_the_receipt_lists_every_file_and_each_is_made_again_if_cut_or_gone(cli):
    Path("A/a.bval").write_text("1000")
    cli(*WITH_ALL)
    whole = {name: content for name, content in files(Path("o")).items() if ".eaad" not in name}
    listed = json.loads(Path("o/.eaad/a.nhdr.json").read_text())["outputs"]
    assert {name: mark["sha256"] for each in listed.values() for name, mark in each.items()} == {
        name: hashlib.sha256(content).hexdigest() for name, content in whole.items()
    }
    for name, content in whole.items():
        for harm in (Path.unlink, lambda path, content=content: path.write_bytes(content[:2])):
            harm(Path("o", name))
            assert status(cli(*WITH_ALL)) == "done"
            assert Path("o", name).read_bytes() == content
    Path("A/a.bval").unlink()
    assert status(cli(*WITH_ALL)) == "done"
    assert not Path("o/a.bval").exists()


@pytest.mark.parametrize("name", ["a.bval", "a.t.csv"])
def test_an_edited_sidecar_or_side_output_is_kept_even_without_its_image(cli, name):
    Path("A/a.bval").write_text("1000")
    cli(*WITH_ALL)
    Path("o", name).write_text("mine" * 99)
    Path("o/a.nhdr").unlink()
    assert f"{name} has been changed" in cli(*WITH_ALL, status=1).err
    assert Path("o", name).read_text() == "mine" * 99


DICOM = *RUN, "scan", "--format", "dicom"


def test_changed_metadata_is_noticed(cli):
    Path("scan").mkdir()
    series(Path("scan"))
    cli(*DICOM)
    series(Path("scan"), PatientName="Nobody")
    assert "metadata changed" in cli(*DICOM, status=1).err
    cli(*DICOM, "--force")
    assert b"Secret^Name" not in b"".join(files(Path("o")).values())


@pytest.mark.parametrize("format", ["dicom", "tiff-slices"])
def test_a_folder_with_a_cut_slice_is_made_again(cli, format):
    Path("scan").mkdir()
    series(Path("scan"))
    cli(*DICOM, "--format", format)
    whole, path = files(Path("o/scan")), max(Path("o/scan").iterdir())
    for size in (0, 140, path.stat().st_size // 2):
        os.truncate(path, size)
        assert status(cli(*DICOM, "--format", format)) == "done"
        assert files(Path("o/scan")) == whole


def write_version_1_receipt(source, target, **changes):
    """Written out here key by key, so that a change of the format cannot pass unseen."""
    place = Path(f"o/.eaad/{Path(target).name}.json")
    with open_volume(source) as read, open_volume(target) as written:
        inputs, outputs = {"input": fingerprint(read)}, {Path(target).name: fingerprint(written)}
    outputs |= {"input.bval": hashlib.sha256(b"1000").hexdigest()} if Path("A/a.bval").exists() else {}
    now = json.loads(place.read_text())
    receipt = {"format_version": 1, "source": f"../{source}", "settings": now["settings"], "inputs": inputs}
    receipt |= {"revision": now["revision"], "outputs": outputs, "version": "0.2.0"}
    place.write_text(json.dumps(receipt | changes))


def test_a_version_1_receipt_verifies_its_output_and_the_sidecars(cli):
    Path("A/a.bval").write_text("1000")
    run = *RUN, "A", "--suffix", ".nhdr"
    cli(*run)
    write_version_1_receipt("A/a.nrrd", "o/a.nhdr")
    assert cli(*run).json[0]["verified"]
    Path("o/a.bval").write_text("1")
    assert status(cli(*run)) == "done"
    write_version_1_receipt("A/a.nrrd", "o/a.nhdr", outputs=None)
    Path("o/a.bval").unlink()
    eaad.write("o/a.nhdr", B, force=True)
    cli(*run, status=1)
    np.testing.assert_array_equal(eaad.read("o/a.nhdr").data, B)


def test_a_version_1_receipt_does_not_vouch_for_dicom_that_was_touched_since(cli):
    Path("scan").mkdir()
    series(Path("scan"))
    cli(*DICOM)
    write_version_1_receipt("scan", "o/scan")
    assert cli(*DICOM).json[0]["verified"]
    os.utime("o/.eaad/scan.json", (0, 0))
    assert cli(*DICOM).json[0]["verified"] is False
