"""The hooks through which a checkpoint saves and restores a run. This journal keeps nothing."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from eaad_filters.core.blocks import Operator
    from eaad_filters.solver.scene import Scene
    from eaad_filters.solver.watching import Run


class Journal:
    def apply(self, scene: Scene, operator: Operator, times: int) -> None:
        scene.compute(operator, times)

    def loop_begins(self, scene: Scene, run: Run) -> None:
        """It may move the run and the scene on to a later step."""

    def stepped(self, scene: Scene, run: Run) -> None:
        pass

    def loop_ends(self, scene: Scene, run: Run) -> None:
        pass
