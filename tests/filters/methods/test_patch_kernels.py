"""Each compiled stage of the patch filters against plain NumPy, and its bytes under any split."""

import tracemalloc

import cloudpickle
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import patch_reference as reference
from support.lanes import at_every_width
from support.volumes import noisy_ball

from eaad_filters.compiler.jit.processor import fitting_lanes
from eaad_filters.core.blocks import Block, runs, widened
from eaad_filters.core.grid import Grid
from eaad_filters.methods.patches import blend, guided_mean, tiles
from eaad_filters.methods.patches import engine as stages
from eaad_filters.methods.patches.evidence import REACH
from eaad_filters.methods.patches.sliding_dct import Shrinkage, sliding_dct
from eaad_filters.noise.model.gaussian import MAP, GaussianNoise
from eaad_filters.noise.model.spectrum import Spectrum

WHITE = GaussianNoise(10)
CORRELATED = GaussianNoise(10, Spectrum.of_correlation(([0.5, 0.1], [0.3], [-0.2])), varies=True)
SHAPES = [(21, 13, 11), (35, 9, 1), (1, 12, 10), (17, 1, 3), (3, 2, 5), (1, 1, 1)]


def fields_for(shape):
    noisy, clean = noisy_ball(shape)
    rng = np.random.default_rng(1)
    spreads = {"pilot": 3, "guide": 3, "guide_mean": 1}
    fields = {name: clean + rng.normal(0, spread, shape) for name, spread in spreads.items()}
    fields |= {name: rng.normal(0, 2, shape) for name in guided_mean.RESULTS}
    fields = {
        name: array.astype(np.float32) for name, array in {"u": noisy, "noisy": noisy + 9, **fields}.items()
    }
    return fields | {MAP.name: rng.integers(110, 146, shape, np.uint8)}


def factors(fields, noise):
    return 2 ** ((fields[MAP.name] - 128.0) / 16 * noise.varies)


def evaluate(operator, fields, length=1000):
    """Each run of planes is given no more than the operator's reach."""
    grid = Grid(fields["u"].shape)
    whole = Block(grid, range(grid.shape[2]), {name: fields[name].T.copy() for name in operator.reads})
    parts = [
        operator.evaluate(whole.cut(widened(planes, operator.reach, grid)), planes)
        for planes in runs(whole.planes, length)
    ]
    return {name: np.concatenate([part[name] for part in parts]).T for name in operator.writes}


def assert_dct_agrees(shape, noise, shrinkage, pilot):
    fields = fields_for(shape)
    found = evaluate(sliding_dct(Grid(shape), noise, shrinkage, "u", "result", pilot), fields)["result"]
    expected = reference.sliding_dct(fields["u"], noise, factors(fields, noise), shrinkage, fields.get(pilot))
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("noise", [WHITE, CORRELATED], ids=["white", "correlated"])
def test_thresholding_and_wiener_filtering(shape, noise):
    assert_dct_agrees(shape, noise, Shrinkage((4, 4, 4), 2.7, 1), None)
    assert_dct_agrees(shape, noise, Shrinkage((8, 8, 8), 0.85, 2, 2), "pilot")


@given(st.tuples(*[st.integers(1, 12)] * 3), st.tuples(*[st.integers(1, 8)] * 3), st.integers(1, 4))
def test_blocks_of_any_size_and_stride(shape, size, stride):
    assert_dct_agrees(shape, CORRELATED, Shrinkage(size, 1, 2, stride), "pilot")


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("spacing", [(1, 1, 1), (1, 1, 4), (30, 1, 1)], ids=str)
def test_guided_means(shape, spacing):
    fields, window = fields_for(shape), stages.search_window(Grid(shape, spacing), WHITE)
    found = evaluate(guided_mean.guided_means(Grid(shape), window, 17, varies=True), fields)
    guide = fields["guide"]
    cases = (
        ("narrow", fields["u"], 17),
        ("wide", fields["u"], 17 * guided_mean.WIDENING),
        ("drift", guide, 17),
    )
    for name, values, width in cases:
        expected = reference.weighted_mean(
            values, guide, fields["guide_mean"], window, width * factors(fields, CORRELATED)
        )
        np.testing.assert_allclose(guide + found[name], expected, atol=1e-3)


