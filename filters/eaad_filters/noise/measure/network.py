"""The gauge: a small network that tells noise from structure, and reads its level and spectrum.

It sees only ratios, of energies and of heights above the darkest value, so scale and offset drop out.
Cells borrow from their neighbours and their brick as far as those look like pure noise, and from a summary of
the whole volume.
Arrays are [volume, brick, z, y, x, channel]. Training runs these same functions on PyTorch's tensors.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

FINE_BANDS, COARSE_BANDS = 40, 16
WIDTH, SHARED = 64, 32
"""A cell's channels, and how many of them its neighbours see."""
HEADS = 3
"""Ways of weighing the blocks that the spectrum is taken from."""
LAYERS = {
    "enter": (64, WIDTH),
    "about": (6, WIDTH),
    "dead": (1, WIDTH),
    "bright": (3, WIDTH),
    **{f"near{n}": (WIDTH + SHARED, WIDTH) for n in range(4)},
    **{f"far{n}": (SHARED, WIDTH) for n in range(4)},
    **{f"back{n}": (WIDTH, WIDTH) for n in range(4)},
    "guess": (WIDTH, 2),
    "summary0": (2 * WIDTH + 3, 2 * WIDTH),
    "summary1": (2 * WIDTH, WIDTH),
    "verdict": (2 * WIDTH, 2),
    "relative": (2, WIDTH),
    "relative_bright": (2, WIDTH),
    "leave": (WIDTH, 3 + HEADS),
    "spectrum_enter": (2 * HEADS + 7, SHARED),
    "spectrum_about": (WIDTH, SHARED),
    **{f"spectrum_near{n}": (3, 3, 3, SHARED, SHARED) for n in range(2)},
    **{f"spectrum_far{n}": (4 * SHARED, SHARED) for n in range(2)},
    **{f"spectrum_back{n}": (SHARED, SHARED) for n in range(2)},
    "spectrum_leave": (SHARED, 1),
}
"""The shape of each layer's weights."""

_BRICK, _VOLUME = (2, 3, 4), (1, 2, 3, 4)
_TINY = 1e-24
_MOST_CELLS = 2048
"""No volume of the training had more."""


class Network(Protocol):
    """The weights, and the operations that NumPy and PyTorch spell differently."""

    def layer(self, name: str, values: Any) -> Any: ...

    def bands(self, energies: Any, /) -> Any:
        """Weighted means of a cell's energies."""

    def log2(self, values: Any, /) -> Any: ...

    def exp2(self, values: Any, /) -> Any: ...

    def join(self, parts: Sequence[Any], /) -> Any:
        """Along the channels, broadcasting the other axes."""

    def box(self, values: Any, /) -> Any:
        """The sum over each cell's neighbours within its brick."""


class Glance(NamedTuple):
    """What the cells show before the whole volume is known. Levels are log2 of a standard deviation."""

    state: Any
    live: Any
    reference: Any
    level: Any
    trust: Any
    brightness: Any


class Summary(NamedTuple):
    state: Any
    level: Any
    noisy: Any
    """Above 0 if the volume more likely has noise than not."""
    brightness: Any
    """Of the cells that its level rests on."""


class Reading(NamedTuple):
    level: Any
    doubt: Any
    """log2 of the level's expected error."""
    attention: Any


def circumstances(shape: Sequence[int], spacing: Sequence[float]) -> list[float]:
    """For z, y and x: how thick the voxels are, and how thin the volume is."""
    pairs = (
        (math.log(min(step, 20)), math.log(8 / min(size, 8)))
        for size, step in zip(shape, spacing, strict=True)
    )
    return [value for pair in pairs for value in pair]


def glance(network: Network, energies: Any, heights: Any, live: Any, about: Any) -> Glance:
    """`heights` are the cells' means above the volume's darkest value."""
    logs = network.log2(network.bands(energies) + _TINY)
    own = logs[..., :FINE_BANDS].sum(-1, keepdims=True) / FINE_BANDS
    reference, brightness = _mean(own, live, _BRICK), network.log2(heights.clip(0) + network.exp2(own / 2))
    bases = network.join([own / 2 + 3, reference / 2 + 3, _mean(brightness, live, _BRICK)])
    state = network.layer("enter", (logs - reference).clip(-24, 24) * (live / 4))
    state = state + network.layer("dead", 1 - live) + network.layer("about", about)
    state = state + network.layer("bright", (brightness - bases).clip(-6, 6) * (live / 2))
    state = _mix(network, 1, _mix(network, 0, state))
    guess = network.layer("guess", state)
    trust = _weight(network, guess[..., 1:2]) * live
    return Glance(state, live, reference / 2, reference / 2 + guess[..., :1], trust, brightness)


