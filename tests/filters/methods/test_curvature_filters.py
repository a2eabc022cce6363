import numpy as np
import pytest
from support import curvature_reference as reference
from support.volumes import (
    apply_operator,
    coordinates,
    diffuse_literally,
    noisy_ball,
    noisy_layers,
    random_volume,
    rms,
)

import eaad
from eaad_filters.compiler.expr import sqrt
from eaad_filters.compiler.fields import U
from eaad_filters.compiler.sweep import sweep
from eaad_filters.methods.curvature.surface import bending


def assert_one_step_agrees(found, expected):
    """The two directions swap at saddles, so rounding may send a rare voxel the other way."""
    error = np.abs(found - expected)
    assert np.mean(error < 0.01) >= 0.999
    assert np.median(error) < 1e-4


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"order": 4},
        {"rho": 0, "sigma": 40},
        {"rho": 1.7, "lambda_": 1, "eta": 0.6, "sigma": 10},
        {"lambda_": 0},
        {"spacing": (1, 1.25, 3)},
        {"spacing": (2, 1, 1.5), "order": 4},
    ],
    ids=str,
)
def test_edge_aware_step_matches_float64(options):
    data, _ = noisy_ball((27, 22, 20))
    found = diffuse_literally(data, iters=1, dt=0.125, **options)
    assert_one_step_agrees(found, reference.edge_aware_step(data, 0.125, **options))


@pytest.mark.parametrize(("dt", "options"), [(0.4, {}), (0.3, {"order": 4}), (0.28, {"eta": 0.3})], ids=str)
def test_the_guard_shortens_the_step_unless_the_papers_scheme_is_asked_for(dt, options):
    data, _ = noisy_ball((27, 22, 20))
    guarded, papers = (reference.edge_aware_step(data, dt, guard=each, **options) for each in ("on", "off"))
    assert rms(guarded - papers) > 0.3
    assert_one_step_agrees(diffuse_literally(data, iters=1, dt=dt, **options), guarded)
    assert_one_step_agrees(diffuse_literally(data, iters=1, dt=dt, allow_unstable=True, **options), papers)


@pytest.mark.parametrize("options", [{}, {"order": 4}, {"spacing": (1, 1.04, 1.02)}, {"rho": 0}], ids=str)
def test_a_noisy_ball_gets_no_checkerboard(options):
    x, y, z = coordinates((32, 32, 32))
    data = 30 + 200.0 * (x * x + y * y + z * z < 100) + np.random.default_rng(0).normal(0, 15, x.shape)

    def ripple(**more):
        a, b, c = (diffuse_literally(data, iters=steps, **options, **more) for steps in (23, 24, 25))
        return np.abs(a - 2 * b + c).max() / 4

    assert ripple() < 6
    assert options or ripple(guard="off") > 25


@pytest.mark.parametrize(
    ("method", "step", "options"),
    [
        ("mean-curvature", reference.mean_curvature_step, {"order": 4, "spacing": (1, 2, 1)}),
        ("km", reference.km_step, {"k": 20}),
        ("km", reference.km_step, {"k": 30, "eta": 0.5}),
    ],
)
def test_the_other_steps_match_float64(method, step, options):
    data, _ = noisy_ball()
    assert_one_step_agrees(
        diffuse_literally(data, method, iters=1, dt=0.1, **options), step(data, 0.1, **options)
    )


@pytest.mark.parametrize("axis", range(3))
def test_a_single_slice_gets_the_2d_scheme(axis):
    image = noisy_ball((40, 36, 3))[0][..., 1]
    found = diffuse_literally(np.expand_dims(image, axis), iters=1).squeeze()
    assert_one_step_agrees(found, reference.edge_aware_step(image, 0.4))


def test_a_long_run_stays_close_to_float64():
    expected = data = noisy_layers()[0]
    for _ in range(25):
        expected = reference.edge_aware_step(expected, 0.4)
    assert rms(diffuse_literally(data) - expected) < 0.3


