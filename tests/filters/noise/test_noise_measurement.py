import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy import ndimage
from support.noisy import SEED, blurred_noise, terraces

import eaad
from eaad.api.denoise import measure_noise
from eaad.simulation.added_noise import add_noise
from eaad.simulation.phantoms import phantom
from eaad_filters.core.grid import Grid
from eaad_filters.noise.measure.evidence import lattice_of
from eaad_filters.noise.measure.fitting import measure
from eaad_filters.solver.memory_scene import MemoryScene

CLEAN = terraces()
WHITE = {"x": [], "y": [], "z": []}
LEVELS = {
    "gaussian": (5, 38),
    "rician": (5, 38),
    "poisson": (0.2, 6, 100),
    "speckle": (0.05, 0.3),
    "salt-pepper": (0.02, 0.3),
}


def found(data, **options):
    (estimate,) = measure_noise(data, **options)
    return estimate


def assert_found(estimate, kind, level, within=0.05):
    assert (estimate.kind, estimate.level) == (kind, pytest.approx(level, rel=within))


@pytest.mark.parametrize(("kind", "level"), [(kind, each) for kind in LEVELS for each in LEVELS[kind]])
@pytest.mark.parametrize("stored", [{}, {"clip": (0, 255), "dtype": "uint8"}], ids=["float", "clipped"])
def test_kind_and_level_are_found(kind, level, stored, request):
    if stored and level == 100:
        request.applymarker(pytest.mark.xfail(reason="counts that saturate at three are overrated"))
    estimate = found(add_noise(CLEAN, kind, level, seed=SEED, **stored))
    assert_found(estimate, kind, level, 0.1)
    assert estimate.correlation == WHITE


def test_poisson_noise_shows_its_gaussian_part():
    estimate = found(add_noise(add_noise(CLEAN, "poisson", 3, seed=SEED), "gaussian", 8, seed=SEED + 1))
    assert_found(estimate, "poisson", 3)
    assert estimate.gaussian_part == pytest.approx(8, rel=0.05)


def test_a_camera_offset_does_not_change_the_gain():
    assert_found(found(add_noise(CLEAN + 20, "poisson", 3, seed=SEED) + 500), "poisson", 3)


def test_impulses_on_top_of_other_noise_are_told_apart():
    noisy = add_noise(add_noise(CLEAN, "gaussian", 10, seed=SEED), "salt-pepper", 0.04, seed=SEED + 1)
    assert found(noisy).parts == pytest.approx({"salt-pepper": 0.04, "gaussian": 10}, rel=0.08)


@pytest.mark.parametrize(("kind", "clip"), [("rician", None), ("gaussian", (0, 255))])
def test_a_skewed_background_alone_is_not_taken_for_poisson_noise(kind, clip):
    assert_found(found(add_noise(np.zeros((64, 64, 48)), kind, 10, seed=SEED, clip=clip)), kind, 10)


@pytest.mark.parametrize("widths", [(0.6, 0.6, 0.6), (0.9, 0.9, 0), (0, 0, 1)])
def test_correlated_noise_has_its_full_level(widths):
    noise = blurred_noise(CLEAN.shape, widths)
    estimate = found(CLEAN + 10 * noise)
    assert_found(estimate, "gaussian", 10, 0.1)
    for axis, lags in enumerate(estimate.correlation.values()):
        assert [*lags, 0][0] == pytest.approx(np.mean(noise * np.roll(noise, 1, axis)), abs=0.07)


def test_a_white_part_does_not_hide_correlated_noise():
    noise = 10 * blurred_noise(CLEAN.shape, 1) + 1.2 * blurred_noise(CLEAN.shape, 0, seed=SEED)
    assert_found(found(CLEAN + noise), "gaussian", 10, 0.12)


@pytest.mark.parametrize("order", [1, 3])
def test_an_interpolated_scan_has_its_full_level(order):
    noise = ndimage.zoom(np.random.default_rng(0).normal(0, 10, (32, 32, 24)), 2, order=order)
    assert_found(found(CLEAN + noise), "gaussian", noise.std(), 0.1)


def _with(data, where, value):
    return np.where(where, value, data)


SCATTER = np.random.default_rng(3).random(CLEAN.shape)
SPOILERS = {
    "zeroed background": lambda data: data * (CLEAN > 30),
    "padding": lambda data: np.pad(data, 13, constant_values=-3000),
    "padding amid the values": lambda data: np.pad(data, 13, constant_values=100),
    "a NaN region": lambda data: _with(data, CLEAN > 150, np.nan),
    "scattered NaN": lambda data: _with(data, SCATTER < 0.1, np.nan),
    "hot voxels of any value": lambda data: _with(data, SCATTER < 2e-5, 1e12 * SCATTER),
    "one slice": lambda data: np.block([[data[..., 0], data[..., 1]], [data[..., 2], data[..., 3]]]),
    "two slices": lambda data: data[:, :2],
}


@pytest.mark.parametrize("spoil", SPOILERS.values(), ids=SPOILERS)
def test_what_is_not_noise_is_ignored(spoil):
    assert_found(found(spoil(add_noise(CLEAN, "gaussian", 8, seed=SEED))), "gaussian", 8, 0.07)


