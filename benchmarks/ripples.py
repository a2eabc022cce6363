"""Whether any diffusion's default step makes noisy round shapes ripple, on any lattice, order or spacing.

A ripple flips its sign at every step, so its height is a quarter of the second difference of three steps in
a row. The table has the greatest over all voxels and shapes, in grey levels, after 25 and 100 steps.
"""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Iterator

import numpy as np

from benchmarks.common import print_table
from eaad_filters.core.grid import Grid
from eaad_filters.lattices.splines.spline import site_positions
from eaad_filters.methods.registry import find_method, method_names
from eaad_filters.solver.memory_scene import MemoryScene
from eaad_filters.solver.method import Method
from eaad_filters.solver.run import EveryStep, Run
from eaad_filters.solver.timeloop import evolve

STEPS = 25, 100
SPACINGS = (1.0, 1.0, 1.0), (1.0, 1.0, 2.0), (1.0, 1.3, 1.1)
VARIANTS = {
    "eaad": [{"order": 4}, {"eta": 0.3}, {"eta": 1}, {"rho": 0}, {"rho": 2}, {"lambda": 0}, {"guard": "off"}],
    "km": [{"order": 4}, {"eta": 1}],
    "mean-curvature": [{"order": 4}],
    "srad": [{"variant": "dpad"}],
}


def round_shapes(grid: Grid) -> Iterator[np.ndarray]:
    """A ball with a soft edge, a wide blob and a lattice of beads, each with noise."""
    sites = site_positions(grid, range(grid.shape[2])) * np.array(grid.spacing)
    sites /= 4 ** (1 / 3) if grid.lattice == "bcc" else 1
    sites -= sites.mean(axis=(0, 1, 2))
    radius, to_bead = (np.linalg.norm(each, axis=-1) for each in (sites, sites % 16 - 8))
    shapes = 1 / (1 + np.exp(radius - 12)), np.exp(-(radius**2) / 150), to_bead < 5.5
    for seed, shape in enumerate(shapes):
        yield (30 + 200 * shape + np.random.default_rng(seed).normal(0, 10, shape.shape)).astype(np.float32)


def ripples(method: Method, grid: Grid, given: dict, data: np.ndarray) -> list[float]:
    recent, heights = deque(maxlen=3), []

    def look(run: Run) -> None:
        recent.append(np.concatenate(list(run.scene.planes("u"))))
        if run.step in STEPS:
            heights.append(float(np.abs(recent[0] - 2 * recent[1] + recent[2]).max()) / 4)

    run = Run(MemoryScene(grid, u=data), watchers=[EveryStep(look)])
    evolve(run, method, method.resolve({**given, "iters": max(STEPS)}, grid))
    return heights


def main() -> None:
    rows = []
    for method in filter(lambda each: isinstance(each, Method), map(find_method, method_names())):
        for given, lattice in itertools.product([{}, *VARIANTS.get(method.name, [])], method.lattices):
            cells = []
            for spacing in SPACINGS:
                grid = Grid((40, 40, 40) if lattice == "cc" else (32, 32, 64), spacing, lattice)
                worst = np.max([ripples(method, grid, given, data) for data in round_shapes(grid)], axis=0)
                cells.append(", ".join(f"{each:.1f}" for each in worst))
            rows.append((method.name, " ".join(f"{k}={v}" for k, v in given.items()), lattice, *cells))
    spacings = (" × ".join(f"{step:g}" for step in each) for each in SPACINGS)
    print_table("The highest ripple after 25 and 100 steps", ("method", "with", "lattice", *spacings), rows)


if __name__ == "__main__":
    main()
