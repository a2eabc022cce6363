import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support.volumes import noisy_ball, random_volume

import eaad
from eaad.simulation.added_noise import NoisySource, add_noise
from eaad.simulation.noise_request import KINDS, AddedNoise
from eaad.simulation.phantoms import phantom
from eaad.volumes.sources import ArraySource, as_volume

ROOT3 = np.sqrt(3)


@pytest.mark.parametrize(
    ("kind", "level", "law", "scale"),
    [
        ("gaussian", 7, stats.norm(20, 7), 1),
        ("rician", 15, stats.rice(20 / 15, scale=15), 1),
        ("uniform", 6, stats.uniform(14, 12), 1),
        ("poisson", 4, stats.poisson(5), 4),
        ("speckle", 0.2, stats.uniform(20 - 4 * ROOT3, 8 * ROOT3), 1),
        ("gamma", 0.25, stats.gamma(16, scale=20 / 16), 1),
    ],
)
def test_four_moments_of_each_distribution(kind, level, law, scale):
    values = add_noise(np.full((60, 60, 60), 20.0), kind, level, seed=0).ravel().astype(float) / scale
    mean, variance, skew, kurtosis = law.stats("mvsk")
    assert values.mean() == pytest.approx(mean, abs=4 * np.sqrt(variance / values.size))
    assert values.var() == pytest.approx(variance, rel=0.015)
    assert stats.skew(values) == pytest.approx(skew, abs=0.025)
    assert stats.kurtosis(values) == pytest.approx(kurtosis, abs=0.06)


@pytest.mark.parametrize("level", [0.1, "10%"])
def test_salt_and_pepper_are_the_extremes_in_equal_shares(level):
    clean = random_volume((60, 60, 60)) + 30
    noisy = add_noise(clean, "salt-pepper", level, seed=0)
    assert set(noisy[noisy != clean]) == {clean.min(), clean.max()}
    for extreme in (clean.min(), clean.max()):
        assert np.mean(noisy == extreme) == pytest.approx(0.05, abs=0.002)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("snr", [5, 18])
def test_the_asked_snr_is_reached(kind, snr):
    clean = noisy_ball((64, 64, 48))[1] - 39.9
    error = add_noise(clean, kind, snr=snr, seed=0) - clean
    # Five standard errors, in dB. They are larger where the noise lies in few voxels.
    slack = 5 * 4.34 * np.sqrt(np.sum(np.float64(error) ** 4)) / np.sum(error**2)
    assert slack < (3 if kind == "salt-pepper" else 0.6)
    assert 10 * np.log10(np.sum(clean**2) / np.sum(error**2)) == pytest.approx(snr, abs=slack)


def test_a_percentage_is_of_the_finite_maximum():
    clean = random_volume()
    clean[0, 0, :3] = 400, np.inf, np.nan
    np.testing.assert_array_equal(
        add_noise(clean, "rician", "5%", seed=1), add_noise(clean, "rician", 20, seed=1)
    )


@given(st.sampled_from(KINDS), st.integers(1, 9), st.integers(0, 2**64))
def test_the_noise_depends_on_the_seed_and_not_on_the_blocks(kind, planes, seed):
    clean = random_volume((5, 4, 9, 2))
    source = NoisySource(ArraySource(as_volume(clean), "x"), AddedNoise(kind, 0.5, seed=seed))
    whole = add_noise(clean, kind, 0.5, seed=seed)
    np.testing.assert_array_equal(np.concatenate(list(source.blocks(planes))).ravel(), whole.T.ravel())
    assert not np.array_equal(whole, add_noise(clean, kind, 0.5, seed=seed + 1))


def test_the_volumes_of_a_series_get_independent_noise():
    noise = add_noise(np.zeros((40, 40, 10, 2)), "gaussian", 1, seed=0)
    assert abs(np.corrcoef(noise[..., 0].ravel(), noise[..., 1].ravel())[0, 1]) < 0.03


