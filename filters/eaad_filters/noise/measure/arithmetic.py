"""The few operations that the noise network is written in, so that training can supply PyTorch's.

These use no library function whose float32 rounding differs between processors.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from eaad_filters.calculus.layers import Layer

WEIGHTS = Path(__file__).with_name("network.npz")
"""`python -m benchmarks.training.estimator` makes them."""


class Arithmetic:
    """Arrays are [cell, channel]."""

    def array(self, values: Any) -> Any:
        return np.asarray(values, np.float32)

    def layer(self, name: str, values: Any) -> Any:
        return _layer(name, False)(values)[:, : _weights()[name].shape[1]]

    def rectified(self, name: str, values: Any) -> Any:
        return _layer(name, True)(values)[:, : _weights()[name].shape[1]]

    def bounded(self, values: Any, most: float) -> Any:
        return values.clip(-most, most)

    def product(self, left: Any, right: Any) -> Any:
        return Layer(right)(left)[:, : right.shape[1]]

    def log2(self, values: Any) -> Any:
        """Within 1e-4, by the series of artanh."""
        fraction, exponent = np.frexp(values)
        ratio = (fraction - 0.5**0.5) / (fraction + 0.5**0.5)
        return ratio * (2.88523 + 0.98353 * ratio * ratio) + (exponent.astype(np.float32) - 0.5)

    def exp2(self, values: Any) -> Any:
        return np.exp2(values, dtype=np.float64).astype(np.float32)

    def join(self, parts: Sequence[Any]) -> Any:
        """Along the channels. A part of one row serves for all."""
        rows = max(map(len, parts))
        return np.concatenate([np.broadcast_to(part, (rows, part.shape[1])) for part in parts], 1)

    def along(self, matrices: Sequence[Any], values: Any) -> Any:
        """With one matrix applied along each axis of the lattice."""
        channels = values.shape[1]
        for matrix in matrices:  # each product takes the first axis, and puts it last
            values = self.product(values.reshape(matrix.shape[1], -1).T, matrix.T)
        return values.reshape(channels, -1).T


@functools.cache
def _weights() -> dict[str, np.ndarray]:
    """Each layer's are [input, output], with its bias as the last row."""
    with np.load(WEIGHTS) as stored:
        return dict(stored)


@functools.cache
def _layer(name: str, rectified: bool) -> Layer:
    return Layer(_weights()[name][:-1], _weights()[name][-1], rectified)
