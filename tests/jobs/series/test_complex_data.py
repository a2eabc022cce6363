import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support.series import gain, normal, tissue_series

import eaad
from eaad.jobs.series.phase import PhaseUnits

X, Y, Z, T = np.indices((24, 22, 10, 4))
SIZES = tissue_series(frames=4) * (X > 7)
TRUTH = SIZES * np.exp(1j * (0.3 * X + 0.004 * Y**2 + 0.1 * Z * T + T))
NOISY = (TRUTH + 25 * normal((*X.shape, 2)).view(np.complex64)[..., 0]).astype(np.complex64)


@pytest.mark.parametrize("part", [np.s_[..., 0], np.s_[...]])
def test_complex_values_come_back_complex_and_without_the_floor(part):
    noisy = NOISY[part].copy()
    noisy[20, 20, 5] = np.nan
    result = eaad.denoise(noisy, joint=noisy.ndim == 4)
    assert result.dtype == np.complex64
    assert np.array_equal(np.isnan(result), np.isnan(noisy))
    assert gain(TRUTH[part][:20], noisy[:20], result[:20]) > 6
    assert abs(result[:5]).mean() < 0.3 * abs(noisy[:5]).mean()


def test_without_joint_each_volume_stands_alone():
    np.testing.assert_array_equal(eaad.denoise(NOISY[..., :2])[..., 1], eaad.denoise(NOISY[..., 1]))


def test_a_phase_in_scanner_units_gives_what_the_complex_file_gives(cli):
    eaad.write("both.nii", NOISY)
    eaad.write("size.nii", abs(NOISY))
    eaad.write("phase.nii", np.rint(np.angle(NOISY) * 4096 / np.pi).clip(None, 4095).astype(np.int16))
    cli("denoise", "both.nii", "a.nii", "--joint", "--save-phase", "radians.nii", "--residual", "gone.nii")
    phases = "--phase", "phase.nii", "--save-phase", "turned.nii"
    cli("denoise", "size.nii", "b.nii", "--joint", *phases, "--report", "b.json")
    both, size, phase = (eaad.read(f"{name}.nii").data for name in ("a", "b", "turned"))
    assert json.loads(Path("b.json").read_text())["phase_turn"] == 8192
    assert -4096 <= phase.min() < -4000 < 4000 < phase.max() <= 4096
    assert np.std(size * np.exp(1j * phase * np.pi / 4096) - both) < 1
    np.testing.assert_allclose(abs(both) * np.exp(1j * eaad.read("radians.nii").data), both, atol=1e-3)
    np.testing.assert_allclose(eaad.read("gone.nii").data, abs(NOISY) - abs(both), atol=1e-3)


@pytest.mark.parametrize("name", ["in.nii", "in.npy"])
def test_a_batch_of_complex_data_resumes_and_notices_another_phase(cli, name):
    noisy = NOISY[:12, :12, :, :2]
    eaad.write(name, noisy)
    command = "batch", "denoise", name, "--out-dir", "done", "--joint", "--resume", "--html", "all.html"
    cli(*command)
    assert "data:image" in Path("all.html").read_text()
    np.testing.assert_array_equal(eaad.read(f"done/{name}").data, eaad.denoise(noisy, joint=True))
    assert "skipped" in cli(*command).out
    shutil.move("done/.eaad", "receipts")
    assert "skipped" in cli(*command).out
    shutil.move("receipts", "done/.eaad")
    eaad.write(name, noisy.conj(), force=True)
    assert "input changed" in cli(*command, status=1).err


@pytest.mark.parametrize(
    ("low", "turn", "whole"),
    [
        (-np.pi, 2 * np.pi, False),
        (0, 2 * np.pi, False),
        (0, 4096, True),
        (-180, 360, False),
        (-1, 2, False),
        (0, 1, False),
        (-0.0037, 0.0074, False),
    ],
)
def test_the_units_of_a_phase_are_found(low, turn, whole):
    phase = (np.angle(NOISY.T) / (2 * np.pi) % 1) * turn + low
    units = PhaseUnits.of([np.floor(phase) if whole else phase], "phase")
    assert (units.turn, units.low) == pytest.approx((turn, low), rel=1e-3)


def test_the_edge_of_a_mask_is_no_wrap():
    assert PhaseUnits.of([(X > 7).T * (1 - 0.01 * Y.T)], "phase").turn == 2 * np.pi


def test_an_unwrapped_phase_is_in_radians_and_unknown_units_are_refused():
    assert PhaseUnits.of([0.7 * X.T], "phase") == PhaseUnits()
    with pytest.raises(eaad.DataError, match="units are unknown"):
        PhaseUnits.of([7 * X.T + 300], "phase")


def test_a_phase_that_does_not_fit_is_an_error_and_nothing_is_written(cli):
    for name, data in (
        ("size", abs(NOISY)),
        ("one", np.angle(NOISY[..., 0])),
        ("both", NOISY),
        ("phase", np.angle(NOISY)),
    ):
        eaad.write(f"{name}.nrrd", data)
    message = cli("denoise", "size.nrrd", "out.nrrd", "--phase", "one.nrrd", status=1).err
    assert "one.nrrd: 24×22×10" in message
    assert "size.nrrd: 24×22×10×4" in message
    assert "negative" in cli("denoise", "phase.nrrd", "out.nrrd", "--phase", "size.nrrd", status=1).err
    assert "of its own" in cli("denoise", "both.nrrd", "out.nrrd", "--phase", "phase.nrrd", status=2).err
    assert not Path("out.nrrd").exists()