def test_only_the_mask_is_measured_however_small():
    noisy, mask = add_noise(np.zeros((24, 24, 500)), "gaussian", 30, seed=SEED), np.zeros((24, 24, 500), bool)
    mask[3:22, 3:22, 301:320] = True
    assert_found(found(np.where(mask, noisy / 10, noisy), mask=mask), "gaussian", 3, 0.1)


def test_each_volume_of_a_series_is_measured():
    series = np.stack(
        [add_noise(CLEAN, "gaussian", 4, seed=SEED), add_noise(CLEAN, "poisson", 2, seed=SEED)], -1
    )
    first, second = measure_noise(series)
    assert_found(first, "gaussian", 4)
    assert_found(second, "poisson", 2)


@pytest.mark.parametrize("name", ["head", "spheres", "vessels", "marschner-lobb", "radial", "faulted-blocks"])
def test_clean_phantoms_have_no_noise(name):
    assert_found(found(phantom(name, (72, 72, 72))), "none", 0)


def test_clean_thin_vessels_come_back_above_55_decibels():
    clean = phantom("vessels", (72, 72, 72)).data
    assert np.std(eaad.denoise(clean) - clean) < np.ptp(clean) / 10 ** (55 / 20)


@pytest.mark.parametrize("kind", ["gaussian", "rician", "poisson"])
@settings(max_examples=6)
@given(factor=st.floats(1e-6, 1e6))
def test_the_level_follows_the_intensity_scale(kind, factor):
    noisy = add_noise(terraces((32, 32, 16)), kind, 6, seed=SEED).astype(float)
    plain = found(noisy)
    assert_found(found(noisy * factor), plain.kind, plain.level * factor, 2e-3)


@given(
    arrays.arrays(
        "float32",
        arrays.array_shapes(min_dims=3, max_dims=3, max_side=17),
        elements=st.floats(width=32),
    )
)
def test_any_small_array_gives_a_finite_level(data):
    assert 0 <= found(data).level < np.inf


def test_the_sample_is_bounded_and_the_same_for_any_threads():
    values = np.random.default_rng(0).standard_normal((160, 160, 128), np.float32) * 7
    one, three = (MemoryScene(Grid((128, 160, 160)), threads, u=values) for threads in (1, 3))
    first, second = measure(one), measure(three)
    assert np.prod(lattice_of(one).shape) <= 2**13
    assert (first.level, first.law) == (second.level, second.law)
    np.testing.assert_array_equal(first.spectrum.variances, second.spectrum.variances)
    assert first.level == pytest.approx(7, rel=0.01)


@pytest.mark.parametrize("name", ["brainweb_t1_pn0_resampled180.nii.gz", "tooth.nhdr"])
def test_real_anatomy_does_not_move_the_level(shared, name):
    clean = eaad.read(shared / "data" / name).data[:, :, 60:110]
    for share in 0.02, 0.15:
        level = share * float(clean.max())
        assert_found(found(add_noise(clean, "gaussian", level, seed=SEED)), "gaussian", level, 0.1)


def test_fine_anatomy_is_not_taken_for_correlated_noise(shared):
    for name in "brainweb_t1_pn0_resampled180.nii.gz", "brainweb_t1_pn0_5mm.nii.gz":
        assert found(eaad.read(shared / "data" / name)).kind == "none"
    assert (
        found(eaad.read(shared / "data" / "aneurism.nrrd")).kind == "none"
    )  # a real scan, with a little of its own


def test_a_clipped_background_that_fills_the_volume_does_not_lower_the_level():
    clean = np.pad(terraces((32, 32, 24), 60) * 0.6, 16)
    assert_found(found(add_noise(clean, "gaussian", 20, seed=SEED, clip=(0, 255))), "gaussian", 20, 0.07)


def test_small_parts_of_clean_anatomy_show_little_noise(shared):
    clean = eaad.read(shared / "data" / "brainweb_t1_pn0_resampled180.nii.gz").data
    slices = [clean[:, :, z] for z in range(20, 160, 10)]
    cubes = [
        clean[x : x + 32, x + 20 : x + 52, z : z + 32] for x in range(10, 140, 25) for z in (20, 70, 120)
    ]
    assert max(found(each).sigma for each in slices + cubes) < 2.5


def test_the_level_is_the_same_where_values_lie_below_the_grey_levels():
    values = add_noise(CLEAN, "gaussian", 9, seed=SEED).T
    usual, lowered = (
        measure(MemoryScene(Grid(CLEAN.shape), 1, u=np.ascontiguousarray(values - values.min() - shift)))
        for shift in (0, 100)
    )
    assert lowered.level == pytest.approx(usual.level, rel=0.005)


@pytest.mark.parametrize(("kind", "level"), [("speckle", 0.09), ("poisson", 0.6)])
def test_faint_texture_in_a_dark_background_does_not_hide_growing_noise(shared, kind, level):
    clean = eaad.read(shared / "data" / "brainweb_t1_pn0_resampled180.nii.gz").data.astype(np.float32)
    assert_found(found(add_noise(clean, kind, level, seed=SEED)), kind, level, 0.1)
