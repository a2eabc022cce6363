"""Saves the noise's standard deviation at each voxel."""

from __future__ import annotations

import numpy as np

from eaad.running.job import OutputContext, SideOutput
from eaad.side_outputs.side_volume import SideVolume
from eaad.volumes.files import retyped
from eaad.volumes.history import with_history
from eaad_filters.compiler.fields import INSIDE
from eaad_filters.core.blocks import Block, Probe
from eaad_filters.noise.transform.stabilising import DEVIATION
from eaad_filters.solver.run import Run


class SavedNoiseMap(SideOutput):
    """As float32 in the data's units; 0 where nothing was filtered. The job must keep `DEVIATION`."""

    def __init__(self, path: str) -> None:
        self._path = path

    def open(self, context: OutputContext) -> None:
        header = with_history(
            retyped(context.output, np.dtype("float32")), "denoise", {"output": "noise-map"}
        )
        self._volume = SideVolume(self._path, header, context)

    def ends(self, run: Run) -> None:
        def inside(block: Block, planes: range) -> np.ndarray:
            return block[DEVIATION.name] * block.fields.get(INSIDE.name, np.uint8(1))

        self._volume.add_frame(run.scene.scan(Probe([DEVIATION.name, *run.scene.inside], inside)))
        run.scene.drop(DEVIATION.name)
