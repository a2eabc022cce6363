import csv
from pathlib import Path

import numpy as np
import pytest
from support.runs import evolved
from support.volumes import noisy_ball

import eaad
from eaad.jobs.foc.characteristics import Characteristic
from eaad.metrics import evaluate

NOISY, CLEAN = noisy_ball()
LABELS = (CLEAN > 120).astype(np.uint8)
FOC = "foc", "in.nrrd", "--labels", "labels.nrrd", "--label", 1, "--iters", 3


@pytest.fixture(autouse=True)
def volumes(cli):
    eaad.write("in.nrrd", NOISY, spacing=(2, 2, 2))
    eaad.write("labels.nrrd", LABELS, spacing=(2, 2, 2))


def test_the_area_of_known_curves():
    assert Characteristic(np.array([8.0, 4, 2]), np.array([1.0, 2, 2])).area == pytest.approx(0.75)
    assert Characteristic(np.array([8.0, 0]), np.array([3.0, 0])).area == pytest.approx(0.5)
    # Steps that give both more noise and less contrast add nothing.
    assert Characteristic(np.array([8.0, 2, 5, 30]), np.array([1.0, 2, 0.5, 0.1])).area == pytest.approx(0.75)


@pytest.mark.parametrize("series", [False, True])
def test_each_point_is_what_evaluate_gives_after_that_many_steps(cli, series):
    data = np.stack([NOISY, 2 * NOISY], -1) if series else NOISY
    eaad.write("in.nrrd", data, spacing=(2, 2, 2), force=True)
    (found,) = cli(*FOC, "--method", "thin-edge", "--set", "k=9", "--json").json
    assert len(found["residual_noise"]) == 4 and found["parameters"]["k"] == 9
    for step in 0, 3:
        scores = evaluate(data, eaad.diffuse(data, "thin-edge", iters=step, k=9), labels=LABELS, label=1)
        assert found["residual_noise"][step] == pytest.approx(scores.residual_noise)
        assert found["relative_contrast"][step] == pytest.approx(scores.relative_contrast)


def test_the_table_the_points_and_the_plot(cli):
    table = cli(*FOC, "--plot", "foc.svg").out
    for name in "generalized-scale", "ball-scale", "complex":
        assert name in table and name in Path("foc.svg").read_text()
    rows = list(csv.DictReader(cli(*FOC, "--preset", "souza-complex", "--csv").out.splitlines()))
    assert [(row["filter"], int(row["iteration"])) for row in rows] == [
        ("souza-complex", n) for n in range(4)
    ]
    assert "--force" in cli(*FOC, "--plot", "foc.svg", status=1).err


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("labels.nrrd", 0 * LABELS, "no voxel"),
        ("labels.nrrd", 0 * LABELS + 1, "no boundary"),
        ("labels.nrrd", LABELS[1:], "another grid"),
        ("in.nrrd", LABELS, "needs a noisy volume"),
    ],
)
def test_what_cannot_be_measured_is_refused(cli, name, data, cause):
    eaad.write(name, data, spacing=(2, 2, 2), force=True)
    assert cause in cli(*FOC, "--plot", "foc.png", status=1).err
    assert not Path("foc.png").exists()


def test_maps_are_saved_on_the_inputs_grid_for_each_volume_of_a_series(cli):
    eaad.write("series.nrrd", np.stack([NOISY, NOISY[::-1]], -1), spacing=(2, 2, 2))
    maps = "--save-map", "scale", "scale.nrrd", "--save-map", "regions", "regions.nrrd"
    cli(
        "diffuse",
        "series.nrrd",
        "out.nrrd",
        "--method",
        "generalized-scale",
        "--intensity-range",
        0,
        255,
        *maps,
    )
    for frame, data in enumerate((NOISY, NOISY[::-1])):
        scene, _ = evolved(data, "generalized-scale", iters=0)
        for name in "scale", "regions":
            saved = eaad.read(f"{name}.nrrd")
            np.testing.assert_array_equal(saved.data[..., frame], scene.whole(name).T)
            assert saved.header.geometry.spacing == (2, 2, 2)


@pytest.mark.parametrize(
    ("method", "name", "path", "status", "cause"),
    [
        ("ball-scale", "scales", "map.nrrd", 2, "Did you mean 'scale'"),
        ("catte", "scale", "map.nrrd", 2, "makes none"),
        ("ball-scale", "scale", "in.nrrd", 2, "named twice"),
        ("ball-scale", "scale", "labels.nrrd", 1, "--force"),
    ],
)
def test_a_map_that_cannot_be_saved_costs_no_work(cli, method, name, path, status, cause):
    arguments = "--method", method, "--save-map", name, path
    assert cause in cli("diffuse", "in.nrrd", "out.nrrd", *arguments, status=status).err
    assert not Path("out.nrrd").exists()
