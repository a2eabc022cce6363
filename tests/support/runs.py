"""A run whose scene and estimates stay open to inspection."""

import numpy as np

from eaad_filters.core.grid import Grid
from eaad_filters.methods.registry import find_method
from eaad_filters.solver.memory_scene import MemoryScene
from eaad_filters.solver.run import Run
from eaad_filters.solver.timeloop import evolve


def evolved(data, method, spacing=(1.0, 1.0, 1.0), threads=1, **given):
    """The scene and the run, with one grey level for each unit of the data [x, y, z]."""
    chosen, grid = find_method(method), Grid(data.shape, spacing)
    scene = MemoryScene(grid, threads, u=data.T.astype(np.float32))
    return scene, evolve(Run(scene), chosen, chosen.resolve(given, grid))
