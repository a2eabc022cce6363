from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from support.lanes import at_every_width
from support.volumes import apply_operator, coordinates, random_volume

from eaad_filters.calculus.derivatives import gradient, hessian
from eaad_filters.calculus.smoothing import box_mean, gaussian
from eaad_filters.compiler.expr import exp2, where
from eaad_filters.compiler.fields import GREY_LIMIT, Staged, U, per_slice, staged_together
from eaad_filters.compiler.jit import tables
from eaad_filters.compiler.sweep import layout, sweep
from eaad_filters.core.grid import Grid, mirror

shapes = st.tuples(st.integers(1, 40), st.integers(1, 40), st.integers(1, 12))


def shifted(data, offset):
    padded = np.pad(data, 4, mode="symmetric")
    return padded[
        tuple(slice(4 + step, 4 + step + size) for step, size in zip(offset, data.shape, strict=True))
    ]


@pytest.fixture
def narrow_bands(monkeypatch):
    monkeypatch.setattr(layout, "_RING_BYTES", 1)


@given(shapes, st.integers(1, 4))
def test_every_staged_field_mirrors_at_its_own_border(narrow_bands, shape, threads):
    def build(grid):
        first, second = staged_together(U[2, -1, 1] - U[-3, 0, 0], U[0, 2, -2])
        third = Staged(first[-1, 1, -1] + second[1, 0, 2])
        return sweep(grid, u=third[1, -2, 1] - first.here + U[0, 1, 0])

    data = random_volume(shape)
    first, second = shifted(data, (2, -1, 1)) - shifted(data, (-3, 0, 0)), shifted(data, (0, 2, -2))
    third = shifted(first, (-1, 1, -1)) + shifted(second, (1, 0, 2))
    expected = shifted(third, (1, -2, 1)) - first + shifted(data, (0, 1, 0))
    np.testing.assert_array_equal(apply_operator(build, data, threads=threads), expected)


@given(shapes)
def test_gaussian_is_scipys(narrow_bands, shape):
    data, spacing = random_volume(shape), (1.0, 1.3, 2.5)
    blurred = apply_operator(lambda grid: sweep(grid, u=gaussian(U, grid, 1.0).here), data, spacing)
    expected = ndimage.gaussian_filter(data.astype(float), [1 / step for step in spacing], truncate=3)
    np.testing.assert_allclose(blurred, expected, atol=1e-4)


def several_stages(grid):
    first, second = staged_together(U[2, 0, 0] * U[-1, 1, 1] + 3, 1 / U[1, -1, -1])
    third = Staged(first[-1, 1, -1] * 0.3 + second[2, 2, 0])
    return sweep(grid, v=third[1, -1, 1] - first.here + U[0, 2, 0])


@settings(max_examples=150)
@given(
    st.tuples(st.integers(14, 70), st.integers(2, 30), st.integers(2, 20)), st.integers(0, 2**32), st.data()
)
def test_skipping_constant_regions_changes_no_bit(narrow_bands, shape, seed, data):
    random, lattice = np.random.default_rng(seed), data.draw(st.sampled_from(["cc", "bcc"]))
    volume = np.empty(shape, np.float32)
    volume[:] = random.choice([0.0, -0.0, 7.0, np.nan], data.draw(st.sampled_from([1, shape[2]])))
    for _ in range(data.draw(st.integers(0, 8))):
        box = tuple(slice(at := random.integers(size), at + random.integers(1, 6)) for size in shape)
        volume[box] = random.choice([0.0, -0.0, 5.0], volume[box].shape)
    found = apply_operator(several_stages, volume, lattice=lattice, threads=2, field="v")
    with mock.patch.object(layout, "_kind", return_value=tables.RUNS_IN_FULL):
        in_full = apply_operator(several_stages, volume, lattice=lattice, field="v")
    assert found.tobytes() == in_full.tobytes()


def test_the_width_of_the_vectors_changes_no_bit():
    data = np.pad(random_volume((9, 5, 4)), ((14, 14), (6, 0), (0, 3)), constant_values=2)
    assert len(set(at_every_width(lambda: apply_operator(several_stages, data, field="v").tobytes()))) == 1


def test_box_mean_is_scipys():
    data = random_volume()
    means = apply_operator(lambda grid: sweep(grid, u=box_mean(U, grid, 1).here), data)
    np.testing.assert_allclose(means, ndimage.uniform_filter(data.astype(float), 3), atol=1e-4)


def test_a_field_that_nobody_reads_is_not_computed():
    _, near = staged_together(U[0, 0, 3], U[0, 0, 1])
    assert sweep(Grid((9, 9, 9)), u=near.here).reach == 1


def test_reach_follows_from_the_stencils():
    grid = Grid((30, 30, 30))
    assert sweep(grid, u=hessian(gaussian(U, grid, 1.0), grid, 4).xz).reach == 3 + 2


