import numpy as np
import pytest

from eaad_filters.noise.measure.seams import without_seams

SHAPE = 6, 18, 17
SEAMS = [[], [(5, 6), (11, 12)], [(5, 6), (10, 12)]]
"""The last two bricks along x share a node."""
MIDDLE = np.s_[:, 6:12, 6:11]


def test_an_unsure_brick_rises_to_its_sure_neighbours():
    logs, doubts = np.full(SHAPE, 3.0), np.full(SHAPE, 0.05)
    logs[MIDDLE], doubts[MIDDLE] = 1, 1
    doubts[0, 6] = np.inf
    found = without_seams(logs, doubts, SEAMS)
    assert found[MIDDLE][1:] == pytest.approx(2.7, abs=0.05)
    assert found[doubts < 1] == pytest.approx(3, abs=0.05)


def test_a_true_step_between_sure_bricks_stays():
    logs = np.zeros(SHAPE)
    logs[:, 6:] = 1.5
    np.testing.assert_allclose(without_seams(logs, np.full(SHAPE, 0.05), SEAMS), logs, atol=0.03)


@pytest.mark.parametrize("doubt", [0.05, 2, np.inf])
def test_a_smooth_map_stays(doubt):
    logs = 0.14 * np.indices(SHAPE).sum(axis=0)
    np.testing.assert_array_equal(without_seams(logs, np.full(SHAPE, doubt), SEAMS), logs)
