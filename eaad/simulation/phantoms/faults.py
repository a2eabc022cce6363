"""Sinusoidal layers broken by faults, after the description of Terebes et al.'s test blocks."""

from __future__ import annotations

import numpy as np

from eaad.simulation.phantoms.sites import Sites

_FAULTS = 3


def faulted_blocks(sites: Sites, random: np.random.Generator) -> np.ndarray:
    """Within 0..255. Each block between faults has its own dip, period, amplitude and throw."""
    x, y, z = (each / sites.voxel for each in (sites.x, sites.y, sites.z))
    if not sites.half[2]:  # a single slice is an upright section
        y, z = z, y
    width = max(sites.half[:2]) / sites.voxel
    block = np.zeros(sites.shape, np.intp)
    first_strike = random.uniform(0, np.pi)
    for fault in range(_FAULTS):
        strike = first_strike + np.pi * (fault + random.uniform(-0.2, 0.2)) / _FAULTS
        lean, offset = random.uniform(-0.45, 0.45, 2)
        block = 2 * block + (x * np.cos(strike) + y * np.sin(strike) + lean * z > offset * width)

    def for_each_block(low: float, high: float) -> np.ndarray:
        return random.uniform(low, high, 2**_FAULTS)[block]

    depth = z + for_each_block(-0.3, 0.3) * x + for_each_block(-0.3, 0.3) * y
    for across in (x, y):
        depth += random.uniform(1, 3) * np.sin(
            2 * np.pi * (across / random.uniform(50, 90) + random.random())
        )
    cycles = depth / for_each_block(5, 10) + for_each_block(0, 1)
    return 127.5 + for_each_block(75, 125) * np.sin(2 * np.pi * cycles)
