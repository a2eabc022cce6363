import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from eaad_filters.calculus.derivatives import Symmetric
from eaad_filters.compiler.fields import Stored
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.grid import Grid
from eaad_filters.methods.tensor.eigen import eigensystem
from eaad_filters.solver.memory_scene import MemoryScene

ENTRIES = (0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)
COUNT = 2000
GRID = Grid((COUNT, 1, 1))


@functools.cache
def solver():
    values, vectors = eigensystem(Symmetric(*(Stored(name).here for name in Symmetric._fields)))
    results = *values, *vectors[0], *vectors[1], *vectors[2]
    return sweep(GRID, **{f"result{place}": each for place, each in enumerate(results)})


def check(matrices):
    matrices = np.resize(np.asarray(matrices, np.float32), (COUNT, 3, 3))
    fields = {
        name: matrices[None, None, :, i, j] for name, (i, j) in zip(Symmetric._fields, ENTRIES, strict=True)
    }
    scene = MemoryScene(GRID, **fields)
    scene.apply(solver())
    found = np.array([scene.whole(name).ravel() for name in solver().writes], float).T
    values, vectors = found[:, :3], found[:, 3:].reshape(-1, 3, 3)

    exact = np.triu(matrices).astype(float) + np.triu(matrices, 1).transpose(0, 2, 1)
    size = np.maximum(np.abs(exact).max((1, 2)), 3e-32)  # entries below 1.2e-38 are flushed to zero
    assert (np.diff(values) <= 0).all()
    assert (np.abs(values - np.linalg.eigvalsh(exact)[:, ::-1]).max(1) <= 3e-6 * size).all()
    assert np.abs(vectors @ vectors.transpose(0, 2, 1) - np.eye(3)).max() < 2e-6
    assert (np.abs(vectors @ exact - values[..., None] * vectors).max((1, 2)) <= 3e-6 * size).all()


def rotated(values):
    rotations = np.linalg.qr(np.random.default_rng(0).normal(size=(COUNT, 3, 3)))[0]
    return rotations * np.reshape(values, (-1, 1, 3)) @ rotations.transpose(0, 2, 1)


@pytest.mark.parametrize("scale", [1e-30, 1e-20, 1, 1e20, 1e37])
def test_it_agrees_with_numpy_at_any_scale(scale):
    check(rotated(scale * np.random.default_rng(1).normal(size=(COUNT, 3))))


@pytest.mark.parametrize("gap", [0, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2])
def test_repeated_and_close_values_lose_no_accuracy(gap):
    for values in (1, gap, 0), (1 + gap, 1, 0), (1 + gap, 1, 1), (1 + gap, 1, 1 - gap), (1, gap, -1):
        check(rotated(values))
        check(-rotated(values))


def test_every_matrix_of_zeros_and_ones_is_solved():
    matrices = np.zeros((3**6, 3, 3))
    for (i, j), entries in zip(ENTRIES, np.indices((3,) * 6).reshape(6, -1) - 1, strict=True):
        matrices[:, i, j] = entries
    check(matrices)
    for faint in (1e-5, 1e-12, 1e-13, 1e-25, 1e-42):
        check([*(np.eye(3) + faint * matrices), *(np.diag([0, 1, 0]) + faint * matrices)])


@given(arrays(np.float32, (40, 3, 3), elements=st.floats(-(2.0**125), 2.0**125, width=32)))
def test_any_finite_matrix_is_solved(matrices):
    check(matrices)
