"""Fills a scene in memory for each frame of some supplies."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from eaad.volumes.supplies import Supply, frames_of
from eaad_filters.core.grid import Grid
from eaad_filters.solver.memory_scene import MemoryScene


def memory_scenes(
    grid: Grid, supplies: Mapping[str, Supply], frames: int, threads: int
) -> Iterator[MemoryScene]:
    """Each scene holds one whole frame of every supply, under the supply's key."""
    feeds = {name: frames_of(supply, grid.shape[2], frames) for name, supply in supplies.items()}
    for _ in range(frames):
        yield MemoryScene(grid, threads, **{name: next(next(feed)) for name, feed in feeds.items()})
