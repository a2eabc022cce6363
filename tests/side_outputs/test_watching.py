import csv
from pathlib import Path

import numpy as np
import pytest
from support.volumes import noisy_ball, rms

import eaad
from eaad.metrics import evaluate
from eaad.side_outputs import preview
from eaad.side_outputs.trace import Trace

NOISY, CLEAN = noisy_ball()
RUN = "diffuse", "in.nrrd", "out.nrrd"


@pytest.fixture(autouse=True)
def files(cli):
    eaad.write("in.nrrd", NOISY)
    eaad.write("clean.nrrd", CLEAN)


def read_trace():
    return list(csv.DictReader(Path("t.csv").read_text().splitlines()))


def names():
    return {path.name for path in Path().iterdir()} - {"in.nrrd", "clean.nrrd"}


def test_the_trace_holds_the_papers_distance_and_speed_and_the_scores(cli):
    watching = "--trace", "t.csv", "--reference", "clean.nrrd", "--trace-plot", "t.svg"
    cli(*RUN, "--iters", 3, "--dt", 0.25, "--intensity-range", 0, 510, *watching)
    states = [eaad.diffuse(NOISY, iters=steps, dt=0.25, intensity_range=(0, 510)) for steps in range(4)]
    np.testing.assert_array_equal(eaad.read("out.nrrd").data, states[-1])
    rows = read_trace()
    assert [(row["iteration"], float(row["time"])) for row in rows] == [(str(n), n / 4) for n in range(4)]
    assert rows[0]["S"] == ""
    for step, row in enumerate(rows):
        assert float(row["D"]) == pytest.approx(rms(states[step] - NOISY) / 2, rel=1e-5)
        if step:
            assert float(row["S"]) == pytest.approx(rms(states[step] - states[step - 1]) / 2 / 0.25, rel=1e-5)
        scores = evaluate(CLEAN, states[step])
        assert all(
            float(row[name]) == getattr(scores, name) for name in ("mse", "psnr", "snr", "ssim", "qilv")
        )
    assert "at step 3" in Path("t.svg").read_text()


def test_a_masked_run_is_scored_within_its_mask(cli):
    eaad.write("mask.nrrd", (CLEAN > 60).astype("u1"))
    cli(*RUN, "--iters", 1, "--mask", "mask.nrrd", "--trace", "t.csv", "--reference", "clean.nrrd")
    assert float(read_trace()[-1]["ssim"]) == evaluate(CLEAN, eaad.read("out.nrrd"), mask=CLEAN > 60).ssim


def test_the_trace_ends_where_the_tolerance_stops_the_run(cli):
    out = cli(*RUN, "--dt", 0.2, "--tolerance", 5, "--trace", "-").out
    speeds = [float(row["S"]) for row in list(csv.DictReader(out.splitlines()))[1:]]
    assert speeds[-1] < 5 <= min(speeds[:-1])


def test_a_snapshot_is_what_a_shorter_run_writes(cli):
    cli(*RUN, "--iters", 5, "--save-every", 2, "--dtype", "uint8")
    assert names() == {"out.nrrd", "out_0002.nrrd", "out_0004.nrrd"}
    cli("diffuse", "in.nrrd", "four.nrrd", "--iters", 4, "--dtype", "uint8")
    assert Path("four.nrrd").read_bytes() == Path("out_0004.nrrd").read_bytes()


@pytest.mark.parametrize("levels", [(2, 20), (20, 2)])
def test_a_series_whose_volumes_stop_at_different_steps(cli, levels):
    series = np.stack([noisy_ball(noise=level)[0] for level in levels], -1)
    eaad.write("in.nrrd", series, force=True)
    watching = "--trace", "t.csv", "--reference", "clean.nrrd", "--save-every", 1, "--save-as", "s.nii.gz"
    outcome = cli(*RUN, "--dt", 0.2, "--tolerance", 5, *watching)
    steps = [sum(row["volume"] == volume for row in read_trace()) - 1 for volume in "01"]
    assert steps[0] != steps[1]
    assert names() == {"out.nrrd", "t.csv", *(f"s_{step:04d}.nii.gz" for step in range(1, min(steps) + 1))}
    assert f"end at step {min(steps)}" in outcome.err
    np.testing.assert_array_equal(eaad.read("s_0001.nii.gz").data, eaad.diffuse(series, iters=1, dt=0.2))


