"""A camera's hot and dead pixels, which are the same in every frame and plane of a channel."""

from __future__ import annotations

import numpy as np

from eaad_filters.core.grid import Grid
from eaad_filters.methods.series.components import scene_of
from eaad_filters.noise.repair.hot_pixels import remove_hot_pixels
from eaad_filters.noise.sampling import spread

_PLANES = 16
_RING = np.delete(np.indices((3, 3)).reshape(2, -1, 1) - 1, 4, axis=1)


def fill_hot_pixels(frames: np.ndarray, chosen: np.ndarray, live: np.ndarray) -> np.ndarray:
    """In the frames with the `chosen` numbers, each takes its neighbours' median. Gives them as [y, x]."""
    # Planes from all over the series are searched as if they were one stack.
    z, at = np.divmod(spread(len(live) * len(chosen), _PLANES), len(chosen))
    stack = frames[chosen[at], z]
    scene = scene_of(stack, live[z], Grid(stack.shape[::-1]))
    before = scene.whole("u").copy()
    if not remove_hot_pixels(scene):
        return np.zeros(live.shape[1:], bool)
    hot = ((scene.whole("u") != before) & live[z]).any(axis=0)
    rows, columns = np.nonzero(hot)
    ring = (slice(None), rows + 1 + _RING[0], columns + 1 + _RING[1])
    for frame in (frames[each] for each in chosen):
        padded = np.pad(np.where(live, frame, np.nan), ((0, 0), (1, 1), (1, 1)), constant_values=np.nan)
        median = np.ma.median(np.ma.masked_invalid(padded[ring]), axis=1)
        frame[:, rows, columns] = np.where(np.ma.getmaskarray(median), frame[:, rows, columns], median)
    return hot
