import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.lanes import at_every_width
from support.network_reference import convolved

from eaad_filters.calculus.layers import Layer

RANDOM = np.random.default_rng(0)


@given(st.integers(1, 20), st.integers(1, 70), st.integers(1, 70), st.booleans())
def test_a_dense_layer_is_a_matrix_product(rows, inputs, outputs, rectified):
    weights, bias, values = (
        RANDOM.normal(size=shape) for shape in ((inputs, outputs), outputs, (rows, inputs))
    )
    expected = values @ weights + bias
    found = Layer(weights, bias, rectified)(values)[:, :outputs]
    np.testing.assert_allclose(found, expected.clip(0) if rectified else expected, atol=1e-4)


@pytest.mark.parametrize(("side", "stride", "dilation"), [(3, 1, 1), (4, 2, 1), (2, 1, 2)])
def test_a_convolution_adds_to_its_places_and_has_the_same_bytes_at_every_width(side, stride, dilation):
    source, weights = (
        RANDOM.normal(size=(8, 9, 10, 3)).astype("f4"),
        RANDOM.normal(size=(side, side, side, 3, 32)),
    )
    expected = convolved(source, weights, stride, dilation)
    corners = [range(0, size * stride, stride) for size in expected.shape[:3]]

    def run():
        target = np.ones((*(size + 1 for size in expected.shape[:3]), 32), np.float32)
        places = [range(1, size + 1) for size in expected.shape[:3]]
        Layer(weights).convolve(source, corners, target, places, add=True, dilation=dilation)
        return target

    wide, *narrower = at_every_width(run)
    np.testing.assert_allclose(wide[1:, 1:, 1:], expected + 1, atol=1e-4)
    assert (wide[0] == 1).all() and all(each.tobytes() == wide.tobytes() for each in narrower)
