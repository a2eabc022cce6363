"""Saves a field that a method works out once, such as its scales or orientations."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from eaad.errors import ParameterError, did_you_mean
from eaad.running.job import OutputContext, SideOutput
from eaad.side_outputs.side_volume import SideVolume
from eaad.volumes.files import retyped
from eaad_filters.solver.method import Declaration
from eaad_filters.solver.run import Run


class SavedMap(SideOutput):
    """It is written as float32 on the input's grid, with one map for each volume of a series."""

    def __init__(self, method: Declaration, name: str, path: str) -> None:
        if name not in method.maps:
            others = f" It has: {', '.join(method.maps)}" if method.maps else " It makes none."
            raise ParameterError(
                f"method {method.name!r} has no map {name!r}.{did_you_mean(name, method.maps)}{others}"
            )
        self._name, self._path = name, path

    def open(self, context: OutputContext) -> None:
        *earlier, line = context.output.history
        header = replace(context.output, history=(*earlier, f"{line} map={self._name}"))
        self._volume = SideVolume(self._path, retyped(header, np.dtype("float32")), context)

    def ends(self, run: Run) -> None:
        self._volume.add_frame(planes.astype(np.float32) for planes in run.scene.planes(self._name))