@pytest.mark.parametrize(("order", "tolerance"), [(2, 0.02), (4, 0.002)])
@pytest.mark.parametrize("shape_name", ["sphere", "cylinder"])
def test_curvatures_of_analytic_shapes(shape_name, order, tolerance):
    spacing = (1.0, 1.0, 1.5)
    position = np.stack(coordinates((41, 41, 29)), -1) * spacing
    axis = np.array([1, 2, 2]) / 3 if shape_name == "cylinder" else np.zeros(3)
    radius = np.linalg.norm(position - (position @ axis)[..., None] * axis, axis=-1)

    def build(grid):
        bend = bending(U, grid, order)
        slope = sqrt(bend.gradient_squared)
        return sweep(grid, least=-bend.least / slope, greatest=-bend.greatest / slope)

    shell = (radius > 10) & (radius < 14) & (np.abs(position).max(-1) < 17)
    least, greatest = (
        apply_operator(build, 14 - radius, spacing, field=name)[shell] * radius[shell]
        for name in ("least", "greatest")
    )
    np.testing.assert_allclose(greatest, 1, atol=tolerance)
    np.testing.assert_allclose(least, shape_name == "sphere", atol=tolerance)


def test_a_tube_survives_where_mean_curvature_destroys_it():
    x, y, _ = coordinates((31, 31, 31))
    tube = 255 * np.exp(-(x**2 + y**2) / (2 * 1.5**2))
    assert diffuse_literally(tube, dt=0.2, iters=50)[15, 15, 15] > 250
    assert diffuse_literally(tube, "mean-curvature", dt=0.2, iters=50)[15, 15, 15] < 25


def test_the_papers_spheres_keep_their_size_at_sigma_40():
    x, y, z = coordinates((56, 32, 32))
    large, small = ((x - centre) ** 2 + y * y + z * z <= radius**2 for centre, radius in ((-12, 10), (14, 6)))
    spheres = 255.0 * (large | small)
    kept = eaad.diffuse(spheres, preset="spheres") > 127.5
    shrunk = eaad.diffuse(spheres, "mean-curvature", dt=0.05, iters=300) > 127.5
    assert kept[large].mean() > 0.9
    assert kept[small].mean() > 0.6
    # Mean curvature motion leaves r² - 4t: 40 of the large sphere's 100, and nothing of the small one.
    assert shrunk[large].mean() == pytest.approx(0.4**1.5, abs=0.04)
    assert not shrunk[small].any()


def test_where_the_gradient_vanishes_a_spike_decays_and_a_line_stays():
    spike, line = np.zeros((2, 15, 15, 15), np.float32)
    spike[7, 7, 7] = line[7, :, 7] = 255
    assert eaad.diffuse(spike, iters=1).max() < 1e-3
    assert eaad.diffuse(spike, iters=10, guard="off").max() == pytest.approx(1.3, abs=0.1)
    np.testing.assert_allclose(eaad.diffuse(line), line, atol=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"order": 4},
        {"eta": 1},
        {"eta": 0.3, "order": 4},
        {"lambda_": 0},
        {"rho": 0},
        {"rho": 3},
        {"method": "mean-curvature"},
        {"method": "km"},
        {"method": "km", "eta": 1},
    ],
    ids=str,
)
def test_the_default_step_is_stable(options):
    x, y, z = coordinates((40, 40, 40))
    round_blob = 255 * np.exp(-(x * x + y * y + z * z) / 300) + random_volume(x.shape) / 20
    for data in (round_blob, random_volume(x.shape)):
        result = eaad.diffuse(data, iters=150, **options)
        assert data.min() - 10 < result.min() and result.max() < data.max() + 10


@pytest.mark.parametrize("shape", [(2, 2, 2), (3, 3, 3), (20, 20, 2)])
def test_thin_volumes_do_not_grow(shape):
    for seed in range(8):
        data = random_volume(shape, seed)
        result = eaad.diffuse(data, iters=100)
        assert data.min() - 1e-3 <= result.min() and result.max() <= data.max() + 1e-3


def test_an_unstable_step_is_refused_and_can_be_forced():
    data = random_volume((24, 24, 24))
    with pytest.raises(eaad.ParameterError, match=r"limit .* 0\.3\b"):
        eaad.diffuse(data, dt=0.31, order=4)
    diverged = eaad.diffuse(data, dt=2, iters=100, allow_unstable=True)
    assert np.isfinite(diverged).all()
    assert diverged.max() > 1e4


def test_the_tooth_gains_what_the_paper_says(shared):
    clean = eaad.read(shared / "data/tooth.nhdr").data * (255 / 1300)
    noisy = 6 * np.random.default_rng(0).poisson(clean / 6)
    assert 20 * np.log10(rms(clean) / rms(eaad.diffuse(noisy) - clean)) > 25.76
