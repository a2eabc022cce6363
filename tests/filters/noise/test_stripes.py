"""Stripes go, in any direction and whether they add or multiply, and what is no stripe stays."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from support.noisy import SEED, blurred_noise
from support.patterns import after, lines_at, noise, pores, scene_of, share_left

from eaad_filters.noise.repair.patterns import Stripes, patterns_seen, remove_stripes

TRUTH = pores()
Z, Y, X = np.indices(TRUTH.shape)
NOISY = TRUTH + noise(TRUTH.shape)


@pytest.mark.parametrize("degrees", [0, 90, 2, 30, 45, -40, 70, 120])
def test_the_direction_is_found_and_offsets_go(degrees):
    stripes = lines_at(Y * np.cos(np.radians(degrees)) - X * np.sin(np.radians(degrees)), 8)
    result, found = after(remove_stripes, NOISY + stripes)
    assert found.degrees == pytest.approx((degrees,), abs=0.4)
    assert found.shadows == (False,)
    assert share_left(NOISY + stripes, result, stripes) < 0.3


def test_rows_and_columns_go_together():
    rows, columns = lines_at(Y, 6), lines_at(X, 6, seed=1)
    result, found = after(remove_stripes, NOISY + rows + columns)
    assert sorted(found.degrees) == [0, 90]
    assert max(share_left(NOISY + rows + columns, result, each) for each in (rows, columns)) < 0.3


@pytest.mark.parametrize("camera_offset", [0, 60])
def test_shadows_are_divided_out_of_bright_and_dark_alike(camera_offset):
    absorbed = np.zeros(TRUTH.shape)
    rows = [7, 19, 42, 53, 74, 91, 103]
    absorbed[:, rows, np.random.default_rng(SEED).integers(0, 50, len(rows))] = 1.3
    shadows = TRUTH * (np.exp(-np.cumsum(ndimage.gaussian_filter1d(absorbed, 1.2, axis=1), axis=2)) - 1)
    volume = NOISY + shadows + camera_offset
    result, found = after(remove_stripes, volume)
    assert (found.degrees, found.shadows) == ((0,), (True,))
    for part in (TRUTH > 140, TRUTH < 60):
        assert abs(share_left(volume[part], result[part], shadows[part])) < 0.35


def test_curtaining_goes():
    curtains = 8 * blurred_noise(TRUTH.shape, (0, 30, 0.8), SEED + 5)
    result, found = after(remove_stripes, NOISY + curtains)
    assert found.degrees == pytest.approx((90,), abs=1)
    assert share_left(NOISY + curtains, result, curtains) < 0.45


@pytest.mark.parametrize("as_stack", [False, True])
def test_a_ripple_whose_phase_changes_goes_from_small_frames(as_stack):
    rng = np.random.default_rng(SEED)
    y, x = np.indices((64, 64))
    ripple = 4 * np.sin(y * 0.9 - x * 0.3 + rng.uniform(0, 7, (12, 1, 1)))
    movie = 80 + 15 * blurred_noise((64, 64), 4, SEED) + ripple + noise(ripple.shape, 10)
    result = np.concatenate(
        [after(remove_stripes, each)[0] for each in np.split(movie, 1 if as_stack else 12)]
    )
    assert share_left(movie, result, ripple) < 0.25


@pytest.mark.parametrize("cycles", [(0.05, 0.11), (0.3, -0.2), (0, 0.5), (0.5, 0), (0.21, 0)])
def test_a_faint_ripple_is_found_among_edges(cycles):
    ripple = 2 * np.cos(2 * np.pi * (cycles[0] * X + cycles[1] * Y) + 0.2 * Z)
    assert patterns_seen(scene_of(NOISY + ripple)) == ["stripes"]
    result, found = after(remove_stripes, NOISY + ripple)
    assert found.ripple == pytest.approx(1 / np.hypot(*cycles), rel=0.01)
    assert np.std(result - NOISY) < 0.3 * ripple.std()


@pytest.mark.parametrize("thing", ["fibre", "layers"])
def test_structure_along_the_stripes_stays(thing):
    layers = np.array([0.0, 70, 20, 110, 40])[np.searchsorted([25, 33, 60, 85], Y)]
    structure = ndimage.gaussian_filter(
        layers if thing == "layers" else 100.0 * (abs(Y - 50) < 2), (0, 0.7, 0)
    )
    clean = 40 + structure + noise(Y.shape)
    assert after(remove_stripes, clean)[1].rms < 1
    assert patterns_seen(scene_of(clean)) == []
    rows = lines_at(Y, 5, width=0)
    result, _ = after(remove_stripes, clean + rows)
    detail = structure - ndimage.gaussian_filter1d(structure, 4, axis=1)
    assert np.sum((result - clean) * detail) / np.sum(detail**2) == pytest.approx(0, abs=0.1)
    assert share_left(clean + rows, result, rows) < 0.45


def test_without_stripes_nothing_changes():
    result, found = after(remove_stripes, NOISY)
    assert found == Stripes()
    np.testing.assert_array_equal(result, NOISY.astype(np.float32))


def test_stripes_get_the_hint():
    assert patterns_seen(scene_of(NOISY + lines_at(X, 6))) == ["stripes"]


def test_a_thin_margin_and_a_ragged_background_keep_their_values():
    rows = lines_at(Y, 6)
    volume = (NOISY + rows).astype(np.float32)
    zeroed = (Y == 0) | (100 + 3 * noise(X.shape, 1) < X)
    volume[zeroed] = 0
    result, _ = after(remove_stripes, volume)
    np.testing.assert_array_equal(result[zeroed], 0)
    assert share_left(volume[~zeroed], result[~zeroed], rows[~zeroed]) < 0.3


@pytest.mark.filterwarnings("error")
@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(48, 90), st.integers(48, 90), st.floats(0, np.pi), st.floats(-200, 200))
def test_strong_stripes_shrink_on_any_plane(rows, columns, angle, level):
    _, y, x = np.indices((2, rows, columns))
    stripes = lines_at(y * np.cos(angle) - x * np.sin(angle), 10)
    volume = level + stripes + noise(y.shape, 3)
    assert share_left(volume, after(remove_stripes, volume)[0], stripes) < 0.6
