from pathlib import Path

import numpy as np
import pytest
from support.noisy import SEED, terraces

import eaad
from eaad.api.denoise import denoise
from eaad.simulation.added_noise import add_noise
from eaad.simulation.phantoms import phantom

CLEAN = terraces((40, 40, 24))


@pytest.fixture
def noisy(cli):
    data = add_noise(CLEAN * 10, "rician", 150, seed=SEED, dtype="uint16")
    eaad.write("in.nrrd", data, spacing=(1, 1, 2))
    return data


def test_it_says_what_it_found_and_matches_the_api(cli, noisy):
    outcome = cli("denoise", "in.nrrd", "out.nrrd", "--report", "-")
    (report,) = outcome.json
    assert (report["noise"], report["noise_level"]) == ("rician", pytest.approx(150, rel=0.05))
    found, done = outcome.err.splitlines()[-2:]
    assert "Rician" in found
    assert "dct-nlm" in done
    result = eaad.read("out.nrrd")
    assert result.data.tobytes() == denoise(noisy, spacing=(1, 1, 2)).tobytes()
    assert result.header.geometry.spacing == (1, 1, 2)


def test_the_residual_and_the_result_add_up_in_a_series(cli):
    series = np.stack([add_noise(CLEAN, "gaussian", 9, seed=SEED), CLEAN], axis=-1)
    series[3, 3, 3, 0] = np.nan
    eaad.write("in.nii", series)
    outcome = cli("denoise", "in.nii", "out.nii", "--residual", "gone.nii", "--report", "-")
    assert [volume["noise"] for volume in outcome.json[0]["volumes"]] == ["gaussian", "none"]
    assert "in 1 of 2 volumes" in outcome.err
    residual = eaad.read("gone.nii").data
    np.testing.assert_allclose(eaad.read("out.nii").data + residual, series, atol=1e-4)
    assert residual[..., 0].std() == pytest.approx(9, rel=0.1)
    assert not residual[..., 1].any()


def test_a_diffusion_reports_its_steps(cli, noisy):
    outcome = cli("denoise", "in.nrrd", "out.nrrd", "--method", "eaad", "--set", "sigma=2", "--report", "-")
    (report,) = outcome.json
    assert (report["stopped"], report["parameters"]["sigma"]) == ("sure", 2)
    assert f"{report['iterations']} steps of eaad" in outcome.err


@pytest.mark.parametrize(
    ("kind", "level"), [("gaussian", 90), ("poisson", 30), ("speckle", 0.1), ("salt-pepper", 0.01)]
)
def test_overrides_are_reported_as_given(cli, noisy, kind, level):
    outcome = cli("denoise", "in.nrrd", "out.nrrd", "--noise", kind, "--noise-level", level, "--report", "-")
    assert (outcome.json[0]["noise"], outcome.json[0]["noise_level"]) == (kind, level)
    assert "assumed" in outcome.err


def test_info_reports_the_same_noise_and_only_when_asked(cli, noisy):
    (report,) = cli("denoise", "in.nrrd", "out.nrrd", "--report", "-").json
    (facts,) = cli("info", "in.nrrd", "--noise", "--json").json
    assert all(facts[key] == report[key] for key in report if key.startswith("noise"))
    assert "Rician noise" in cli("info", "in.nrrd", "--noise").out
    assert "noise" not in cli("info", "in.nrrd", "--json").json[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--noise gausian", "Did you mean 'gaussian'"),
        ("--noise-level -3", "level must be"),
        ("--noise-level much", "level must be"),
        ("--noise salt-pepper --noise-level 2", "from 0 to 1"),
        ("--strength nan", "strength must be"),
        ("--set strength=2", "--strength"),
        ("--set k=2", "no parameter 'k'"),
        ("--residual in.nrrd --force", "named twice"),
        ("--residual out.nrrd", "named twice"),
        ("--residual -", "standard output"),
    ],
)
def test_bad_options_are_refused_before_any_work(cli, noisy, options, words):
    assert words in cli("denoise", "in.nrrd", "out.nrrd", *options.split(), status=2).err
    assert [path.name for path in Path().iterdir()] == ["in.nrrd"]


def test_a_search_for_impulses_alone_says_that_it_found_none(cli, noisy):
    assert "found no impulses" in cli("denoise", "in.nrrd", "out.nrrd", "--noise", "salt-pepper").err


@pytest.mark.parametrize(
    ("options", "why"), [("--noise-level 0.01", "add to the error"), ("--strength 0.0001", "strength")]
)
def test_taking_no_step_has_a_reason(cli, noisy, options, why):
    said = cli("denoise", "in.nrrd", "out.nrrd", "--method", "eaad", *options.split()).err
    assert why in said.partition("ran 0 steps of eaad")[2]


def test_a_percentage_is_of_the_maximum_whatever_the_intensity_range(cli, noisy):
    options = "--noise-level 7% --intensity-range 0 65535 --report -"
    (report,) = cli("denoise", "in.nrrd", "out.nrrd", *options.split()).json
    assert report["noise_level"] == pytest.approx(0.07 * noisy.max(), rel=1e-3)


def test_a_bcc_volume_is_offered_a_method_that_works(cli):
    eaad.write("in.nrrd", phantom("spheres", (12, 12, 12), lattice="bcc"))
    assert "--method eaad" in cli("denoise", "in.nrrd", "out.nrrd", status=2).err


def test_an_existing_residual_is_kept(cli, noisy):
    Path("gone.nrrd").write_text("mine")
    cli("denoise", "in.nrrd", "out.nrrd", "--residual", "gone.nrrd", status=1)
    assert Path("gone.nrrd").read_text() == "mine"
    assert not Path("out.nrrd").exists()
