"""A series of several groups and chunks gives the same bytes however it is run."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.series import gain, normal, tissue_series

import eaad
from eaad.jobs.series import layout, runner, tasks
from eaad.jobs.series.frame_cache import FrameCache

TRUTH = tissue_series((30, 16, 8), 8)
NOISY = TRUTH + 10 * normal(TRUTH.shape)
MASK = np.indices(TRUTH.shape[:3])[1] > 1
COMMAND = "denoise", "in.nrrd", "out.nrrd", "--joint", "--mask", "mask.nrrd"


@pytest.fixture(scope="module")
def expected():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(layout, "MOST_FRAMES", 4)
        patch.setattr(layout, "CHUNK_BYTES", 340_000)
        yield eaad.denoise(NOISY, joint=True, mask=MASK, threads=1)


@pytest.fixture
def run(cli, expected):
    eaad.write("in.nrrd", NOISY)
    eaad.write("mask.nrrd", MASK.astype(np.uint8))

    def run(*more):
        outcome = cli(*COMMAND, "--report", "report.json", *more)
        np.testing.assert_array_equal(eaad.read("out.nrrd").data, expected)
        return outcome.err, json.loads(Path("report.json").read_text())

    return run


def test_chunks_leave_no_seam(expected):
    found = layout.Layout.of(eaad.Volume.from_array(NOISY).header, True, False)
    assert (len(found.groups), len(found.chunks)) == (2, 2)
    assert gain(TRUTH[14:16, 2:], NOISY[14:16, 2:], expected[14:16, 2:]) > 4


def test_threads_and_side_outputs(run, expected):
    said, report = run("--threads", 3, "--residual", "gone.nrrd", "--preview", "look.png")
    np.testing.assert_allclose(eaad.read("gone.nrrd").data, NOISY - expected, atol=1e-4)
    assert Path("look.png").stat().st_size > 1000
    assert "together" in said
    assert (report["noise"], report["parameters"]["joint"], len(report["volumes"])) == ("gaussian", True, 8)
    assert [each["noise_sigma"] for each in report["volumes"]] == pytest.approx([10] * 8, rel=0.2)
    assert "joint=True" in eaad.read("out.nrrd").header.history[-1]


def test_chunks_wait_on_disk_when_memory_is_short(run, monkeypatch, tmp_path):
    monkeypatch.setattr(runner.Groups, "cache_bytes", 10**12)
    said, report = run("--scratch", "work")
    assert report["storage"] == "slabs"
    assert "no effect" not in said
    assert not list((tmp_path / "work").iterdir())


def test_too_little_memory_is_refused_before_any_work(run, cli):
    assert "allow it at least" in cli(*COMMAND, "--max-memory", "20MB", status=1).err


def test_a_file_that_must_be_read_whole_is_named_as_the_cause(cli, monkeypatch):
    monkeypatch.setattr(runner, "CHUNK_BYTES", 1000)
    np.save("in.npy", np.asfortranarray(NOISY.T))
    said = cli("denoise", "in.npy", "out.npy", "--joint", "--max-memory", "20MB", status=1).err
    assert "in.npy cannot be read volume by volume" in said


def test_a_checkpoint_spares_the_finished_chunks(run, cli, monkeypatch):
    work, calls = tasks.Task.__call__, []

    def failing_once(*arguments):
        calls.append(1)
        if len(calls) == 4:
            raise eaad.DataError("interrupted")
        return work(*arguments)

    monkeypatch.setattr(tasks.Task, "__call__", failing_once)
    cli(*COMMAND, "--checkpoint", "saved", status=1)
    eaad.write("in.nrrd", NOISY + 1, force=True)
    assert "other voxels" in cli(*COMMAND, "--checkpoint", "saved", status=1).err
    eaad.write("in.nrrd", NOISY, force=True)
    saved = next(Path("saved").glob("*/brick-0.npz"))
    whole = saved.read_bytes()
    saved.write_bytes(whole[:900] + bytes(50) + whole[950:])
    assert "damaged" in cli(*COMMAND, "--checkpoint", "saved", status=1).err
    saved.write_bytes(whole)
    run("--checkpoint", "saved")
    assert len(calls) == 5


def test_a_cluster(run):
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster:
        assert run("--scheduler", cluster.scheduler_address)[1]["storage"] == "cluster"


def test_a_dask_array(expected):
    array = pytest.importorskip("dask.array")
    result = eaad.denoise(array.from_array(NOISY, (10, 16, 8, 5)), joint=True, mask=MASK)
    np.testing.assert_array_equal(result.compute(), expected)
    both = NOISY[..., 0] * np.exp(0.2j * np.arange(8)).astype(np.complex64)
    np.testing.assert_array_equal(eaad.denoise(array.from_array(both)).compute(), eaad.denoise(both))


def test_a_long_series_is_the_same_on_any_threads():
    noisy = tissue_series((14, 12, 8), 16) + 10 * normal((14, 12, 8, 16))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(layout, "MOST_FRAMES", 16)
        patch.setattr(layout, "CHUNK_BYTES", 10**7)
        np.testing.assert_array_equal(*(eaad.denoise(noisy, joint=True, threads=each) for each in (1, 3)))


def test_a_batch_and_its_resumption(run, cli, expected):
    command = "batch", "denoise", "in.nrrd", "--out-dir", "done", "--joint", "--mask", "mask.nrrd"
    cli(*command)
    np.testing.assert_array_equal(eaad.read("done/in.nrrd").data, expected)
    assert "skipped" in cli(*command, "--resume").out


def test_the_hint_is_for_series_that_share_structure(cli):
    strangers = np.concatenate([tissue_series((30, 16, 8), 1, seed) for seed in range(5)], axis=3)
    for name, data, hinted in (
        ("a", NOISY[..., :5], True),
        ("b", strangers + (NOISY - TRUTH)[..., :5], False),
    ):
        eaad.write(f"{name}.nrrd", data)
        assert ("--joint" in cli("denoise", f"{name}.nrrd", f"{name}_out.nrrd").err) == hinted


@given(st.tuples(*[st.integers(1, 3000)] * 2, st.integers(1, 200), st.integers(2, 5000)), st.booleans())
def test_chunks_are_bounded_and_cover_the_series(shape, is_complex):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(layout, "MOST_FRAMES", 128)
        patch.setattr(layout, "CHUNK_BYTES", 160 * 10**6)
        shape = (*shape[:2], min(shape[2], 10**7 // (shape[0] * shape[1])), shape[3])
        header = replace(eaad.Volume.from_array(NOISY).header, shape=shape)
        found = layout.Layout.of(header, True, is_complex)
    assert found.chunk_voxels <= found.most_voxels
    assert sum(np.prod(layout.shape_of(chunk.core)) for chunk in found.chunks) == np.prod(shape[:3])
    assert [frame for group in found.groups for frame in group] == list(range(shape[3]))


@pytest.mark.parametrize("on_disk", [False, True])
def test_a_cache_turns_planes_into_chunks_and_back(on_disk, tmp_path):
    frames, boxes = normal((3, 5, 4, 6)), [np.s_[0:3, 0:4, 0:6], np.s_[2:5, 0:4, 0:4], np.s_[2:5, 0:4, 3:6]]
    cache = FrameCache(boxes, 3, "float32", tmp_path if on_disk else None)
    for frame in range(3):
        for planes in (range(4), range(4, 5)):
            cache.put_planes(frame, planes, frames[frame, planes.start : planes.stop])
    for number, box in enumerate(boxes):
        np.testing.assert_array_equal(cache.chunk(number), frames[(slice(None), *box)])
    np.testing.assert_array_equal(cache.planes(1, range(1, 5)), frames[1, 1:])
