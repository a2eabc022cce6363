"""A glance at the middle of a few planes, for patterns that are plain enough to tell the user of."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from eaad_filters.noise.repair.patterns.centre import RingEvidence, centres
from eaad_filters.noise.repair.patterns.direction import StripeEvidence, directions
from eaad_filters.noise.repair.patterns.evidence import has_room, look, spread_planes
from eaad_filters.noise.repair.patterns.lines import Pair
from eaad_filters.noise.repair.patterns.removal import excess_on
from eaad_filters.noise.repair.patterns.ripple import calm_gradients, find_ripple
from eaad_filters.solver.scene import Scene

_PLANES = 2
_SIDE = 129
_RING_POWER = 4.0
_STRIPE_POWER = 2.0
_EXCESS = 3.3


def patterns_seen(scene: Scene) -> list[str]:
    """The values of `--remove` to suggest."""
    if not has_room(scene.grid):
        return []
    planes = look(scene, spread_planes(scene, _PLANES), _copies, _SIDE)
    # The rings of a scan over half a turn end in straight lines, which are no pattern of their own.
    return ["rings"] if _has_rings(planes) else ["stripes"] if _has_stripes(planes) else []


def _has_rings(planes: Sequence[Pair]) -> bool:
    found = centres([RingEvidence.of(*plane) for plane in planes], thorough=False)
    return all(
        power > _RING_POWER and excess_on(circles, *plane) > _EXCESS
        for plane, (circles, power) in zip(planes, found, strict=True)
    )


def _has_stripes(planes: Sequence[Pair]) -> bool:
    if find_ripple([calm_gradients(*plane) for plane in planes]):
        return True
    lines, power = next(directions([StripeEvidence.of(*plane) for plane in planes]))
    return power > _STRIPE_POWER and all(excess_on(lines, *plane) > _EXCESS for plane in planes)


def _copies(plane: np.ndarray, measured: np.ndarray) -> Pair:
    return plane.copy(), measured
