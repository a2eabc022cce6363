"""Saves what was removed."""

from __future__ import annotations

import numpy as np

from eaad.running.job import OutputContext, SideOutput
from eaad.side_outputs.side_volume import SideVolume
from eaad.volumes.files import retyped
from eaad.volumes.history import with_history
from eaad_filters.core.blocks import Block, Probe
from eaad_filters.solver.greyscale import INPUT, RESULT
from eaad_filters.solver.run import Run


class Residual(SideOutput):
    """The input minus the result before any rounding, as float32; 0 where the input is not finite."""

    def __init__(self, path: str) -> None:
        self._path = path

    def open(self, context: OutputContext) -> None:
        header = with_history(retyped(context.output, np.dtype("float32")), "denoise", {"output": "residual"})
        self._volume = SideVolume(self._path, header, context)
        self._output_type = context.output.dtype

    def ends(self, run: Run) -> None:
        def removed(block: Block, planes: range) -> np.ndarray:
            before, after = block[INPUT], block[RESULT]
            difference = np.zeros(after.shape, np.float32)
            with np.errstate(over="ignore"):  # The side volume tells of it.
                return np.subtract(before, after, out=difference, where=np.isfinite(before))

        self._volume.add_frame(run.scene.scan(Probe([INPUT, run.result(self._output_type)], removed)))