@pytest.mark.parametrize("shape", [(21, 13, 15), (35, 9, 1)], ids=str)
@pytest.mark.parametrize("noise", [WHITE, CORRELATED], ids=["white", "correlated"])
def test_the_blend(shape, noise):
    grid, fields = Grid(shape), fields_for(shape)
    inputs = (fields[name] for name in ("u", "guide", *guided_mean.RESULTS))
    unit = stages.guide_error(grid, noise) * factors(fields, noise)
    expected = reference.blended(*inputs, unit, blend.circumstances(grid, noise))
    operator = blend.blend(grid, noise)
    np.testing.assert_allclose(evaluate(operator, fields)["u"], expected, atol=0.01)
    assert operator.reach <= REACH


OPERATORS = {
    "thresholding": lambda grid: sliding_dct(grid, WHITE, Shrinkage((4, 4, 4), 2.7), "u", "result"),
    "wiener": lambda grid: stages.wiener(grid, CORRELATED),
    "means": lambda grid: guided_mean.guided_means(grid, stages.search_window(grid, WHITE), 17),
    "blend": lambda grid: blend.blend(grid, WHITE),
}


@pytest.mark.parametrize("build", OPERATORS.values(), ids=OPERATORS)
def test_neither_runs_of_planes_nor_pickling_change_a_byte(build):
    fields = fields_for((19, 11, 27))
    operator = build(Grid((19, 11, 27)))
    expected = evaluate(operator, fields)
    for length in (1, 2, 5, 13):
        np.testing.assert_equal(
            evaluate(cloudpickle.loads(cloudpickle.dumps(operator)), fields, length), expected
        )


@pytest.mark.parametrize("name", ["wiener", "means"])
def test_the_width_of_the_vectors_changes_no_byte(name):
    fields, operator = fields_for((37, 11, 9)), OPERATORS[name](Grid((37, 11, 9)))
    widths = fitting_lanes(), 4  # wider ones are never used, and their halves may be fused in another way
    np.testing.assert_equal(*at_every_width(lambda: evaluate(operator, fields), widths))


@pytest.mark.parametrize("build", OPERATORS.values(), ids=OPERATORS)
@pytest.mark.parametrize("shape", [(2 * tiles.TILE_SIDE, 9, 9), (9, 3 * tiles.TILE_SIDE - 1, 9)], ids=str)
def test_tiles_leave_no_seam(build, shape):
    # The piece starts at a multiple of the stride, and is tiled in other places than the whole.
    axis, fields = np.argmax(shape), fields_for(shape)
    piece = {name: array.take(range(216, 296), axis) for name, array in fields.items()}
    whole = evaluate(build(Grid(shape)), fields)
    for name, expected in evaluate(build(Grid(piece["u"].shape)), piece).items():
        found = whole[name].take(range(226, 286), axis)
        np.testing.assert_allclose(found, expected.take(range(10, 70), axis), atol=2e-3)


@pytest.mark.parametrize("build", OPERATORS.values(), ids=OPERATORS)
def test_scratch_memory_is_declared_and_does_not_grow_with_the_planes(build):
    assert build(Grid((8000, 8000, 100))).work_bytes < 40e6
    grid = Grid((130, 110, 16))
    operator = build(grid)
    source = Block(
        grid,
        range(16),
        {
            name: np.ones((16, 110, 130), np.uint8 if name == MAP.name else np.float32)
            for name in operator.reads
        },
    )
    target = operator.evaluate(source, source.planes)
    tracemalloc.start()
    operator.compute(source, target)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < operator.work_bytes + 200_000
