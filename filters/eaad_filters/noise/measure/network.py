"""The noise network: it tells noise from structure, and says how sure each cell is.

Each cell proposes a level and a weight. It then sees what is proposed nearby, further off, in its slice, at
its brightness and in the whole volume, and proposes again. No step knows of any part or border within the
lattice. Training runs these same functions on PyTorch's tensors.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from eaad_filters.noise.measure.arithmetic import Arithmetic
from eaad_filters.noise.measure.features import CONDITIONS, FEATURES, SHADES, Features, conditions
from eaad_filters.noise.measure.lattice import Lattice
from eaad_filters.noise.measure.smoothing import SCALES

WIDTH, HIDDEN, MESSAGE, POOLS, ROUNDS = 64, 96, 16, 5, 4
HEADS, SPECTRUM_WIDTH, SPECTRUM_ROUNDS = 3, 32, 2
"""Heads are ways of weighing the blocks that the spectrum is taken from."""
LAYERS = {
    "enter": (FEATURES, WIDTH),
    "conditions": (CONDITIONS, WIDTH),
    "think": (WIDTH, HIDDEN),
    "back": (HIDDEN, WIDTH),
    **{f"propose{n}": (WIDTH, MESSAGE - 1) for n in range(ROUNDS)},
    **{f"think{n}": (WIDTH + POOLS * (MESSAGE + 2), HIDDEN) for n in range(ROUNDS)},
    **{f"back{n}": (HIDDEN, WIDTH) for n in range(ROUNDS)},
    "leave": (WIDTH, 4 + HEADS),
    "summary": (2 * WIDTH, WIDTH),
    "verdict": (WIDTH, 2 + SCALES),
    "spectrum_enter": (2 * HEADS + 7, SPECTRUM_WIDTH),
    "spectrum_conditions": (WIDTH, SPECTRUM_WIDTH),
    **{f"spectrum_think{n}": (5 * SPECTRUM_WIDTH, 2 * SPECTRUM_WIDTH) for n in range(SPECTRUM_ROUNDS)},
    **{f"spectrum_back{n}": (2 * SPECTRUM_WIDTH, SPECTRUM_WIDTH) for n in range(SPECTRUM_ROUNDS)},
    "spectrum_leave": (SPECTRUM_WIDTH, 1),
}
"""Each layer's inputs and outputs."""

_TINY = 1e-12


class Opinion(NamedTuple):
    """Arrays are [cell, 1], and levels are as in `Features`."""

    levels: Any
    """Each cell's own. Under a floor or clipping, it is the level before they act."""
    weights: Any
    quiet: Any
    """log2 of the odds that a cell lies on the quiet side of a step, as in a dimmed background."""
    uncertainty: Any
    """log2 of the error to expect in the map."""
    attention: Any
    summary: Any
    """One row for the whole volume, as are the rest."""
    noisy: Any
    """log2 of the odds that there is any noise."""
    grows: Any
    """log2 of the odds that it follows the intensity."""
    gains: Any
    """For `smooth_map`."""
    proposals: list[Any]
    """The levels of the earlier rounds."""


def opinion_on(ops: Arithmetic, lattice: Lattice, seen: Features) -> Opinion:
    state = ops.layer("enter", seen.values) + ops.layer("conditions", conditions(lattice))
    state = state + ops.layer("back", ops.rectified("think", state))
    pool, proposals = _pooling(ops, lattice, seen), []
    for n in range(ROUNDS):
        proposed = ops.layer(f"propose{n}", state)
        proposals.append(seen.roughness + proposed[:, :1])
        message = ops.join([proposals[-1], seen.brightness, proposed[:, 2:], seen.live])
        sums = pool(message * (_positive(ops, 2 * proposed[:, 1:2]) * seen.live))
        totals = ops.product(sums, _channel(MESSAGE - 1)) + _TINY
        means = (sums.reshape(-1, POOLS, MESSAGE) * (1 / totals)[..., None] - message[:, None]).reshape(
            sums.shape
        )
        apart = ops.bounded(means, 6)
        # Where noise follows the intensity, level and brightness depart from their surroundings' together.
        together = ops.product(apart, _channel(0)) * ops.product(apart, _channel(1))
        context = ops.join([state, apart, ops.bounded(ops.log2(totals) / 4, 4), ops.bounded(together, 2)])
        state = state + ops.layer(f"back{n}", ops.rectified(f"think{n}", context))
    found = ops.layer("leave", state)
    weights = _positive(ops, 2 * found[:, 1:2]) * seen.live
    summary = ops.rectified("summary", ops.join([_mean(state, weights), _mean(state, seen.live)]))
    verdict = ops.layer("verdict", summary)
    levels, quiet, uncertainty = (
        seen.roughness + found[:, :1],
        3 * found[:, 2:3] - 4,
        found[:, 3:4].clip(-4, 4) - 2,
    )
    noisy, grows, gains = 2 * verdict[:, :1], 2 * verdict[:, 1:2], _positive(ops, 2 * verdict[:, 2:] - 2)
    return Opinion(
        levels, weights, quiet, uncertainty, 2 * found[:, 4:], summary, noisy, grows, gains, proposals
    )


