"""What a batch takes from a study's folder, and what it leaves."""

import io
import itertools
import json
import subprocess
from pathlib import Path

import nibabel
import numpy as np
import pytest
from support.process import program
from support.volumes import random_volume

import eaad
from eaad.jobs.batch.labels import holds_labels
from eaad.volumes.sources import ArraySource, as_volume

DATA = random_volume((9, 8, 7))
LABELS = eaad.phantom("head", (48, 56, 48), labels=True).data
RUN = "batch", "diffuse", "--out-dir", "o", "--iters", 1


def write(path, data=DATA):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    if isinstance(data, np.ndarray):
        eaad.write(path, data)
    else:
        Path(path).write_text(data if isinstance(data, str) else json.dumps(data))


def done(outcome):
    return sorted(line["input"] for line in outcome.json if line["status"] == "done")


@pytest.mark.parametrize("inputs", ["study", "study/**/*.nii", "study/*/*.nii"])
def test_linked_folders_are_followed_once(cli, inputs):
    write("study/s1/a.nii")
    write("elsewhere/b.nii")
    Path("o").mkdir()
    links = {"latest": "s1", "s2": "../elsewhere", "s3": "../elsewhere", "results": "../o"}
    for name, to in (
        links | {"s1/circle": "..", "s1/again": "..", "s1/up": "../..", "gone": "nowhere"}
    ).items():
        Path("study", name).symlink_to(to)
    write("o/old.nii")
    assert done(cli(*RUN, inputs)) == ["study/s1/a.nii", "study/s2/b.nii"]


def test_labels_are_left_out_or_warned_of(cli):
    for name, data in {"t1": DATA, "t1_seg": LABELS, "brainmask": LABELS > 0, "tissues": LABELS}.items():
        write(f"study/{name}.nii", data.astype("f4"))
    outcome = cli(*RUN, "study")
    assert done(outcome) == ["study/t1.nii", "study/tissues.nii"]
    assert outcome.err.count("is left out") == 2
    assert outcome.err.count("looks like a label volume") == 1
    assert "looks like a label volume" in cli(*RUN, "study/t1_seg.nii").err
    assert Path("o/t1_seg.nii").exists()


@pytest.mark.parametrize("kind", ["counts", "padded", "masked", "constant"])
def test_images_of_whole_numbers_are_no_labels(kind):
    noisy = np.random.default_rng(0).poisson(0.2 if kind == "counts" else 30, LABELS.shape)
    outside = {"counts": noisy, "padded": -1024, "masked": 0, "constant": 0}[kind]
    data = np.where(LABELS == 3, noisy * (kind != "constant"), outside)
    assert not holds_labels(ArraySource(as_volume(data), kind))


def test_sparse_counts_are_no_labels_even_with_a_count_in_the_corner(cli):
    counts = np.random.default_rng(0).poisson(0.2, (24, 24, 24)).astype("u1")
    counts[0, 0, 0] = 1
    eaad.write("counts.nrrd", counts)
    assert "label" not in cli("batch", "diffuse", "counts.nrrd", "--out-dir", "counted", "--iters", 1).err


def test_results_that_a_shell_expanded_are_no_inputs(cli):
    write("a.nii")
    cli(*RUN, "a.nii")
    assert [line["status"] for line in cli(*RUN, "a.nii", "o/a.nii", "--resume").json] == ["skipped"]


