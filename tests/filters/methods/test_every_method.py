"""What holds for every registered method."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support.volumes import noisy_layers, random_volume, rms

import eaad
from eaad.jobs.diffusion import Diffusion
from eaad_filters.core.grid import Grid
from eaad_filters.methods.registry import find_method, method_names
from eaad_filters.solver.memory_scene import MemoryScene
from eaad_filters.solver.run import Run

NOISY, CLEAN = noisy_layers()


@pytest.fixture(params=method_names())
def run(request):
    steps = min(find_method(request.param).iterations, 2)
    return lambda data, **options: eaad.diffuse(data, request.param, **{"iters": steps, **options})


@pytest.mark.parametrize("method", method_names())
def test_with_no_options_it_removes_noise(method):
    image = np.s_[:, :, 10]
    assert rms(eaad.diffuse(NOISY, method) - CLEAN) < 0.9 * rms(NOISY - CLEAN)
    assert rms(eaad.diffuse(NOISY[image], method) - CLEAN[image]) < rms((NOISY - CLEAN)[image])


@pytest.mark.parametrize("name", method_names())
def test_progress_rises_evenly_to_the_end(name):
    method, told = find_method(name), []
    run = Run(MemoryScene(Grid(NOISY.shape), u=NOISY.T), progress=told.append)
    Diffusion(method, {"iters": 1}).perform(run)
    assert told == pytest.approx(np.arange(1, method.passes + 1) / method.passes)


def test_threads_storage_type_and_memory_order_change_no_byte(run):
    whole = np.rint(NOISY).clip(0, 255)
    expected = run(whole, threads=1)
    for data, threads in (
        (whole.astype("u1"), 2),
        (whole.astype(">i4"), 3),
        (np.asfortranarray(whole, "f8"), 20),
    ):
        np.testing.assert_array_equal(run(data, threads=threads), expected)


def test_the_length_unit_changes_no_byte(run):
    millimetres = np.float32([0.7, 0.7, 1.4])
    np.testing.assert_array_equal(run(NOISY, spacing=millimetres), run(NOISY, spacing=(700, 700, 1400)))


@pytest.mark.parametrize("factor", [1e-20, 3.7e20])
def test_the_intensity_scale_does_not_matter(run, factor):
    assert rms(run(NOISY.astype(float) * factor) / factor - run(NOISY)) < 0.02


def test_what_is_not_finite_stays_and_does_not_spread(run):
    data = NOISY.copy()
    data[0, 0, 0], data[12, 11, 10], data[5, 5, 5], data[18:, 10:16] = np.nan, np.inf, -np.inf, np.nan
    finite, result = np.isfinite(data), run(data)
    np.testing.assert_array_equal(result[~finite], data[~finite])
    assert rms(result[finite] - CLEAN[finite]) < 1.1 * rms(run(NOISY) - CLEAN)


def test_nothing_outside_the_mask_changes_or_counts(run):
    mask = np.zeros(NOISY.shape, bool)
    mask[2:20, 3:, :16] = True
    result = run(NOISY, mask=mask)
    np.testing.assert_array_equal(result[~mask], NOISY[~mask])
    np.testing.assert_array_equal(run(np.where(mask, NOISY, 1e6), mask=mask)[mask], result[mask])
    assert rms((result - CLEAN)[mask]) < rms((NOISY - CLEAN)[mask])


def test_a_series_is_filtered_one_volume_at_a_time(run):
    volumes = NOISY, 3 * NOISY[::-1]
    np.testing.assert_array_equal(run(np.stack(volumes, -1)), np.stack([run(each) for each in volumes], -1))


@pytest.mark.parametrize("value", [0, -7.25, np.nan])
def test_a_constant_volume_comes_back_exactly(run, value):
    data = np.full((9, 8, 7), value, np.float32)
    with pytest.warns(match="nothing changed") if np.isnan(value) else np.errstate(all="raise"):
        np.testing.assert_array_equal(run(data), data)


@pytest.mark.parametrize("shape", [(2, 2, 2), (1, 1, 1), (1, 9, 1), (8, 1, 9)], ids=str)
def test_tiny_volumes_stay_in_range(run, shape):
    result = run(random_volume(shape))
    assert result.shape == shape
    assert result.min() > -64 and result.max() < 320


@settings(max_examples=8)
@given(arrays(np.float32, (6, 5, 4), elements=st.floats(width=32, allow_nan=False, allow_infinity=False)))
def test_finite_input_gives_finite_output(run, data):
    assert np.isfinite(run(data)).all()