@pytest.mark.parametrize("kind", KINDS)
def test_what_is_not_finite_stays_and_the_rest_is_clipped(kind):
    clean = random_volume((12, 9))
    clean[0, :3] = np.nan, np.inf, -np.inf
    before = clean.copy()
    noisy = add_noise(clean, kind, 0.9, seed=0, clip=(50, 200))
    np.testing.assert_array_equal(clean, before)
    np.testing.assert_array_equal(noisy[0, :3], clean[0, :3])
    assert noisy.shape == clean.shape
    assert (noisy[1:].min(), noisy[1:].max()) == (50, 200)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"level": 1, "snr": 1},
        {"level": -1},
        {"level": "nan"},
        {"level": "inf"},
        {"level": "lots"},
        {"snr": np.nan},
        {"kind": "salt-pepper", "level": 10},
        {"kind": "gauss", "level": 1},
        {"level": 1, "clip": (5, 1)},
        {"level": 1, "seed": -1},
        {"level": 1, "coils": 4},
        {"kind": "rician", "level": 1, "coils": 0},
        {"kind": "poisson", "level": 1, "correlation": 1},
        {"level": 1, "correlation": (1, 1)},
        {"level": 1, "correlation": -1},
        {"snr": 1, "noise_map": random_volume()},
    ],
)
def test_bad_arguments_are_refused(options):
    with pytest.raises(eaad.ParameterError):
        add_noise(random_volume(), **options)


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (random_volume() - 100, {"kind": "poisson", "level": 1}, "negative"),
        (random_volume(), {"kind": "poisson", "level": 1e-30}, "overflow"),
        (-random_volume(), {"level": "5%"}, "no positive maximum"),
        (np.ones((4, 4)), {"kind": "salt-pepper", "level": 0.1}, "constant"),
        (random_volume(), {"kind": "salt-pepper", "snr": -20}, "cannot bring"),
        (np.ones((4, 4)), {"noise_map": -np.ones((4, 4))}, "level of -1"),
        (np.ones((4, 4)), {"noise_map": np.full((4, 4), np.nan)}, "level of nan"),
        (np.ones((4, 4)), {"noise_map": np.ones((4, 5))}, "another grid"),
        (np.zeros((4, 4)), {"snr": 10}, "all zero"),
        (np.full((4, 4), np.nan), {"snr": 10}, "no finite"),
    ],
)
def test_data_that_does_not_suit_the_noise_is_refused(data, options, cause):
    with pytest.raises(eaad.DataError, match=cause):
        add_noise(data, **options)


def test_rician_noise_warns_of_negative_values():
    with pytest.warns(UserWarning, match="16 negative"):
        add_noise(-np.ones((4, 4)), "rician", 1)


def test_the_reported_seed_repeats_the_run_and_the_grid_survives(cli, tmp_path):
    clean = phantom("radial", (6, 6, 12), lattice="bcc")
    eaad.write("in.nrrd", clean)
    seed = re.search(r"seed (\d+)", cli("add-noise", "in.nrrd", "a.nrrd", "--level", "9%").err)[1]
    cli("add-noise", "in.nrrd", "b.nrrd", "--level", "9%", "--seed", seed)
    assert (tmp_path / "a.nrrd").read_bytes() == (tmp_path / "b.nrrd").read_bytes()
    noisy = eaad.read("a.nrrd")
    assert noisy.header.lattice == "bcc"
    np.testing.assert_allclose(noisy.header.geometry.affine, clean.header.geometry.affine)
    np.testing.assert_array_equal(noisy.data, add_noise(clean.data, "gaussian", "9%", seed=int(seed)))


def test_a_failure_leaves_no_file(cli, tmp_path):
    eaad.write("in.nrrd", random_volume() - 9)
    assert "in.nrrd" in cli("add-noise", "in.nrrd", "o.nrrd", "--type", "poisson", "--level", 2, status=1).err
    cli("add-noise", "in.nrrd", "o.nrrd", status=2)
    cli("add-noise", "in.nrrd", "in.nrrd", "--level", 1, status=1)
    assert [path.name for path in tmp_path.iterdir()] == ["in.nrrd"]


def test_the_command_offers_every_kind():
    from eaad_cli.commands import add_noise as command

    assert command.KINDS == KINDS


