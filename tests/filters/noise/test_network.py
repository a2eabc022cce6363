"""The parts that the measurement is built from, against known answers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, linalg
from support.network_reference import PlainArithmetic
from support.noisy import blurred_noise, terraces

from eaad_filters.core.grid import Grid
from eaad_filters.noise.measure import network
from eaad_filters.noise.measure.arithmetic import Arithmetic
from eaad_filters.noise.measure.cells import look_at_cells
from eaad_filters.noise.measure.features import features_of
from eaad_filters.noise.measure.lattice import Lattice
from eaad_filters.noise.measure.smoothing import SCALES, blurs_of, smooth_map
from eaad_filters.noise.model.level_map import LevelMap
from eaad_filters.noise.model.spectrum import Spectrum
from eaad_filters.solver.memory_scene import MemoryScene

LAGS = [0.5, 0.1], [], [-0.3]
VALUES = (terraces((24, 20, 16)) + 9 * blurred_noise((24, 20, 16), 0.5)).T.copy()


def cells_of(values, spacing=(1, 1, 1)):
    lattice = Lattice.over([*map(range, values.shape)], spacing)
    scene = MemoryScene(Grid(values.shape[::-1]), u=values)
    return look_at_cells(scene, lattice, ["u"], lambda block: block["u"])


@given(st.tuples(*[st.integers(4, 3000)] * 3), st.sampled_from([1, 1.7, 3, 40]), st.integers(0, 2))
def test_a_lattice_is_bounded_and_lies_symmetrically_within_its_box(sizes, thickness, axis):
    lattice = Lattice.over(
        [range(5, 5 + size) for size in sizes], np.where(np.arange(3) == axis, thickness, 1)
    )
    assert np.prod(lattice.shape) <= 2**13
    assert np.prod([*map(len, lattice.block_cells)]) <= 2**12
    for run, centres, starts in zip(lattice.box, lattice.centres, lattice.windows((4, 4, 4)), strict=True):
        assert np.count_nonzero(centres + centres[::-1] != run[0] + run[-1]) <= len(centres) % 2
        assert run.start <= starts.min() <= starts.max() <= run.stop - 4


def test_few_or_thick_slices_have_cells_of_their_own_along_any_axis():
    assert cells_of(VALUES).lattice.shape == (4, 5, 6)
    assert cells_of(VALUES[:, :7].copy()).lattice.shape == (7, 4, 6)
    assert cells_of(VALUES, (1, 1, 3)).lattice.shape == (24, 4, 5)


def test_a_cell_has_its_voxels_and_the_energies_of_its_cosine_transforms():
    cells, own = cells_of(VALUES), VALUES[4:8, 8:12, 12:16]
    np.testing.assert_array_equal(cells.voxels[1, 2, 3], own.ravel())
    squares = fft.dctn(own.astype(float), norm="ortho") ** 2
    expected = squares[0, 0, 1], squares[0, 0, 2:].mean(), squares[2:, 2:, 2:].mean()
    np.testing.assert_allclose(cells.energies[1, 2, 3, [0, 1, 25]], expected, rtol=1e-3)
    assert [each[1] for each in cells.lattice.block_cells] == [2, 2, 2]
    around = fft.dctn(VALUES[6:14, 6:14, 6:14].astype(float), norm="ortho").ravel()
    np.testing.assert_allclose(np.sqrt(cells.blocks[1, 1, 1, 1:]), abs(around[1:]), atol=2e-3)


def test_turning_a_thin_stack_turns_nothing_in_its_cells():
    thin = VALUES[:5].copy()
    plain, turned = cells_of(thin), cells_of(np.ascontiguousarray(thin.transpose(1, 2, 0)))
    np.testing.assert_array_equal(turned.voxels, plain.voxels)
    np.testing.assert_allclose(np.sqrt(turned.energies), np.sqrt(plain.energies), atol=2e-3)


@pytest.mark.parametrize("planes", [1, 6, 16])
def test_the_network_agrees_with_plain_numpy(planes):
    cells, results = cells_of(VALUES[:planes].copy()), []
    seen = features_of(cells)
    for ops in Arithmetic(), PlainArithmetic():
        opinion = network.opinion_on(ops, cells.lattice, seen)
        levels = smooth_map(ops, blurs_of(cells.lattice), opinion.levels, opinion.weights, opinion.gains)
        results.append(
            (levels, opinion.uncertainty, network.spectrum_from(ops, cells.lattice, seen, opinion, levels))
        )
    for found, expected in zip(*results, strict=True):
        np.testing.assert_allclose(found, expected, atol=5e-3)


def test_the_map_comes_from_sure_cells_and_follows_them_where_they_are_many():
    lattice = Lattice.over([range(64)] * 3, (1, 1, 1))
    slope = np.float32(np.indices(lattice.shape)[2] / 16)
    sure = np.random.default_rng(0).random(lattice.shape) < 0.5
    levels, weights = np.where(sure, slope, 3).reshape(-1, 1), np.where(sure, 1, 1e-4).reshape(-1, 1)

    def found(gain):
        gains = np.full((1, SCALES), gain)
        return smooth_map(Arithmetic(), blurs_of(lattice), levels, weights, gains).reshape(lattice.shape)

    np.testing.assert_allclose(found(100), slope, atol=0.03)
    np.testing.assert_allclose(found(1e-4), slope[sure].mean(), atol=0.002)


def test_a_spectrum_holds_the_variances_of_its_correlation_and_gives_it_back():
    spectrum, variances = Spectrum.of_correlation(LAGS), np.ones(())
    for lags in reversed(LAGS):
        covariance = linalg.toeplitz(np.r_[1, lags, np.zeros(8)][:8])
        variances = np.multiply.outer(variances, np.diag(fft.dctn(covariance, norm="ortho")))
    np.testing.assert_allclose(spectrum.variances, variances)
    assert spectrum.correlation == list(LAGS)


@given(st.tuples(*[st.integers(1, 8)] * 3))
def test_a_smaller_block_keeps_the_power_and_white_noise_stays_white(sides):
    assert Spectrum.of_correlation(LAGS).of_block(sides).mean() == pytest.approx(1, rel=0.1)
    assert (Spectrum().of_block(sides) == 1).all()


def test_a_sample_of_a_spectrum_has_its_correlation():
    noise = Spectrum.of_correlation(LAGS).sample((40, 40, 40), 1)
    found = [np.mean(noise * np.roll(noise, 1, axis)) for axis in (2, 1, 0)]
    np.testing.assert_allclose(found, [0.5, 0, -0.3], atol=0.06)


def test_a_map_is_exact_on_a_slope_and_adds_each_slice():
    places, slices = [np.arange(6) * 4 + 1.5] * 3, np.arange(24) % 2 / 2
    slope = np.indices((6, 6, 6)).T @ np.array([0.1, 0.2, 0.3], np.float32)
    expected = (np.indices((20, 20, 20)).T + 0.5) / 4 @ np.array([0.1, 0.2, 0.3]) + slices[2:22, None, None]
    np.testing.assert_allclose(LevelMap(slope, places, slices).at([range(2, 22)] * 3), expected, atol=1e-5)
