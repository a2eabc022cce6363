import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import adaptive_reference as reference
from support.volumes import apply_operator, diffuse_literally, noisy_ball, random_volume, rms

import eaad
from eaad.errors import ParameterError
from eaad_filters.compiler.fields import U
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.grid import Grid
from eaad_filters.methods.adaptive.deviation import brightness_floor, commonest_deviation
from eaad_filters.methods.adaptive.moments import box_moments
from eaad_filters.methods.adaptive.region import box_text, parse_box
from eaad_filters.solver.memory_scene import MemoryScene

CLEAN = noisy_ball()[1]
CUBES, SLICES = (1, 1, 1), (1.3, 1, 2.2)


def normal(deviation, shape=CLEAN.shape, seed=0):
    return np.random.default_rng(seed).normal(0, deviation, shape)


def rician(clean, deviation):
    return np.hypot(clean + normal(deviation, clean.shape), normal(deviation, clean.shape, 1))


def measured(data, region=None, zero=None, start=None):
    """The noise that is left in `data`, in a run that began with `start`."""
    first, now = (
        MemoryScene(Grid(data.shape), u=each.T.astype("f4"))
        for each in (data if start is None else start, data)
    )
    return commonest_deviation(now, U, region, brightness_floor(first, region), zero)


@pytest.mark.parametrize("spacing", [CUBES, SLICES], ids=str)
@pytest.mark.parametrize("variant", ["srad", "dpad"])
def test_srad_agrees_with_plain_float64(variant, spacing):
    expected = noisy = CLEAN * (1 + normal(0.15))
    for _ in range(3):
        expected = getattr(reference, variant)(
            expected, measured(expected, zero=0.0, start=noisy), 0.15, spacing
        )
    result = diffuse_literally(noisy, "srad", variant=variant, spacing=spacing, iters=3, dt=0.15)
    np.testing.assert_allclose(result, expected, atol=0.01)


@pytest.mark.parametrize(
    ("method", "noise", "bias", "spacing"),
    [
        ("srnrad", "rician", "remove", CUBES),
        ("srnrad", "rician", "keep", SLICES),
        ("srnrad", "gaussian", "remove", CUBES),
        ("ornrad", "rician", "remove", SLICES),
        ("ornrad", "gaussian", "remove", CUBES),
    ],
    ids=str,
)
def test_the_rician_filters_agree_with_plain_float64(method, noise, bias, spacing):
    expected = noisy = rician(CLEAN, 10)
    for _ in range(2):
        expected = getattr(reference, method)(
            expected, measured(expected, start=noisy), 1 / 6, spacing, noise
        )
    if (noise, bias) == ("rician", "remove"):
        expected = np.sqrt(np.maximum(expected**2 - 2 * measured(noisy) ** 2, 0))
    error = diffuse_literally(noisy, method, noise=noise, bias=bias, spacing=spacing, iters=2) - expected
    # Rounding now and then moves one of ORNRAD's points to the next voxel.
    assert np.quantile(np.abs(error), 0.99) < 0.005
    assert rms(error) < 0.02


def test_the_local_variance_of_faint_noise_survives_a_bright_level():
    data = (1e5 + normal(1)).astype(np.float32)
    found = apply_operator(lambda grid: sweep(grid, u=box_moments(U, grid, 1).variance), data)
    np.testing.assert_allclose(found, reference.box(data.astype(float) - 1e5, 3)[1], rtol=0.02)


@pytest.mark.parametrize("deviation", [0.01, 3, 25])
def test_noise_is_measured_in_even_tissue_and_not_in_background_padding_or_texture(deviation):
    clean = np.zeros((96, 48, 24))
    clean[48:] = 150
    clean[64:] += 60 * np.sin(0.5 * np.arange(48))[:, None]
    noisy = rician(clean, deviation)
    noisy[:16] = 0
    assert measured(noisy) == pytest.approx(deviation, rel=0.06)


def test_thin_bright_objects_do_not_pass_for_noise():
    clean = np.full((40, 40, 24), 20.0)
    clean[8::12, 8::12] = clean[9::12, 8::12] = clean[19:21, 19:21] = 250
    assert measured(clean + normal(4, clean.shape)) == pytest.approx(4, rel=0.05)


def test_speckle_is_measured_as_a_fraction_of_the_signal():
    clean = np.broadcast_to(np.repeat([0, 120, 200], 24)[:, None, None], (72, 40, 24))
    assert measured(clean * (1 + normal(0.2, clean.shape)), zero=0.0) == pytest.approx(0.2, rel=0.05)