def test_a_seed_gives_what_plain_numpy_draws():
    clean, shape = random_volume((5, 4, 3)).astype(float), (3, 4, 5)
    draws = {
        "gaussian": lambda random: clean.T + random.normal(0, 0.5, shape),
        "uniform": lambda random: clean.T + random.uniform(-0.5, 0.5, shape),
        "poisson": lambda random: random.poisson(clean.T / 0.5) * 0.5,
        "rician": lambda random: np.hypot(
            *np.moveaxis(random.normal(0, 0.5, (*shape, 2)) + clean.T[..., None] * [1, 0], 3, 0)
        ),
    }
    for kind, draw in draws.items():
        noisy = add_noise(clean, kind, 0.5, seed=3, dtype="float64")
        np.testing.assert_array_equal(noisy.T, draw(np.random.default_rng(3)))


def test_coils_give_a_noncentral_chi_and_the_asked_snr():
    values = add_noise(np.full((40, 40, 20), 20.0), "rician", 5, coils=4, seed=0)
    assert stats.kstest(np.square(values / 5).ravel(), stats.ncx2(8, 16).cdf).statistic < 0.02
    clean = noisy_ball((48, 48, 32))[1] - 39.9
    error = add_noise(clean, "rician", snr=10, coils=8, seed=0) - clean
    assert 10 * np.log10(np.sum(clean**2) / np.sum(error**2)) == pytest.approx(10, abs=0.1)


@pytest.mark.parametrize(
    ("kind", "level"),
    [("gaussian", 20), ("rician", 20), ("gamma", 0.02), ("speckle", 0.02), ("uniform", 20 * ROOT3)],
)
def test_correlated_noise_keeps_its_level_and_has_the_width_of_each_axis(kind, level):
    noise = add_noise(np.full((48, 48, 48), 1e3), kind, level, correlation=(1, 0, 0.8), seed=0) - 1e3
    assert noise.std() == pytest.approx(20, rel=0.03)
    assert noise[[0, -1]].std() == pytest.approx(20, rel=0.08)
    lags = [np.mean(noise * np.roll(noise, 1, axis)) / noise.var() for axis in range(3)]
    assert lags == pytest.approx([np.exp(-1 / 4), 0, np.exp(-1 / (4 * 0.8**2))], abs=0.06)


@given(st.sampled_from(KINDS), st.integers(1, 9))
def test_a_map_scales_the_level_in_any_blocks(kind, planes):
    clean, levels = random_volume((5, 4, 9, 2)), np.full((5, 4, 9), 0.25)
    options = {"seed": 1, "correlation": None if kind in ("poisson", "salt-pepper") else 0.7}
    np.testing.assert_array_equal(
        add_noise(clean, kind, 2 if kind != "salt-pepper" else 1, noise_map=levels, **options),
        add_noise(clean, kind, 0.5 if kind != "salt-pepper" else 0.25, **options),
    )
    levels[:, :, 4] = 0
    whole = add_noise(clean, kind, noise_map=levels, **options)
    np.testing.assert_array_equal(whole[:, :, 4], clean[:, :, 4])
    sources = [ArraySource(as_volume(each), "x") for each in (clean, levels)]
    source = NoisySource(sources[0], AddedNoise(kind, 1, **options), "float32", sources[1])
    np.testing.assert_array_equal(np.concatenate(list(source.blocks(planes))).ravel(), whole.T.ravel())


def test_the_command_takes_a_map_a_correlation_and_coils(cli):
    clean, levels = random_volume(), random_volume() / 50
    eaad.write("in.nrrd", clean)
    eaad.write("map.nrrd", levels)
    options = "--type rician --noise-map map.nrrd --correlation 1,1,0 --coils 3 --seed 2"
    cli("add-noise", "in.nrrd", "out.nrrd", *options.split())
    noisy = eaad.read("out.nrrd")
    expected = add_noise(clean, "rician", noise_map=levels, correlation=(1, 1, 0), coils=3, seed=2)
    np.testing.assert_array_equal(noisy.data, expected)
    assert "correlation=1,1,0 coils=3 mapped=True" in noisy.header.history[-1]
    cli("add-noise", "in.nrrd", "bad.nrrd", "--level", 1, "--correlation", "wide", status=2)
