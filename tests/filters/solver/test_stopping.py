import json

import numpy as np
import pytest
from support import flux_reference as reference
from support.runs import evolved
from support.volumes import noisy_ball

import eaad
from eaad_filters.core.grid import Grid
from eaad_filters.methods.registry import find_method
from eaad_filters.solver.stopping import planned_steps


def steps_taken(curve, cap=200):
    return next((n for n in range(cap) if n >= planned_steps([curve(t) for t in range(n)])), cap)


def test_it_stops_at_twice_the_sharpest_downward_bend():
    # A logistic curve bends down most 1.317 widths after its middle; that is seen one step later.
    assert steps_taken(lambda t: 1 / (1 + np.exp((10 - t) / 2.28))) == 2 * (13 + 1)


def test_a_wiggle_before_the_rise_is_not_the_bend():
    assert steps_taken(lambda t: 1e-3 * (t == 1) + 1 / (1 + np.exp((30 - t) / 2.28))) == 2 * (33 + 1)


@pytest.mark.parametrize("share", [0.0, 0.3, 0.8, 1.0])
def test_a_level_curve_stops_only_if_it_is_smooth_already(share):
    assert steps_taken(lambda t: share) == (3 if share >= 0.8 else 200)


def test_the_smooth_share_agrees_with_float64():
    data, cubes = noisy_ball(noise=1.5)[0].astype(float), (1, 1, 1)
    steep = sum(reference.central(reference.blur(data, cubes, 0.8), cubes, axis) ** 2 for axis in range(3))
    expected = np.mean(reference.hessian_norm_squared(data, cubes)[steep < np.percentile(steep, 86)] < 45)
    assert 0.1 < expected < 0.9
    assert evolved(data, "thin-edge")[1].measured["smooth_share"][0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("method", ["thin-edge", "catte"])
def test_heavier_noise_gets_more_steps(method):
    runs = [evolved(noisy_ball(noise=noise)[0], method, stop="auto")[1] for noise in (0, 8, 30)]
    assert [run.stopped for run in runs] == ["auto"] * 3
    assert runs[0].step < runs[1].step < runs[2].step


def test_a_clean_volume_stops_in_three_to_five_steps():
    assert 3 <= evolved(noisy_ball(noise=0)[0], "thin-edge")[1].step <= 5


def test_a_constant_volume_stops_at_once():
    assert evolved(np.ones((8, 8, 8)), "thin-edge")[1].step == 3


@pytest.mark.parametrize(
    ("method", "given", "stop", "iters"),
    [
        ("thin-edge", {}, "auto", 200),
        ("thin-edge", {"iters": 50}, "iters", 50),
        ("thin-edge", {"iters": 50, "stop": "auto"}, "auto", 50),
        ("thin-edge", {"stop": "iters"}, "iters", 10),
        ("eaad", {}, "iters", 25),
        ("eaad", {"stop": "auto"}, "auto", 200),
    ],
)
def test_iters_and_stop_imply_each_other(method, given, stop, iters):
    values = find_method(method).resolve(given, Grid((9, 9, 9)))
    assert (values["stop"], values["iters"]) == (stop, iters)


def test_the_command_says_how_it_stopped_and_that_many_steps_repeat_it(cli):
    eaad.write("in.nrrd", noisy_ball()[0])
    outcome = cli("diffuse", "in.nrrd", "auto.nrrd", "--method", "catte", "--stop", "auto", "--report", "-")
    report = json.loads(outcome.out)
    assert report["stopped"] == "auto" and "stopped by auto" in outcome.err
    cli("diffuse", "in.nrrd", "fixed.nrrd", "--method", "catte", "--iters", report["iterations"])
    np.testing.assert_array_equal(eaad.read("auto.nrrd").data, eaad.read("fixed.nrrd").data)
    assert (
        "cap"
        in cli("diffuse", "in.nrrd", "cut.nrrd", "--method", "catte", "--stop", "auto", "--iters", 2).err
    )