def test_a_list_comes_from_standard_input(cli, monkeypatch):
    write("né.nii")
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO("né.nii\r\n".encode("utf-8-sig"))))
    assert done(cli(*RUN, "--from-list", "-")) == ["né.nii"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_for_the_summary_is_named(cli):
    write("a.nii")
    assert "/dev/full: cannot write it" in cli(*RUN, "a.nii", "--summary", "/dev/full", status=1).err


def test_a_bids_data_set_becomes_a_derivative(cli):
    bold = "sub-01/func/sub-01_task-rest_bold"
    write("raw/dataset_description.json", {"Name": "Study", "BIDSVersion": "1.9.0", "License": "CC0"})
    write("raw/task-rest_bold.json", {"TaskName": "rest", "RepetitionTime": 9})
    write("raw/task-other_bold.json", {"TaskName": "other"})
    write("raw/dwi.bval", "0\n")
    for name in (bold, "sub-01/dwi/sub-01_dwi", "sub-01/fmap/sub-01_dir-AP_epi"):
        write(f"raw/{name}.nii")
    write(f"raw/{bold}.json", {"RepetitionTime": 2})
    write("raw/sub-01/fmap/sub-01_dir-AP_epi.json", {"IntendedFor": "func/sub-01_task-rest_bold.nii"})
    for name in ("sub-01/fmap/sub-01_phasediff", "derivatives/other/sub-01_T1w", "sourcedata/scan"):
        write(f"raw/{name}.nii")
    out = Path("raw/derivatives/eaad")
    run = *RUN, "raw", "--out-dir", out, "--desc", "smooth", "--report", "report.json", "--resume"
    assert len(done(cli(*run))) == 3
    description = json.loads((out / "dataset_description.json").read_text())
    assert description["DatasetType"] == "derivative"
    assert description["GeneratedBy"][0]["Name"] == "eaad"
    assert description["DatasetLinks"] == {"source": "../.."}
    assert json.loads((out / "sub-01/func/sub-01_task-rest_desc-smooth_bold.json").read_text()) == {
        "SkullStripped": False,
        "TaskName": "rest",
        "RepetitionTime": 2,
        "Sources": [f"bids:source:{bold}.nii"],
    }
    field_map = json.loads((out / "sub-01/fmap/sub-01_dir-AP_desc-smooth_epi.json").read_text())
    assert field_map["IntendedFor"] == [f"bids:source:{bold}.nii"]
    assert (out / "sub-01/dwi/sub-01_desc-smooth_dwi.bval").read_text() == "0\n"
    assert (out / "sub-01/dwi/sub-01_dwi.bval").exists()
    assert "*.report.json" in (out / ".bidsignore").read_text().split()
    assert not done(cli(*run))


@pytest.fixture
def echoes(cli):
    """A derivative of a run with two echoes, each of which has a magnitude and a phase."""
    write("raw/dataset_description.json", {"Name": "Study", "BIDSVersion": "1.10.0", "Authors": ["A", "B"]})
    image = nibabel.Nifti1Image(np.stack([DATA] * 2, -1), np.eye(4))
    image.header.set_xyzt_units("mm", "sec")
    run = "raw/sub-01/func/sub-01_task-a_run-1"
    write(f"{run}_events.tsv", "onset\tduration\n0\t1\n")
    for echo, part in itertools.product((1, 2), ("mag", "phase")):
        facts = {"TaskName": "a", "RepetitionTime": 1, "EchoTime": echo / 100, "Units": "rad"}
        write(f"{run}_echo-{echo}_part-{part}_bold.json", facts)
        nibabel.save(image, f"{run}_echo-{echo}_part-{part}_bold.nii.gz")
    write("raw/sub-01/dwi/sub-01_part-mag_dwi.bval", "0 1000\n")
    write("raw/sub-01/dwi/sub-01_part-mag_dwi.bvec", "0 1\n0 0\n0 0\n")
    nibabel.save(image, "raw/sub-01/dwi/sub-01_part-mag_dwi.nii.gz")
    assert len(done(cli(*RUN, "raw", "--desc", "smooth", "--report", "report.json"))) == 3


def test_the_images_of_one_run_share_its_events(cli, echoes):
    (events,) = Path("o").rglob("*.tsv")
    assert events.name == "sub-01_task-a_run-1_events.tsv"
    events.write_text("onset")
    assert len(done(cli(*RUN, "raw", "--desc", "smooth", "--report", "report.json", "--resume"))) == 1
    assert events.read_text() == "onset\tduration\n0\t1\n"


@pytest.mark.skipif(not program("bids-validator-deno"), reason="needs the BIDS validator")
def test_the_bids_validator_accepts_a_derivative(echoes):
    ended = subprocess.run([program("bids-validator-deno"), "o", "--json"], capture_output=True, text=True)
    result = json.loads(ended.stdout)
    assert [each for each in result["issues"]["issues"] if each["severity"] == "error"] == []
    assert result["summary"]["totalFiles"] > 6
