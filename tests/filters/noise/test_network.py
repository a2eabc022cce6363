"""The parts that the measurement is built from, against known answers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, linalg
from support.network_reference import PlainGauge
from support.noisy import blurred_noise, terraces

from eaad_filters.noise.cells import CellGrid, evenly
from eaad_filters.noise.measure import network as gauge
from eaad_filters.noise.measure.weights import TrainedGauge
from eaad_filters.noise.model.level_map import LevelMap
from eaad_filters.noise.model.spectrum import Spectrum

LAGS = [0.5, 0.1], [], [-0.3]
VALUES = (terraces((24, 20, 16)) + 9 * blurred_noise((24, 20, 16), 0.5)).T.copy()


@given(st.integers(1, 300), st.integers(4, 12))
def test_cells_span_an_axis_and_lie_symmetrically(size, stride):
    side = min(size, 4)
    starts = evenly(size, side, stride)
    assert (starts[0], starts[-1]) == (0, size - side)
    assert np.count_nonzero(starts + starts[::-1] != size - side) <= len(starts) % 2


def test_a_cell_has_the_energies_of_its_cosine_transforms():
    cells = CellGrid(VALUES.shape).examine((0, 0, 0), VALUES)
    own, around = VALUES[4:8, 8:12, 12:16], VALUES[2:10, 6:14, 10:18].reshape(4, 2, 4, 2, 4, 2)
    for found, block in zip(
        np.split(cells.energies[1, 2, 3, :128], 2), (own, around.sum((1, 3, 5)) / 8**0.5), strict=True
    ):
        np.testing.assert_allclose(
            np.sqrt(found[1:]), abs(fft.dctn(block.astype(float), norm="ortho")).ravel()[1:], atol=1e-3
        )
    assert cells.means[1, 2, 3] == pytest.approx(own.mean(), abs=1e-3)


def test_the_gauge_agrees_with_plain_numpy():
    grid = CellGrid(VALUES.shape)
    cells, blocks = grid.examine((0, 0, 0), VALUES), grid.block_energies((0, 0, 0), VALUES, grid.spaced(1))
    frequencies = np.moveaxis(np.indices((8, 8, 8)), 0, -1) / 8
    results = []
    for network, dtype in (TrainedGauge(grid.present), "f4"), (PlainGauge(grid.present), "f8"):
        live, about = np.ones((1, 1, *grid.brick, 1), dtype), np.zeros((1, 1, 1, 1, 1, 6), dtype)
        energies, heights = cells.energies.astype(dtype), cells.heights[..., None].astype(dtype)
        seen = gauge.glance(network, energies[None, None], heights[None, None], live, about)
        summary = gauge.summarise(network, seen)
        reading = gauge.read(network, seen, summary)
        sampled = (
            blocks.reshape(1, -1, 512).astype(dtype) / 81,
            reading.attention[0, 0][grid.spaced(1)].reshape(1, -1, 3),
        )
        results.append(
            (reading.level, gauge.read_spectrum(network, *sampled, summary, frequencies.astype(dtype)))
        )
    for found, expected in zip(*results, strict=True):
        np.testing.assert_allclose(found, expected, atol=5e-3)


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


def test_a_map_is_exact_on_a_slope_fills_its_holes_and_keeps_a_step():
    places = [np.arange(6) * 4 + 1.5] * 3
    slope = np.indices((6, 6, 6)).T @ np.array([0.1, 0.2, 0.3], np.float32)
    inner = range(2, 22)
    expected = (np.indices((20, 20, 20)).T + 0.5) / 4 @ np.array([0.1, 0.2, 0.3])
    np.testing.assert_allclose(LevelMap(slope, places).at([inner] * 3), expected, atol=1e-5)
    step, doubts = 3.0 * (np.indices((6, 6, 6))[2] > 2), np.full((6, 6, 6), 0.05)
    doubts[:2, :2, :2] = np.inf
    np.testing.assert_allclose(
        LevelMap.smoothed(step, doubts, places, 1).logs[:, :, [0, 2, 3]], step[:, :, [0, 2, 3]], atol=0.051
    )
