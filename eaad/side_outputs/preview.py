"""A picture of the input, the result and what was removed."""

from __future__ import annotations

from eaad.pictures.figures import MATPLOTLIB_BYTES, check_picture, picture
from eaad.pictures.panel import Column, Panel
from eaad.pictures.sections import cut_sections
from eaad.running.job import OutputContext, SideOutput
from eaad.side_outputs.whereabouts import whereabouts
from eaad_filters.solver.greyscale import INPUT, RESULT
from eaad_filters.solver.run import Run

_BYTES_A_PIXEL = 110


class Preview(SideOutput):
    """Of a series it shows the first volume."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._columns: list[Column] = []

    def open(self, context: OutputContext) -> None:
        check_picture(self._path, context.settings.force)
        self._context = context
        nx, ny, nz = context.header.shape[:3]
        self.drawing_bytes = MATPLOTLIB_BYTES + _BYTES_A_PIXEL * (nx * ny + nx * nz + ny * nz)

    def ends(self, run: Run) -> None:
        if self._columns:
            return
        scene, header, at = run.scene, self._context.header, whereabouts(run.scene).middle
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
        with picture(self._path, self._context.settings.force, panel.size) as figure:
            panel.draw(figure)
