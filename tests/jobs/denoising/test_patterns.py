"""`--remove`, as a user meets it. The methods have tests of their own."""

import dask.array
import numpy as np
import pytest
from support.noisy import SEED, blurred_noise, terraces

import eaad

SHAPE = 96, 96, 12
X, Y = np.indices(SHAPE[:2])[..., np.newaxis]
CLEAN = 60 + 100 * np.tanh(3 * blurred_noise(SHAPE, 7, 3)).clip(0)
NOISY = CLEAN + 8 * blurred_noise(SHAPE, 0, SEED)
RINGS = np.interp(np.hypot(X - 50, Y - 44), np.arange(80), np.random.default_rng(0).normal(0, 9, 80))


def share_left(result, clean, pattern):
    pattern = np.broadcast_to(pattern, result.shape)
    return np.sum((result - clean) * pattern) / np.sum(pattern**2)


def test_rings_get_a_hint_and_go_when_asked(cli):
    eaad.write("in.nrrd", np.float32(NOISY + RINGS))
    assert "--remove rings" in cli("denoise", "in.nrrd", "plain.nrrd").err
    outcome = cli(
        "denoise", "in.nrrd", "out.nrrd", "--remove", "rings", "--report", "-", "--html", "page.html"
    )
    assert "removed rings of" in outcome.err and "try --remove" not in outcome.err
    assert outcome.json[0]["patterns"]["rings"]["centre"] == pytest.approx([50, 44], abs=0.5)
    result = eaad.read("out.nrrd")
    assert share_left(result.data, CLEAN, RINGS) < 0.25
    assert "remove=rings" in result.header.history[-1]
    lazy = eaad.denoise(dask.array.from_array(np.float32(NOISY + RINGS), chunks=32), remove="rings")
    assert lazy.compute().tobytes() == result.data.tobytes()


def test_without_a_pattern_it_says_so_and_changes_no_byte(cli):
    eaad.write("in.nrrd", NOISY)
    said = cli("denoise", "in.nrrd", "out.nrrd", "--remove", "stripes", "--remove", "rings").err
    assert "found no rings to remove, found no stripes to remove" in said
    np.testing.assert_array_equal(eaad.read("out.nrrd").data, eaad.denoise(NOISY))


def test_a_ripple_goes_from_a_joint_movie():
    clean = np.repeat(terraces((64, 64, 1), 30)[..., np.newaxis], 20, axis=3)
    x, y = np.indices((64, 64, 1, 1))[:2]
    ripple = 6 * np.sin(y * 1.2 + x * 0.2 + np.random.default_rng(SEED).uniform(0, 7, 20))
    noisy = clean + ripple + 8 * np.random.default_rng(SEED).normal(size=clean.shape)
    assert share_left(eaad.denoise(noisy, joint=True, remove="stripes"), clean, ripple) < 0.25


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"remove": "ring"}, "rings or stripes"),
        ({"centre": (3, 4)}, "together with"),
        ({"remove": "rings", "centre": (np.nan, 4)}, "must be x and y"),
        ({"remove": "rings", "centre": (1e9, 4)}, "must be x and y"),
        ({"remove": "rings", "joint": True}, "cannot be combined"),
    ],
)
def test_what_cannot_be_done_is_refused(options, words):
    with pytest.raises(eaad.ParameterError, match=words):
        eaad.denoise(np.stack([NOISY, NOISY], -1), **options)
