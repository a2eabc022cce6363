"""A picture of the input, the result and what was removed."""

from __future__ import annotations

import numpy as np

from eaad.pictures.figures import MATPLOTLIB_BYTES, check_picture, picture
from eaad.pictures.panel import Column, Panel
from eaad.pictures.sections import cut_sections
from eaad.running.job import Occasion, SideOutput
from eaad_filters.compiler.fields import INSIDE
from eaad_filters.core.blocks import Block, Probe
from eaad_filters.solver.greyscale import INPUT, RESULT
from eaad_filters.solver.run import Run
from eaad_filters.solver.scene import Scene

_BYTES_A_PIXEL = 110


class Preview(SideOutput):
    """Of a series it shows the first volume."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._columns: list[Column] = []

    def open(self, occasion: Occasion) -> None:
        check_picture(self._path, occasion.settings.force)
        self._occasion = occasion
        nx, ny, nz = occasion.header.shape[:3]
        self.drawing_bytes = MATPLOTLIB_BYTES + _BYTES_A_PIXEL * (nx * ny + nx * nz + ny * nz)

    def ends(self, run: Run) -> None:
        if self._columns:
            return
        scene, header, at = run.scene, self._occasion.header, _middle_of_inside(run.scene)
        before = cut_sections(header, scene.planes(INPUT), at)
        after = cut_sections(header, scene.stream(run.result("float64"), RESULT), at)
        removed = [old.minus(new) for old, new in zip(before, after, strict=True)]
        which = f" (volume {run.frame})" if header.frames > 1 else ""
        self._columns = [
            Column(f"before{which}", before),
            Column("after", after),
            Column("removed", removed, signed=True),
        ]

    def close(self) -> None:
        panel = Panel(self._columns)
        with picture(self._path, self._occasion.settings.force, panel.size) as figure:
            panel.draw(figure)


def _middle_of_inside(scene: Scene) -> list[int] | None:
    """The median voxel of the mask, which may lie far from the volume's middle."""
    if INSIDE.name not in scene or not scene.voxels_inside:
        return None

    def count(block: Block, planes: range) -> list[np.ndarray]:
        return [block[INSIDE.name].sum(axis=others, dtype=np.int64) for others in ((0, 1), (0, 2), (1, 2))]

    x, y, z = zip(*scene.scan(Probe(scene.inside, count)), strict=True)
    totals = np.sum(x, axis=0), np.sum(y, axis=0), np.concatenate(z)
    return [int(np.searchsorted(np.cumsum(each), scene.voxels_inside / 2)) for each in totals]