@pytest.mark.parametrize(
    ("options", "taken"),
    [
        (("--trace", "t.csv"), "t.csv"),
        (("--trace-plot", "t.png"), "t.png"),
        (("--preview", "p.png"), "p.png"),
        (("--save-every", 5), "out_0020.nrrd"),
    ],
)
def test_an_existing_side_output_stops_the_run_before_it_starts(cli, options, taken):
    Path(taken).write_text("precious")
    assert taken in cli(*RUN, *options, status=1).err
    assert names() == {taken}
    assert Path(taken).read_text() == "precious"


@pytest.mark.parametrize(
    "arguments",
    [
        (*RUN, "--reference", "clean.nrrd"),
        (*RUN, "--save-as", "s.nrrd"),
        (*RUN, "--preview", "p.jpg"),
        (*RUN, "--trace", "in.nrrd", "--force"),
        (*RUN, "--trace", "clean.nrrd", "--reference", "clean.nrrd", "--force"),
        (*RUN, "--preview", "p.png", "--trace-plot", "p.png"),
        ("diffuse", "in.nrrd", "-", "--trace", "-"),
        ("diffuse", "in.nrrd", "-", "--save-every", 2),
    ],
)
def test_wrong_usage_writes_nothing(cli, arguments):
    cli(*arguments, status=2)
    assert not names()


def test_a_snapshot_never_replaces_the_input(cli):
    eaad.write("out_0010.nrrd", NOISY)
    cli("diffuse", "out_0010.nrrd", "out.nrrd", "--save-every", 5, "--force", status=2)
    assert names() == {"out_0010.nrrd"}


def test_the_preview_cuts_through_the_mask_and_shows_what_was_removed(cli, monkeypatch):
    mask = np.zeros(NOISY.shape, "u1")
    mask[1:6, 2:7, 14:19] = 1
    eaad.write("mask.nrrd", mask)
    shown, panel = [], preview.Panel
    monkeypatch.setattr(preview, "Panel", lambda columns: shown.extend(columns) or panel(columns))
    cli(*RUN, "--iters", 2, "--mask", "mask.nrrd", "--preview", "p.png")
    assert [section.name for section in shown[0].sections] == ["z = 16", "y = 4", "x = 3"]
    result = eaad.read("out.nrrd").data
    for column, expected in zip(shown, (NOISY, result, NOISY - result), strict=True):
        np.testing.assert_allclose(column.sections[0].image, expected[:, :, 16].T, atol=1e-4)
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_a_resumed_run_has_the_whole_trace_and_every_snapshot(cli, monkeypatch):
    watching = "--iters", 6, "--trace", "t.csv", "--reference", "clean.nrrd", "--save-every", 2
    cli(*RUN, *watching)
    whole = {name: Path(name).read_bytes() for name in names()}
    for name in whole:
        Path(name).unlink()
    measure = Trace.stepped

    def interrupt(self, run):
        if run.step == 4:
            raise KeyboardInterrupt
        measure(self, run)

    with monkeypatch.context() as patched:
        patched.setattr(Trace, "stepped", interrupt)
        patched.setattr("eaad.storage.resuming.LEAST_SECONDS_BETWEEN_SAVES", 0)
        cli(*RUN, *watching, "--checkpoint", "saved", status=130)
    assert "resuming" in cli(*RUN, *watching, "--checkpoint", "saved").err
    assert {name: Path(name).read_bytes() for name in whole} == whole