def summarise(network: Network, seen: Glance) -> Summary:
    level = _mean(seen.level, seen.trust, _VOLUME)
    both = network.join([seen.state, abs(seen.level - level).clip(0, 4)])
    count = network.log2(seen.live.sum(_VOLUME, keepdims=True).clip(1, _MOST_CELLS)) / 4 - 2
    pooled = network.join([_mean(both, seen.trust, _VOLUME), _mean(both, seen.live, _VOLUME), count])
    hidden = network.layer("summary0", pooled).clip(0)
    verdict = network.layer("verdict", hidden)
    brightness = _mean(seen.brightness, seen.trust, _VOLUME)
    return Summary(network.layer("summary1", hidden), level + verdict[..., 1:2], verdict[..., :1], brightness)


def read(network: Network, seen: Glance, summary: Summary) -> Reading:
    relative = network.join([seen.level - summary.level, seen.reference - summary.level]).clip(-6, 6)
    state = seen.state + summary.state + network.layer("relative", relative * seen.live)
    brighter = (seen.brightness - network.join([summary.brightness, summary.level + 3])).clip(-6, 6)
    state = state + network.layer("relative_bright", brighter * (seen.live / 2))
    found = network.layer("leave", _mix(network, 3, _mix(network, 2, state)))
    own, odds = seen.level + found[..., :1], _weight(network, found[..., 1:2] - 2)
    level = (own + odds * summary.level) / (1 + odds)
    return Reading(
        level, found[..., 2:3].clip(-4, 4) - 2, _weight(network, found[..., 3 : 3 + HEADS]) * seen.live
    )


def read_spectrum(network: Network, energies: Any, attention: Any, summary: Summary, frequencies: Any) -> Any:
    """log2 of each coefficient's variance [volume, z, y, x], relative to the cells' levels.

    `energies` is [volume, block, coefficient], over the square of the block's level; `attention` is
    [volume, block, head]; and `frequencies` is [z, y, x, axis], from 0 to 1.
    """
    shares = attention / (attention.sum(1, keepdims=True) + _TINY)
    energies = energies.clip(1e-5, 1e4)

    def pooled(values: Any, heads: int) -> Any:
        return network.join([(values * shares[..., n : n + 1]).sum(1)[..., None] for n in range(heads)])

    # Each is 0 for Gaussian noise of variance 1. The later ones are less moved by a few blocks with edges.
    means, roots, logs = (
        pooled(energies, HEADS),
        pooled(energies**0.5, HEADS),
        pooled(network.log2(energies), 1),
    )
    seen = network.join([network.log2(means + _TINY), 2 * network.log2(roots + _TINY) + 0.65, logs + 1.83])
    lowest = (frequencies == 0) * (1 + 0 * frequencies)
    seen = seen.reshape(-1, *frequencies.shape[:3], 2 * HEADS + 1).clip(-14, 14)
    seen = seen * (1 - lowest[..., :1] * lowest[..., 1:2] * lowest[..., 2:])  # the mean is not seen
    state = network.layer("spectrum_enter", network.join([seen / 3, 3 * frequencies - 1.5, lowest]))
    state = state + network.layer("spectrum_about", summary.state[:, 0])
    for n in range(2):
        lines = network.join(
            [state.mean(axes, keepdims=True) for axes in ((1, 2), (1, 3), (2, 3), (1, 2, 3))]
        )
        hidden = network.layer(f"spectrum_near{n}", state) + network.layer(f"spectrum_far{n}", lines)
        state = state + network.layer(f"spectrum_back{n}", hidden.clip(0))
    return seen[..., HEADS] + 2 * network.layer("spectrum_leave", state)[..., 0]


def _mix(network: Network, number: int, state: Any) -> Any:
    shared, gates = state[..., -SHARED:], _weight(network, 3 * state[..., 2 * number : 2 * number + 2])
    near = network.box(shared * gates[..., :1]) / network.box(gates[..., :1])
    hidden = network.layer(f"near{number}", network.join([state, near]))
    hidden = hidden + network.layer(f"far{number}", _mean(shared, gates[..., 1:], _BRICK))
    return state + network.layer(f"back{number}", hidden.clip(0))


def _weight(network: Network, logits: Any) -> Any:
    """Positive, and smoothly bounded by 2 to the ±16."""
    return network.exp2(logits / (1 + abs(logits) / 16))


def _mean(values: Any, weights: Any, axes: tuple[int, ...]) -> Any:
    return (values * weights).sum(axes, keepdims=True) / (weights.sum(axes, keepdims=True) + _TINY)
