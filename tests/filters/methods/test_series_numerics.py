import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from support.series import normal, tissue_series

from eaad_filters.calculus.algebra import eigenvectors, lower_gram, padded, product
from eaad_filters.core.grid import Grid
from eaad_filters.core.threads import Threads
from eaad_filters.methods.series.background_phase import background_phases
from eaad_filters.methods.series.following import Follower
from eaad_filters.methods.series.likeness import average_alike
from eaad_filters.methods.series.local import local_estimate
from eaad_filters.methods.series.movement import movement
from eaad_filters.methods.series.sharing import share_structure
from eaad_filters.noise.measure.patches import patch_sides
from eaad_filters.noise.model.shared import SharedNoise
from eaad_filters.noise.model.spectrum import Spectrum

sizes = st.integers(1, 40)


def white(shape, spectrum=None):
    return SharedNoise(np.ones(shape, np.float32), np.ones(shape, bool), spectrum or Spectrum())


@given(st.integers(1, 3), sizes, sizes, sizes, st.booleans())
def test_products_agree_with_numpy(count, rows, inner, columns, transposed):
    left, right = normal((count, rows, inner)), normal((count, inner, columns), 2)
    found = product(left.swapaxes(1, 2) if transposed else left, right, transposed)
    np.testing.assert_allclose(found, left.astype(float) @ right, atol=2e-5)


@given(sizes, sizes)
def test_a_gram_matrix_agrees_with_numpy_in_its_lower_triangle(inner, size):
    rows = normal((2, inner, padded(size)))
    used = rows[..., :size].astype(float)
    np.testing.assert_allclose(
        np.tril(lower_gram(rows, size)), np.tril(used.swapaxes(1, 2) @ used), atol=1e-4
    )


@given(sizes, st.integers(0, 45), st.sampled_from([1, 1e4]))
def test_eigenvectors_agree_with_lapack_even_if_singular_or_graded(size, rank, spread):
    rows = normal((rank, size)).astype(float) * np.geomspace(spread, 1, rank)[:, None]
    for matrix in (rows.T @ rows, np.eye(size)):
        (values,), (vectors,) = eigenvectors(matrix[None])
        np.testing.assert_allclose(values, np.linalg.eigvalsh(matrix)[::-1], 1e-7, 1e-12 * values[0])
        np.testing.assert_allclose(vectors @ vectors.T, np.eye(size), atol=1e-5)
        np.testing.assert_allclose(vectors.T * values @ vectors, matrix, atol=1e-5 * values[0])


@pytest.mark.parametrize("width", [0, 0.7])
def test_the_edge_is_where_the_eigenvalues_of_noise_end(width):
    noise = ndimage.gaussian_filter(normal((30, 6, 48, 48)), (0, 0, width, width), mode="wrap")
    noise /= noise.std()
    lags = [float(np.mean(noise * np.roll(noise, lag, 3))) for lag in (1, 2, 3)]
    edge = white((6, 6, 6), Spectrum.of_correlation([lags, lags, []])).edge((6, 6, 6), np.array(216), 30)
    blocks = noise.reshape(30, 6, 8, 6, 8, 6).transpose(2, 4, 0, 1, 3, 5).reshape(64, 30, 216)
    assert np.median(np.linalg.norm(blocks, 2, axis=(1, 2)) ** 2) == pytest.approx(0.95 * edge, rel=0.08)


def test_one_patch_is_a_plain_truncation():
    frames = (tissue_series((6, 6, 6)) / 3 + normal((6, 6, 6, 20))).T.copy()
    rows = frames.reshape(20, -1).astype(float)
    u, s, v = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)
    kept = s**2 > 1.05 * (np.sqrt(216) + np.sqrt(19)) ** 2
    assert 0 < kept.sum() < 5
    estimate, _ = local_estimate(frames, white((6, 6, 6)), Threads(1))
    np.testing.assert_allclose(estimate.reshape(-1, 20).T, u * s * kept @ v + rows.mean(axis=0), atol=1e-3)


def test_patches_widen_in_thin_volumes():
    assert [patch_sides((nz, 50, 50)) for nz in (30, 2, 1)] == [(6, 6, 6), (2, 10, 11), (1, 15, 14)]


@pytest.mark.parametrize("frames", [2, 8, 40])
def test_sharing_is_found_under_strong_noise_and_never_among_strangers(frames):
    shape = (32, 32, 8)
    inside, noise = np.ones((frames, *shape[::-1]), bool), normal((frames, *shape[::-1]))
    assert share_structure(tissue_series(shape, frames).T + 40 * noise, inside)
    strangers = np.array([tissue_series(shape, 1, seed).T[0] for seed in range(frames)])
    assert not share_structure(strangers + 5 * noise, inside)
    assert not share_structure(noise, inside)


def test_a_few_frames_of_faint_fine_structure_share_it():
    texture = ndimage.gaussian_filter(normal((32, 48, 48), 2), 1.5)
    frames = texture / texture.std() + 5.5 * normal((3, 32, 48, 48))
    assert share_structure(frames, np.ones(frames.shape, bool))


@pytest.mark.parametrize("shape", [(12, 32, 32), (1, 64, 64)])
@pytest.mark.parametrize(("shift", "length"), [((0, 0), 0), ((1, 0), 1), ((-3, 4), 5)])
def test_movement_is_measured_within_a_mask_that_stays(shape, shift, length):
    frames, live = np.repeat(tissue_series(shape[::-1], 1).T, 5, axis=0), np.indices(shape)[2] > 5
    frames[1] = np.roll(frames[1], shift, (1, 2))
    assert movement((frames + normal(frames.shape) / 4) * live, live) == length


def test_a_slope_of_the_strongest_component_is_found_in_noise_and_noise_is_not():
    strongest = 100 * ndimage.gaussian_filter(normal((12, 20, 22), 2), 1)
    slope, noise = np.gradient(strongest, axis=1), normal(strongest.shape)
    slope /= slope.std()
    found = Follower(strongest, white(strongest.shape)).found_in(np.array([slope + noise, noise]))
    assert np.std(found[0] - slope) < 0.25
    assert np.std(found[1]) < 0.15


def test_voxels_are_averaged_only_with_those_that_are_alike_in_every_component():
    z, y, x = np.indices((6, 14, 19))
    truth = 50 * np.array([x % 2, (y + z) % 2], np.float32)
    error = 0.2 * normal(truth.shape)
    estimates = truth + error
    average_alike(estimates, np.zeros_like(truth), white(x.shape), Grid(x.shape[::-1]), Threads(1))
    assert np.std(estimates - truth) < 0.85 * error.std()


def test_the_background_phase_follows_each_slice_and_makes_no_signal_of_noise():
    z, y, x = np.indices((4, 32, 32))
    phase = np.exp(1j * (2.0 * x + 0.005 * y**2 + 2.5 * z**2))
    noise = normal((1, 4, 32, 32, 2)).view(np.complex64)[..., 0]
    found = background_phases((5 * phase + noise).astype(np.complex64), Threads(1))
    assert np.angle(found * phase.conj()).std() < 0.1
    assert abs((noise * background_phases(noise, Threads(1)).conj()).real.mean()) < 0.12
