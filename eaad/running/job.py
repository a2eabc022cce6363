"""What the runner asks of a job and of its side outputs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Protocol

from eaad.errors import no_effect
from eaad.running.settings import Settings
from eaad.volumes.grids import grid_of
from eaad.volumes.sources import VolumeSource
from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Values
from eaad_filters.solver.method import Declaration
from eaad_filters.solver.run import Run, Watcher
from eaad_formats import Header

REPEAT, PHASE = "repeat", "phase"
"""The side inputs that must have as many frames as the input. Of the others, one frame may serve for
all."""


class Job(Protocol):
    @property
    def command(self) -> str: ...

    @property
    def method(self) -> Declaration: ...

    @property
    def bytes_per_voxel(self) -> int:
        """The most that its fields take at one time, beside the input."""

    @property
    def revision(self) -> int:
        """Rises when its results change. A checkpoint of another revision is started again."""

    def idle_options(self, grid: Grid) -> list[str]:
        """A warning for each given option that can have no effect."""

    def parameters(self, grid: Grid) -> dict[str, Any]:
        """The resolved parameters. It is called before any voxel is read, and raises for bad ones."""

    def perform(self, run: Run) -> dict[str, Any]:
        """Leave the result in `U`, and return what the report should say about this frame."""


def idle_options(jobs: Iterable[Job], header: Header, settings: Settings) -> list[str]:
    """A warning for each option that none of the jobs has a use for."""
    grid = grid_of(header, settings.ignore_spacing)
    idle = set.intersection(*(set(job.idle_options(grid)) for job in jobs))
    cubes = settings.ignore_spacing and grid == grid_of(header)
    return sorted(idle) + no_effect(ignore_spacing=cubes and "on voxels that are cubes")


def same_channel(header: Header, frames: Sequence[Values]) -> list[Values]:
    """Of what was found in the frames so far, that of the next frame's channel."""
    channels = channels_of(header)
    return [facts for facts, each in zip(frames, channels, strict=False) if each == channels[len(frames)]]


def channels_of(header: Header) -> list[int]:
    """The number of each frame's channel."""
    numbers, stride = [0] * header.frames, 1
    for axis, size in zip(header.series, header.shape[3:], strict=True):
        if axis.kind in ("channel", "rgb", "vector"):
            numbers = [number * size + frame // stride % size for frame, number in enumerate(numbers)]
        stride *= size
    return numbers


@dataclass(frozen=True)
class OutputContext:
    """What a side output is told before the first voxel is read."""

    header: Header
    """The input's."""
    output: Header
    parameters: dict[str, Any]
    settings: Settings
    resources: ExitStack
    """Closed when the run ends, however it ends."""
    attach: Callable[[str, VolumeSource], None]
    """Has every frame's scene hold another volume on the same grid, under this name and in its own type."""
    warnings: list[str]
    """The run's, to add to."""


class SideOutput(Watcher):
    """A watcher that writes something beside the output, such as a trace or a preview."""

    bytes_per_voxel = 0
    """What the fields that it adds or keeps alive take."""
    drawing_bytes = 0
    """What `close` takes, once the fields are gone. It may be set in `open`."""

    def open(self, context: OutputContext) -> None:
        """Check paths and options here, so that a mistake costs no work."""

    def close(self) -> None:
        """Write what is left to write, after the output."""
