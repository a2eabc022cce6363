"""The scenes whose operators and probes may run in other processes."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

from eaad_filters.solver.scene import Scene


class RemoteScene(Scene):
    def __getstate__(self) -> dict[str, Any]:
        """A probe that refers to its scene takes the scene's facts along, but no voxels and no client."""
        fields = {name: SimpleNamespace(dtype=self.dtype(name)) for name in self._fields}
        return {
            "grid": self.grid,
            "black": self.black,
            "voxels_inside": self.voxels_inside,
            "_fields": fields,
        }
