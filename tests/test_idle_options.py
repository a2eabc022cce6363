"""An option that can have no effect says so, and one that has an effect stays quiet."""

from pathlib import Path

import numpy as np
import pytest
from support.volumes import noisy_ball

import eaad

NOISY, CLEAN = noisy_ball((16, 14, 12))
ONE = "diffuse in.nrrd out.nrrd --iters 1"
FOC = "foc in.nrrd --labels labels.nrrd --label 1 --iters 1 --method perona-malik"


@pytest.fixture(autouse=True)
def volumes(cli):
    eaad.write("in.nrrd", NOISY)
    eaad.write("labels.nrrd", (CLEAN.mean() < CLEAN).astype("uint8"))


@pytest.mark.parametrize(
    ("command", "option", "name"),
    [
        (f"{ONE} --method perona-malik --set k=9", "--set percentile=50", "percentile"),
        (f"{ONE} --method srnrad --set noise=gaussian", "--set bias=keep", "bias"),
        (f"{ONE} --method generalized-scale --set radius=2", "--set depth=9", "depth"),
        (ONE, "--tolerance 99", "tolerance"),
        (f"{ONE} --lambda 0", "--rho 2", "rho"),
        (f"{ONE} --method km", "--allow-unstable", "allow-unstable"),
        (ONE, "--ignore-spacing", "ignore-spacing"),
        (ONE, "--scratch .", "scratch"),
        ("denoise in.nrrd out.nrrd --method eaad --iters 1", "--strength 2", "strength"),
        ("phantom shapes out.nrrd --shape 8 8 8", "--seed 3", "seed"),
        ("add-noise in.nrrd out.nrrd --level 0", "--seed 3", "seed"),
        ("convert in.nrrd out.nrrd", "--lattice cc", "lattice"),
        ("convert in.nrrd out.nrrd", "--zarr-version 2", "out.nrrd: zarr-version"),
    ],
)
def test_an_idle_option_warns_and_changes_no_voxel(cli, command, option, name):
    assert "no effect" not in cli(*command.split()).err
    without = eaad.read("out.nrrd").data
    assert f"warning: {name} has no effect" in cli(*command.split(), *option.split(), "--force").err
    np.testing.assert_array_equal(eaad.read("out.nrrd").data, without)


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (f"{ONE} --spacing 1 1 2 --ignore-spacing", "spacing"),
        ("render in.nrrd -o a.png --size 8 --opacity 2", "opacity"),
        ("render in.nrrd -o a.png --size 8 --mode mip --gradient 2-cd", "gradient"),
        ("compare in.nrrd --method perona-malik --set k=9 --sweep percentile=10,20", "percentile"),
        (f"{FOC} --set k=9 --set percentile=9", "percentile"),
        (f"{FOC} --force", "force"),
        ("stencils list --force", "force"),
        ("convert in.nrrd out.nii --compress", "out.nii: compress"),
    ],
)
def test_other_commands_warn_once(cli, command, name):
    assert cli(*command.split()).err.count(f"warning: {name} has no effect") == 1


def test_an_option_that_is_used_is_quiet(cli):
    assert "no effect" not in cli(*ONE.split(), "--dt", 9, "--allow-unstable").err


def test_a_preset_that_contradicts_itself_warns(cli):
    Path("mine.yaml").write_text("method: perona-malik\nk: 9\npercentile: 50\n")
    assert "percentile has no effect" in cli(*ONE.split(), "--preset", "mine.yaml").err


def test_python_warns_too():
    with pytest.warns(UserWarning, match="percentile has no effect beside k"):
        eaad.diffuse(NOISY, "perona-malik", k=9, percentile=50)
    with pytest.warns(UserWarning, match="^spacing has no effect"):
        eaad.diffuse(NOISY, iters=1, spacing=(1, 1, 2), ignore_spacing=True)
    with pytest.warns(UserWarning, match="seed has no effect"):
        eaad.phantom("radial", (4, 4, 4), seed=1)