def sides_of_step(ops: Arithmetic, opinion: Opinion) -> Any:
    """For each cell, the chances that it lies on the loud side and on the quiet side."""
    loud = 1 / (1 + _positive(ops, opinion.quiet))
    return ops.join([loud, 1 - loud])


def spectrum_from(ops: Arithmetic, lattice: Lattice, seen: Features, opinion: Opinion, levels: Any) -> Any:
    """log2 of each frequency's variance, over the square of the map `levels`."""
    variances = ops.exp2(2 * levels.clip(-20, 20)) * seen.live
    around = ops.along(lattice.block_means, ops.join([variances, seen.live, opinion.attention * seen.live]))
    live = around[:, 1:2]
    shares = _positive(ops, around[:, 2:] / (live + _TINY)) * live**4
    shares = (shares / (shares.sum(0, keepdims=True) + _TINY)).T
    energies = (seen.blocks * (live / (around[:, :1] + _TINY))).clip(1e-5, 1e4)
    # Each is 0 for Gaussian noise of variance 1. The later ones are less moved by a few blocks with edges.
    pooled = [
        ops.log2(ops.product(shares, energies) + _TINY).T,
        2 * ops.log2(ops.product(shares, energies**0.5) + _TINY).T + 0.65,
        ops.product(shares[:1], ops.log2(energies)).T + 1.83,
    ]
    frequencies = np.asarray(np.indices(lattice.block).reshape(3, -1).T / lattice.block, np.float32)
    lowest = np.asarray(frequencies == 0, np.float32)
    not_mean = 1 - lowest.prod(axis=1, keepdims=True)
    measured = (ops.join(pooled) * ops.array(not_mean)).clip(-14, 14)
    state = ops.layer("spectrum_enter", ops.join([measured / 3, 3 * frequencies - 1.5, lowest]))
    state = state + ops.layer("spectrum_conditions", opinion.summary)
    near, whole = ([_neighbours(side, width) for side in lattice.block] for width in (0.9, 1e3))
    for n in range(SPECTRUM_ROUNDS):
        views = near, [whole[0], *near[1:]], [near[0], *whole[1:]]
        context = ops.join([state, *(ops.along(each, state) for each in views), state.mean(0, keepdims=True)])
        state = state + ops.layer(f"spectrum_back{n}", ops.rectified(f"spectrum_think{n}", context))
    return measured[:, :1] + 2 * ops.layer("spectrum_leave", state)


def _pooling(ops: Arithmetic, lattice: Lattice, seen: Features) -> Callable[[Any], Any]:
    """Gives the means over each cell's five surroundings, side by side."""
    near, wide = lattice.blur(1, not lattice.by_slice), lattice.blur(3)
    shades = (1 - abs(seen.shade - ops.array(np.arange(SHADES)))).clip(0)
    members = (shades / (shades.sum(0, keepdims=True) + 1)).T
    slices = np.repeat(np.eye(lattice.shape[0], dtype=np.float32), len(shades) // lattice.shape[0], axis=0)

    def pool(values: Any) -> Any:
        in_slice = values.reshape(lattice.shape[0], -1, values.shape[1]).mean(1)
        alike = ops.product(shades, ops.product(members, values))
        local = ops.along(near, values), ops.along(wide, values), ops.product(slices, in_slice)
        return ops.join([*local, alike, in_slice.mean(0, keepdims=True)])

    return pool


@functools.cache
def _channel(number: int) -> np.ndarray:
    """The matrix that picks it from each pool's message."""
    return np.eye(POOLS * MESSAGE, dtype=np.float32)[:, number::MESSAGE].copy()


@functools.cache
def _neighbours(side: int, width: float) -> np.ndarray:
    weights = np.exp(-0.5 * np.square(np.subtract.outer(*[np.arange(side)] * 2) / width))
    return np.asarray((weights / weights.sum(axis=1, keepdims=True)).round(6), np.float32)


def _positive(ops: Arithmetic, logs: Any) -> Any:
    """Smoothly bounded by 2 to the ±16."""
    return ops.exp2(logs / (1 + abs(logs) / 16))


def _mean(values: Any, weights: Any) -> Any:
    return (values * weights).sum(0, keepdims=True) / (weights.sum(0, keepdims=True) + _TINY)