def test_the_strongest_speckle_is_measured_but_sparse_objects_are_none():
    random = np.random.default_rng(0)
    assert measured(100 * random.exponential(size=(40, 40, 24)), zero=0.0) == pytest.approx(1, rel=0.08)
    assert measured(255.0 * (random.random((40, 40, 24)) < 0.03), zero=0.0) == 0


@pytest.mark.parametrize("axis", range(3))
def test_a_region_says_where_to_measure(axis):
    shape = 40, 40, 40
    noisy = 100 + normal(1, shape) * np.where(np.indices(shape)[axis] < 20, 4, 12)
    for span, deviation in (":17", 4), ("23:40", 12):
        region = ",".join(span if each == axis else ":" for each in range(3))
        assert measured(noisy, region) == pytest.approx(deviation, rel=0.05)


@pytest.mark.parametrize("method", ["srad", "srnrad"])
def test_a_volume_without_noise_is_left_alone(method):
    blocks = np.full((40, 40, 24), 30, np.float32)
    blocks[10:, 8:] = 200
    np.testing.assert_array_equal(eaad.diffuse(blocks, method), blocks)


@pytest.mark.parametrize("method", ["srad", "srnrad"])
def test_diffusion_dies_out(method):
    noisy = CLEAN + normal(8)
    assert rms(eaad.diffuse(noisy, method, iters=100) - CLEAN) < 0.7 * rms(noisy - CLEAN)


@pytest.mark.parametrize("method", ["srad", "srnrad"])
@pytest.mark.parametrize("offset", [-1000, -100, 1e9])
def test_negative_and_distant_values_are_smoothed_and_keep_their_level(method, offset):
    error = eaad.diffuse(CLEAN + normal(10) + offset, method, dtype="float64") - offset - CLEAN
    assert rms(error) < 8
    assert abs(error.mean()) < 0.5


def test_the_rician_model_does_not_clip_negative_values():
    noisy = CLEAN + normal(5) - 100
    result = eaad.diffuse(noisy, "srnrad", noise="rician")
    np.testing.assert_allclose(result[CLEAN < 41], noisy[CLEAN < 41], atol=1e-3)


def test_the_rician_bias_is_removed():
    clean = np.full((48, 32, 24), 30.0)
    clean[24:] = 150
    kept, removed = (
        eaad.diffuse(rician(clean, 15), "srnrad", bias=bias)[:20].mean() for bias in ("keep", "remove")
    )
    assert kept > 35
    assert removed == pytest.approx(30, abs=1)


def test_the_semi_implicit_step_keeps_the_range_at_any_step():
    data = random_volume()
    for method, options in ("srnrad", {"bias": "keep"}), ("srad", {"variant": "dpad"}):
        result = diffuse_literally(data, method, dt=1e6, **options)
        assert data.min() <= result.min() < result.max() <= data.max()


@pytest.mark.parametrize("method", ["srad", "srnrad", "ornrad"])
@pytest.mark.parametrize(
    "region",
    ["", "0:5,0:5", "0:5,0:5,0:21", "5:5,:,:", "9:3,:,:", "-3:5,:,:", "a:b,:,:", "1,2,3", "0:9:2,:,:"],
)
def test_a_bad_region_is_refused(method, region):
    with pytest.raises(ParameterError, match=r"region.* must be"):
        eaad.diffuse(CLEAN, method, region=region)


def test_a_region_outside_the_mask_is_refused():
    with pytest.raises(ParameterError, match="holds no voxel"):
        eaad.diffuse(CLEAN, "srad", region="0:3,0:3,:", mask=CLEAN > 100)


@given(st.tuples(*[st.builds(range, st.integers(0, 4), st.integers(5, 9))] * 3))
def test_a_box_survives_being_written_and_read(box):
    assert parse_box(box_text(box), (9, 9, 9), "region") == box


@pytest.mark.parametrize("method", ["srad", "srnrad", "ornrad", "eed", "ced", "sfpd"])
def test_with_no_options_it_gains_two_decibels_on_brainweb(shared, method):
    clean = eaad.read(shared / "data/brainweb_t1_pn0_resampled180.nii.gz").data[:, :, 82:98].astype(float)
    noisy = clean + normal(0.07 * 255, clean.shape)
    assert 20 * np.log10(rms(noisy - clean) / rms(eaad.diffuse(noisy, method) - clean)) > 2
