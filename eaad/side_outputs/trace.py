"""Records Hossain and Möller's D(n) and S(n) after every step, and the scores against a reference."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from contextlib import ExitStack

from eaad.metrics.fidelity import METRICS, REFERENCE, Peak, fidelity, fidelity_sums
from eaad.pictures.curves import draw_trace, trace_size
from eaad.pictures.figures import MATPLOTLIB_BYTES, check_picture, picture
from eaad.running.job import OutputContext, SideOutput
from eaad.side_outputs.tables import write_csv
from eaad.volumes.sources import VolumeSource, planes_per_block
from eaad_filters.compiler.fields import INSIDE, Stored, U
from eaad_filters.solver.run import Run, distance_from, speed
from eaad_formats import atomic_path, check_path

_START = Stored("start")


class Trace(SideOutput):
    """`rows` has one row for the start and one for each step, for each volume of a series."""

    every = 1
    bytes_per_voxel = 8  # the start and the previous step

    def __init__(
        self,
        table: str | None = None,
        plot: str | None = None,
        open_reference: Callable[[ExitStack], VolumeSource] | None = None,
        masked: bool = False,
    ) -> None:
        """The reference is read twice. With `masked`, it is scored within the run's mask."""
        self._table, self._plot, self._open_reference, self._masked = table, plot, open_reference, masked
        self._peak: Peak | None = None
        self.rows: list[dict[str, float]] = []

    def open(self, context: OutputContext) -> None:
        self._context = context
        if self._table and self._table != "-":
            check_path(self._table, context.settings.force)
        if self._plot:
            self.drawing_bytes = MATPLOTLIB_BYTES
            check_picture(self._plot, context.settings.force)
        if self._open_reference:
            reference = self._open_reference(context.resources)
            context.attach(REFERENCE, reference)
            self._peak = Peak.of(reference.blocks(planes_per_block(reference.header)))

    def begins(self, run: Run) -> None:
        run.scene.alias(_START.name, U.name)

    def stepped(self, run: Run) -> None:
        scene = run.scene
        row = {"D": distance_from(scene, _START), "S": speed(run) if run.step else math.nan}
        if self._peak:
            result = run.result(self._context.output.dtype)
            mask = INSIDE.name if self._masked and INSIDE.name in scene else None
            row |= fidelity(fidelity_sums(scene, result, self._peak, mask), self._peak)
        for name, value in row.items():
            run.measured.setdefault(f"trace {name}", [])[run.step :] = [value]

    def ends(self, run: Run) -> None:
        run.scene.drop(_START.name)
        names = ("D", "S", *(METRICS if self._peak else ()))
        for step in range(run.step + 1):
            measured = {name: run.measured[f"trace {name}"][step] for name in names}
            time = round(step * run.values.get("dt", 1.0), 9)
            self.rows.append({"iteration": step, "time": time, **measured, "volume": run.frame})

    def close(self) -> None:
        force = self._context.settings.force
        if self._table == "-":
            write_csv(sys.stdout, self.rows)
        elif self._table:
            with atomic_path(self._table, force) as temporary, temporary.open("w", newline="") as file:
                write_csv(file, self.rows)
        if self._plot:
            with picture(self._plot, force, trace_size(self.rows)) as figure:
                draw_trace(figure, self.rows)
