"""The layers of a network as rings of planes, so that its memory does not grow with the volume's depth."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from eaad_filters.calculus.layers import Layer

Fill = Callable[[int, np.ndarray], None]
"""Gets a plane's number and its array [1, y, x, channel], whose border it must leave at zero."""


class FeatureMap:
    """Channels on a lattice [z, y, x] with zeros all around. A plane is made when it is asked for.

    The latest `depth` planes are kept, which must be as many as a reader's window has.
    """

    def __init__(self, shape: tuple[int, ...], channels: int, fill: Fill, depth: int = 3) -> None:
        self.shape, self._fill, self._held = shape, fill, [-1] * depth
        self._ring = np.zeros((depth + 1, shape[1] + 2, shape[2] + 2, channels), np.float32)

    def plane(self, z: int) -> np.ndarray:
        """With its border."""
        return self._ring[self._place(z)]

    def convolve(self, layer: Layer, z: int, target: np.ndarray, stride: int = 1, add: bool = False) -> None:
        """For a `Fill` of plane `z` on a lattice that is `stride` times as coarse."""
        before = (layer.window[0] - stride) // 2
        planes = [self._place(z * stride - before + step) for step in range(layer.window[0])]
        corners = [[0], *(range(1 - before, 1 - before + size, stride) for size in self.shape[1:])]
        places = [[0], *(range(1, 1 + size // stride) for size in self.shape[1:])]
        layer.convolve(self._ring, corners, target, places, add, planes=planes)

    def spread(self, layer: Layer, z: int, target: np.ndarray, y: int, x: int) -> None:
        """Add a layer's result for plane `z` to every second place, from (y, x) on, of a finer plane."""
        _, rows, columns = self.shape
        corners = [self._place(z)], range(1, 1 + rows), range(1, 1 + columns)
        places = [0], range(1 + y, 1 + 2 * rows, 2), range(1 + x, 1 + 2 * columns, 2)
        layer.convolve(self._ring, corners, target, places, add=True)

    def through(self, layer: Layer, stride: int = 1) -> FeatureMap:
        shape = tuple(size // stride for size in self.shape)
        return FeatureMap(shape, layer.outputs, lambda z, target: self.convolve(layer, z, target, stride))

    def with_residual(self, first: Layer, second: Layer, depth: int = 3) -> FeatureMap:
        hidden = self.through(first)

        def fill(z: int, target: np.ndarray) -> None:
            # Asked for first, so that these features are read in rising order and none is made twice.
            for near in range(z - 1, z + 2):
                hidden.plane(near)
            target[0] = self.plane(z)
            hidden.convolve(second, z, target, add=True)

        return FeatureMap(self.shape, second.outputs, fill, depth)

    def _place(self, z: int) -> int:
        depth = len(self._held)
        if not 0 <= z < self.shape[0]:
            return depth
        place = z % depth
        if self._held[place] != z:
            self._fill(z, self._ring[place : place + 1])
            self._held[place] = z
        return place
