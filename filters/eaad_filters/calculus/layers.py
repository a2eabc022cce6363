"""The layers of small neural networks, on arrays whose last axis holds the channels.

Each sum is taken in one fixed order, so a result does not depend on what is computed beside it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from eaad_filters.compiler.expr import LANES, maximum
from eaad_filters.compiler.jit.kernel import fitted_kernel
from eaad_filters.compiler.jit.vectors import load, store

Box = Sequence[range | np.ndarray]
"""Places along z, y and x."""

GROUP = 32
"""A layer's outputs come in multiples of this."""

_AT_ONCE = 6
"""Places that share each loaded weight. Twice as many sums fill the registers of AVX2."""
_ONE_TAP = np.zeros(1, np.int64)


class Layer:
    """A convolution, with weights [z, y, x, input, output]; or a dense layer, with [input, output]."""

    def __init__(self, weights: np.ndarray, bias: np.ndarray | None = None, rectified: bool = False) -> None:
        *self.window, self.inputs, outputs = weights.shape
        self.outputs = -(-outputs // GROUP) * GROUP
        table = np.zeros((weights.size // outputs + 1, self.outputs), np.float32)
        table[1:, :outputs], table[0, :outputs] = weights.reshape(-1, outputs), 0 if bias is None else bias
        self._table = np.ascontiguousarray(table.reshape(len(table), -1, GROUP).swapaxes(0, 1))
        self._floor = 0.0 if rectified else -np.inf

    def __call__(self, rows: np.ndarray, onto: np.ndarray | None = None) -> np.ndarray:
        """The dense layer's result for each row; added to `onto`, if that is given."""
        result = np.empty((*rows.shape[:-1], self.outputs), np.float32) if onto is None else onto
        places = np.arange(rows.size // rows.shape[-1])
        starts, ends = places * rows.shape[-1], places * self.outputs
        self._run(
            np.ascontiguousarray(rows, np.float32),
            starts,
            _ONE_TAP,
            self.inputs,
            result,
            ends,
            onto is not None,
        )
        return result

    def convolve(
        self,
        source: np.ndarray,
        corners: Box,
        target: np.ndarray,
        places: Box,
        add: bool = False,
        dilation: int = 1,
    ) -> None:
        """For the windows of `source` that start at `corners`, fill `places` of `target`, or add to them."""
        window = [range(0, side * dilation, dilation) for side in self.window]
        run = self.inputs * (self.window[2] if dilation == 1 else 1)
        taps = _offsets(source, [*window[:2], range(1)] if dilation == 1 else window)
        self._run(source, _offsets(source, corners), taps, run, target, _offsets(target, places), add)

    def _run(
        self,
        source: np.ndarray,
        starts: np.ndarray,
        taps: np.ndarray,
        run: int,
        target: np.ndarray,
        ends: np.ndarray,
        add: bool,
    ) -> None:
        flat = source.reshape(-1), target.reshape(-1)
        _convolve(*flat, starts, ends, taps, self._table, run, int(add), self._floor)


def _offsets(array: np.ndarray, box: Box) -> np.ndarray:
    z, y, x = (
        np.asarray(part, np.int64) * math.prod(array.shape[axis + 1 :]) for axis, part in enumerate(box)
    )
    return (z[:, None, None] + y[:, None] + x).ravel()


def _finish(target: np.ndarray, at: int, low: Any, high: Any, add: int, floor: float) -> None:
    if add:
        low, high = low + load(target, at), high + load(target, at + LANES)
    store(target, at, maximum(low, floor))
    store(target, at + LANES, maximum(high, floor))


@fitted_kernel
def _convolve(
    source: np.ndarray,
    target: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    taps: np.ndarray,
    table: np.ndarray,
    run: int,
    add: int,
    floor: float,
) -> None:
    """Each tap is `run` inputs in a row. A group's table holds the biases, then a row for each input."""
    last = len(starts) - 1
    for batch in range((last + _AT_ONCE) // _AT_ONCE):
        i = batch * _AT_ONCE
        p0, p1, p2 = starts[i], starts[min(i + 1, last)], starts[min(i + 2, last)]
        p3, p4, p5 = starts[min(i + 3, last)], starts[min(i + 4, last)], starts[min(i + 5, last)]
        for part in range(table.shape[0] * GROUP // (2 * LANES)):
            output = part * 2 * LANES
            at = output // GROUP * table.shape[1] * GROUP + output % GROUP
            a0 = a1 = a2 = a3 = a4 = a5 = load(table, at)
            b0 = b1 = b2 = b3 = b4 = b5 = load(table, at + LANES)
            for tap in range(len(taps)):
                for j in range(taps[tap], taps[tap] + run):
                    at += GROUP
                    a, b = load(table, at), load(table, at + LANES)
                    v0, v1, v2 = (
                        source[np.uint64(p0 + j)],
                        source[np.uint64(p1 + j)],
                        source[np.uint64(p2 + j)],
                    )
                    v3, v4, v5 = (
                        source[np.uint64(p3 + j)],
                        source[np.uint64(p4 + j)],
                        source[np.uint64(p5 + j)],
                    )
                    a0, b0, a1, b1, a2, b2 = (
                        a0 + a * v0,
                        b0 + b * v0,
                        a1 + a * v1,
                        b1 + b * v1,
                        a2 + a * v2,
                        b2 + b * v2,
                    )
                    a3, b3, a4, b4, a5, b5 = (
                        a3 + a * v3,
                        b3 + b * v3,
                        a4 + a * v4,
                        b4 + b * v4,
                        a5 + a * v5,
                        b5 + b * v5,
                    )
            lows, highs = (a0, a1, a2, a3, a4, a5, a5, a5), (b0, b1, b2, b3, b4, b5, b5, b5)
            for k in range(min(_AT_ONCE, last + 1 - i)):
                _finish(target, ends[i + k] + output, lows[k & 7], highs[k & 7], add, floor)
