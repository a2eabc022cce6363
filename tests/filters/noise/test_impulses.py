"""Impulses at the borders, where a mirror would count one voxel several times."""

import numpy as np
import pytest

from eaad_filters.core.grid import Grid
from eaad_filters.noise.repair.impulses import Impulses, find_impulses, impulse_blocks, remove_impulses
from eaad_filters.solver.memory_scene import MemoryScene


def scene_of(data):
    return MemoryScene(Grid(data.shape), 1, u=data.T.astype(np.float32))


@pytest.mark.parametrize("shape", [(20, 12, 10), (20, 12, 2), (20, 12, 1)])
@pytest.mark.parametrize("stuck", [False, True])
def test_a_chance_crowd_goes_in_a_corner_as_in_the_middle_and_a_region_stays(shape, stuck):
    clean = np.ones(shape)
    clean[-5:, :5] = 255
    noisy = clean.copy()
    for x, y, z in [(0, 0, 0), (0, -2, -1), (8, 5, shape[2] // 2)]:
        noisy[x, y, z] = noisy[x + 1, y, z] = noisy[x, y + 1, z] = noisy[x + 1, y + 1, z] = 255
    scene = scene_of(noisy)
    remove_impulses(scene, Impulses(0, 255, 0, 0.05, stuck))
    result = scene.whole("u").T
    np.testing.assert_allclose(result[:12], 1, atol=1e-3)
    np.testing.assert_array_equal(result[-3:, :3], 255)


def test_stuck_voxels_are_found_in_corners():
    noisy = np.random.default_rng(0).uniform(0, 5, (20, 12, 10))
    noisy[0, 0, 0] = noisy[-1, -1, 0] = noisy[-1, 5, -1] = 255
    scene = scene_of(noisy)
    found = find_impulses(scene, impulse_blocks(scene))
    assert (found.stuck, found.pepper, found.salt) == (True, 0, pytest.approx(3 / noisy.size))
