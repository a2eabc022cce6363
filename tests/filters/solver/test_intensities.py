import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support.volumes import noisy_ball, random_volume, rms

import eaad
from eaad.volumes.casting import Caster
from eaad_filters.compiler.fields import U
from eaad_filters.core.grid import Grid
from eaad_filters.solver.greyscale import enter_grey_levels
from eaad_filters.solver.memory_scene import MemoryScene
from eaad_filters.solver.statistics import means, sample


def found_range(data):
    scale = enter_grey_levels(MemoryScene(Grid(data.shape), input=data.T))
    return scale.low, scale.high


def test_the_range_is_the_datas_own_and_hot_voxels_do_not_move_it():
    data = np.rint(random_volume((40, 40, 40)))
    assert found_range(data) == (0, 255)
    data[3, 4, :10], data[5, 6, :3], data[1, 1, 1] = 60000, -1e30, np.nan
    assert found_range(data) == (0, 255)


def test_the_range_of_a_sparse_volume_is_that_of_its_few_voxels():
    data = np.zeros((90, 90, 90), np.uint16)
    data[40, 40, 40] = 200
    assert found_range(data) == (0, 200)
    data[:, :3, 40], data[7, 7, 7] = 100, 65535
    data[40, 40, 40] = 0
    assert found_range(data) == (0, 100)


@given(st.floats(1e-6, 1e6), st.floats(-1e3, 1e3), st.sampled_from([1, -1]))
def test_filtering_commutes_with_a_change_of_scale_and_offset(size, offset, sign):
    data, a, b = noisy_ball()[0].astype(float), size * sign, size * offset
    found = eaad.diffuse(a * data + b, iters=2, dtype="float64")
    assert rms((found - b) / a - eaad.diffuse(data, iters=2)) < 0.02


def test_a_hot_voxel_is_removed_and_leaves_the_rest_as_it_was():
    data = noisy_ball((40, 30, 30))[0]
    hot = data.copy()
    hot[2, 2, 2] = 1e5
    np.testing.assert_array_equal(eaad.diffuse(hot, iters=3)[20:], eaad.diffuse(data, iters=3)[20:])
    assert eaad.diffuse(hot)[2, 2, 2] < 100


@pytest.mark.parametrize("dtype", ["int32", "float64", "uint8"])
def test_untouched_voxels_keep_every_digit(dtype):
    data = (random_volume().astype(float) * (1 if dtype == "uint8" else 8e6 + 0.1)).astype(dtype)
    np.testing.assert_array_equal(eaad.diffuse(data, iters=0, dtype="same"), data)


def test_statistics_cover_the_mask_alone():
    data, mask = random_volume(), random_volume(seed=1) > 100
    scene = MemoryScene(Grid(data.shape), 2, input=data.T, mask=mask.T)
    enter_grey_levels(scene, (0, 255))
    assert means(scene, U.here, U.here**2) == pytest.approx([data[mask].mean(), (data[mask] ** 2).mean()])
    np.testing.assert_array_equal(np.sort(sample(scene, U.here)[0]), np.sort(data[mask]))


@given(
    arrays(st.sampled_from(["float32", "float64", "float16", "int64", "uint64", "int8"]), 12),
    st.sampled_from(["uint8", "int16", "int32", "uint32", "int64", "uint64"]),
)
def test_casting_rounds_clips_and_counts_as_exact_arithmetic_does(values, dtype):
    limits, cast = np.iinfo(dtype), Caster(np.dtype(dtype))
    exact = [0 if np.isnan(v) else v if np.isinf(v) else round(v) for v in values.tolist()]
    expected = [min(max(value, limits.min), limits.max) for value in exact]
    assert cast(values).tolist() == expected
    assert cast.clipped == sum(a != b for a, b in zip(exact, expected, strict=True))
    assert cast.zeroed == np.isnan(values).sum()


def test_nan_in_a_mask_is_outside():
    data, inside = random_volume(), random_volume(seed=1) > 100
    masks = inside, np.where(inside, -1.0, np.nan)
    np.testing.assert_array_equal(*(eaad.diffuse(data, mask=mask, iters=1) for mask in masks))
    assert eaad.evaluate(data, data + 1, mask=masks[1]).voxels == inside.sum()


@pytest.mark.parametrize(
    "wrong",
    [
        {"spacing": 2},
        {"spacing": "123"},
        {"intensity_range": 5},
        {"threads": 1.5},
        {"method": 3},
        {"iters": [2]},
    ],
    ids=str,
)
def test_an_argument_of_the_wrong_type_is_a_parameter_error(wrong):
    with pytest.raises(eaad.ParameterError):
        eaad.diffuse(random_volume(), **wrong)
