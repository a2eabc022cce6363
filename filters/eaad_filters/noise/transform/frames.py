"""Brings the frames of a series to where they share one Gaussian noise, and back."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from eaad_filters.noise.model.shared import SeriesNoise
from eaad_filters.noise.model.stabiliser import Stabiliser

_MOST_SAMPLES = 2**20


def even_out(frames: np.ndarray, stabilisers: Sequence[Stabiliser | None], levels: np.ndarray | None) -> None:
    """Stabilises each frame that has a curve, and divides it by its level."""
    for frame, stabiliser in zip(frames, stabilisers, strict=False):
        if stabiliser:
            frame[:] = stabiliser.forward(frame)
    if levels is not None:
        frames /= levels.reshape(-1, 1, 1, 1)


@contextmanager
def evened(frames: np.ndarray, noise: SeriesNoise) -> Iterator[None]:
    """Within it, `noise.shared` describes every frame. Afterwards they are in grey levels again."""
    live, flat = noise.shared.live, frames.reshape(len(frames), -1)
    places = np.flatnonzero(live)[:: np.count_nonzero(live) * len(frames) // _MOST_SAMPLES | 1]
    before = flat[:, places]
    even_out(frames, noise.stabilisers, noise.levels)
    yield
    frames *= noise.levels.reshape(-1, 1, 1, 1)
    for stabiliser in {id(each): each for each in noise.stabilisers if each}.values():
        own = np.flatnonzero([each is stabiliser for each in noise.stabilisers])
        noisy, filtered = before[own].ravel(), flat[np.ix_(own, places)].ravel()
        backward = stabiliser.backward(
            noisy, filtered, float(np.std(stabiliser.forward(noisy) - filtered)) + 1e-3
        )
        for at in own:
            frames[at] = backward(frames[at])
