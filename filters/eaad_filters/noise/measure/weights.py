"""The trained gauge, on our own kernels. `python -m benchmarks.training.estimator` makes its weights.

It uses no library function whose float32 rounding differs between processors.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from eaad_filters.calculus.layers import Layer
from eaad_filters.noise.measure.network import LAYERS
from eaad_filters.noise.model.level_map import neighbour_sum

WEIGHTS = Path(__file__).with_name("network.npz")


class TrainedGauge:
    def __init__(self, present: np.ndarray) -> None:
        """`present` marks the energies that the volume's cells have."""
        weights = _weights()["bands"] * present[:, np.newaxis].astype(float)
        self._bands = Layer(weights / (weights.sum(axis=0) + 1e-20))

    def bands(self, energies: np.ndarray) -> np.ndarray:
        return self._bands(energies)

    def layer(self, name: str, values: np.ndarray) -> np.ndarray:
        layer = _layer(name)
        if not layer.window:
            return layer(values)[..., : LAYERS[name][-1]]
        (volume,), result = values, np.empty((*values.shape[1:-1], layer.outputs), np.float32)
        box = [range(side) for side in result.shape[:3]]
        layer.convolve(np.pad(np.float32(volume), [(1, 1)] * 3 + [(0, 0)]), box, result, box)
        return result[np.newaxis]

    @staticmethod
    def log2(values: np.ndarray) -> np.ndarray:
        """Within 1e-4, by the series of artanh."""
        fraction, exponent = np.frexp(values)
        ratio = (fraction - 0.5**0.5) / (fraction + 0.5**0.5)
        return ratio * (2.88523 + 0.98353 * ratio * ratio) + (exponent.astype(np.float32) - 0.5)

    @staticmethod
    def exp2(values: np.ndarray) -> np.ndarray:
        return np.exp2(values, dtype=np.float64).astype(np.float32)

    @staticmethod
    def join(parts: Sequence[np.ndarray]) -> np.ndarray:
        shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
        return np.concatenate([np.broadcast_to(part, (*shape, part.shape[-1])) for part in parts], -1)

    @staticmethod
    def box(values: np.ndarray) -> np.ndarray:
        return neighbour_sum(values, (2, 3, 4))


@functools.cache
def _weights() -> dict[str, np.ndarray]:
    with np.load(WEIGHTS) as stored:
        return dict(stored)


@functools.cache
def _layer(name: str) -> Layer:
    return Layer(_weights()[name], _weights()[f"{name}_bias"])