@pytest.mark.parametrize("lattice", ["cc", "bcc"])
@pytest.mark.parametrize("order", [2, 4])
def test_derivatives_of_a_polynomial_are_exact(lattice, order):
    spacing = (1.0, 1.5, 2.0)
    x, y, z = coordinates((11, 11, 13))
    if lattice == "bcc":
        odd = np.arange(13) % 2
        x, y = 2 * x + odd, 2 * y + odd
    x, y, z = x * spacing[0], y * spacing[1], z * spacing[2]
    c = order == 4
    data = x * x + 2 * y * y + 3 * z * z + 4 * x * y - 5 * x * z + 6 * y * z + c * (x**3 + x * y * z)
    expected = [2 * x + 4 * y - 5 * z + c * (3 * x * x + y * z), 4 * y + 4 * x + 6 * z + c * x * z]
    expected += [
        6 * z - 5 * x + 6 * y + c * x * y,
        2 + c * 6 * x,
        4 + 0 * x,
        6 + 0 * x,
        4 + c * z,
        c * y - 5,
        6 + c * x,
    ]

    def build(grid):
        parts = *gradient(U, grid, order), *hessian(U, grid, order)
        return sweep(grid, **{f"d{place}": part for place, part in enumerate(parts)})

    inner = np.s_[2:-2, 2:-2, 4:-4]
    for place, truth in enumerate(expected):
        found = apply_operator(build, data, spacing, lattice, field=f"d{place}")
        np.testing.assert_allclose(found[inner], truth[inner], atol=1e-3)


@given(st.tuples(st.integers(2, 20), st.integers(2, 30), st.integers(2, 9)), st.integers(1, 3))
def test_bcc_mirrors_through_its_outermost_sites(narrow_bands, shape, threads):
    data = random_volume(shape)
    sites = np.full((2 * shape[0], 2 * shape[1], shape[2]), np.nan, np.float32)
    sites[::2, ::2, ::2], sites[1::2, 1::2, 1::2] = data[..., ::2], data[..., 1::2]

    def moved(values, offset):
        return np.roll(np.pad(values, 4, mode="reflect"), np.negative(offset), (0, 1, 2))[4:-4, 4:-4, 4:-4]

    first = moved(sites, (1, -1, 1)) - moved(sites, (-4, 2, 0))
    expected = moved(first, (-3, 1, -1)) + moved(first, (2, -2, 2))

    def build(grid):
        staged = Staged(U[1, -1, 1] - U[-4, 2, 0])
        return sweep(grid, u=staged[-3, 1, -1] + staged[2, -2, 2])

    found = apply_operator(build, data, lattice="bcc", threads=threads)
    np.testing.assert_array_equal(found[..., ::2], expected[::2, ::2, ::2])
    np.testing.assert_array_equal(found[..., 1::2], expected[1::2, 1::2, 1::2])


@given(shapes)
def test_nearest_reads_at_offsets_that_vary(narrow_bands, shape):
    data = np.random.default_rng(1).integers(0, 8, shape).astype(np.float32)
    found = apply_operator(
        lambda grid: sweep(grid, u=U.nearest(U.here - 4, 2 - U.here, U[1, 0, 0] - 3, 2)), data
    )
    offsets = np.clip([data - 4, 2 - data, shifted(data, (1, 0, 0)) - 3], -2, 2).astype(int)
    np.testing.assert_array_equal(
        found, np.pad(data, 2, mode="symmetric")[tuple(np.indices(shape) + offsets + 2)]
    )


def test_per_slice_values_follow_their_axis(narrow_bands):
    shape = (21, 30, 5)
    formula = sum(per_slice(axis, np.arange(size) * 100**axis) for axis, size in enumerate(shape))
    found = apply_operator(lambda grid: sweep(grid, u=formula), np.zeros(shape), threads=2)
    np.testing.assert_array_equal(found, np.tensordot([1, 100, 10000], np.indices(shape), 1))


def test_exp2_is_accurate_and_vanishes():
    powers = np.linspace(-140, 20, 4000, dtype=np.float32).reshape(40, 10, 10)
    found = apply_operator(lambda grid: sweep(grid, u=exp2(U.here)), powers)
    np.testing.assert_allclose(found, 2.0 ** powers.astype(float), rtol=3e-7, atol=2e-38)
    assert apply_operator(lambda grid: sweep(grid, u=exp2(U.here)), np.zeros((1, 1, 1))) == 1


def test_the_volume_stays_finite_whatever_a_formula_gives():
    data = np.array([[[0, 1, -1]]])
    found = apply_operator(lambda grid: sweep(grid, u=U.here / where(U.here > 5, 1, 0)), data)
    np.testing.assert_array_equal(found.ravel(), [GREY_LIMIT, GREY_LIMIT, -GREY_LIMIT])


@given(st.integers(-30, 30), st.integers(2, 6))
def test_mirror_is_numpys_padding(index, size):
    assert mirror(index, size) == np.pad(np.arange(size), 30, mode="symmetric")[index + 30]
    assert mirror(index, size, 1, 1) == np.pad(np.arange(size), 30, mode="reflect")[index + 30]
