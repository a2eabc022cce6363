"""Saves the denoised phase of complex data."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from eaad.running.job import OutputContext, SideOutput
from eaad.side_outputs.side_volume import SideVolume
from eaad.volumes.files import retyped
from eaad.volumes.history import with_history
from eaad_filters.solver.run import Run
from eaad_filters.solver.scene import Scene


class SavedPhase(SideOutput):
    """As float32, in the units of the given phase, or else in radians."""

    planes: Callable[[Scene], Iterator[np.ndarray]]
    """The runner sets it."""

    def __init__(self, path: str) -> None:
        self._path = path

    def open(self, context: OutputContext) -> None:
        header = with_history(retyped(context.output, np.dtype("float32")), "denoise", {"output": "phase"})
        self._volume = SideVolume(self._path, header, context)

    def ends(self, run: Run) -> None:
        self._volume.add_frame(self.planes(run.scene))
