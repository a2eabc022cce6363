"""What the runner asks of a job and of its observers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from eaad.running.settings import Settings
from eaad.volumes.casting import working_precision
from eaad.volumes.supplies import Supply
from eaad_filters.core.blocks import Operator
from eaad_filters.core.grid import Grid
from eaad_filters.solver.greyscale import INPUT, GreyScale
from eaad_filters.solver.scene import Scene
from eaad_filters.solver.watching import Watcher
from eaad_formats import Header


@dataclass
class Frame:
    """One 3D volume of the input, while it is filtered. The scene holds `INPUT`, `U` and perhaps `INSIDE`."""

    index: int
    scene: Scene
    scale: GreyScale
    progress: Callable[[float], None] = lambda fraction: None
    watchers: list[Watcher] = field(default_factory=list)
    """For the time loop; observers add to it."""

    def result(self, output_type: np.dtype) -> Operator:
        """The output as it would be now, before it is cast to its own type."""
        return self.scale.result(self.scene, working_precision(self.scene.dtype(INPUT), output_type))


class Job(Protocol):
    @property
    def command(self) -> str: ...

    @property
    def bytes_per_voxel(self) -> int:
        """The most that its fields take at one time, beside the input."""

    @property
    def whole_volume_bytes(self) -> int:
        """Bytes a voxel that it needs in memory at once; 0 if it works in slabs."""

    def parameters(self, grid: Grid) -> dict[str, Any]:
        """The resolved parameters. It is called before any voxel is read, and raises for bad ones."""

    def run(self, frame: Frame) -> dict[str, Any]:
        """Leave the result in `U`, and return what the report should say about this frame."""


@dataclass(frozen=True)
class Occasion:
    """What an observer is told before the first voxel is read."""

    name: str
    header: Header
    """The input's."""
    output: Header
    parameters: dict[str, Any]
    settings: Settings
    resources: ExitStack
    """Closed when the run ends, however it ends."""
    attach: Callable[[str, Supply], None]
    """Has every frame's scene hold another volume on the same grid, under this name and in its own type."""


class Observer:
    """Makes something beside the output, such as a trace or a preview. Override what is needed."""

    bytes_per_voxel = 0
    """What the fields that it adds or keeps alive take."""
    drawing_bytes = 0
    """What `finish` takes, once the fields are gone. It may be set in `begin`."""

    def begin(self, occasion: Occasion) -> None:
        """Check paths and options here, so that a mistake costs no work."""

    def frame_begins(self, frame: Frame) -> None:
        pass

    def frame_ends(self, frame: Frame) -> None:
        pass

    def finish(self) -> Iterator[str]:
        """Write what is left to write, after the output, and give any warnings."""
        return iter(())
