"""Souza, Udupa and Madabhushi's (2005) residual noise and relative contrast of one labelled tissue.

Call `mark_zones` once on a scene, then `contrast(zone_sums(...))` as often as needed.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from eaad_filters.compiler.expr import total, where
from eaad_filters.compiler.fields import Stored
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.blocks import Block, Operator, Probe
from eaad_filters.core.grid import Grid, Offset, along
from eaad_filters.solver.greyscale import selected
from eaad_filters.solver.scene import Scene

ZONES = "zones"
_CORE, _INNER_RIM, _OUTER_RIM = 1, 2, 3
_MEMBER = Stored("member", "uint8")


class Spread(NamedTuple):
    voxels: int = 0
    mean: float = 0.0
    scatter: float = 0.0
    """The sum of squared differences from the mean."""

    @property
    def deviation(self) -> float:
        return math.sqrt(self.scatter / self.voxels) if self.voxels else math.nan

    def joined(self, other: Spread) -> Spread:
        voxels, gap = self.voxels + other.voxels, other.mean - self.mean
        share = other.voxels / max(voxels, 1)
        scatter = self.scatter + other.scatter + gap * gap * self.voxels * share
        return Spread(voxels, self.mean + gap * share, scatter)


ZoneSums = tuple[Spread, ...]
"""The tissue's core, its rim, and the rim around it."""


class Contrast(NamedTuple):
    residual_noise: float
    """The standard deviation within the tissue."""
    relative_contrast: float
    """Between the voxels just inside and just outside: |mean difference| / √(product of deviations)."""


def mark_zones(scene: Scene, labels: str, label: float) -> None:
    """Add the one-byte field `ZONES`, for the tissue where the field `labels` equals `label`."""
    offsets = _neighbours(scene.grid)
    members = total(_MEMBER[offset] for offset in offsets)
    inside, outside = where(members < len(offsets), _INNER_RIM, _CORE), where(members > 0, _OUTER_RIM, 0)
    zones = sweep(scene.grid, zones=where(_MEMBER.here > 0, inside, outside))

    def compute(block: Block, out: Block) -> None:
        member = Block(block.grid, block.planes, {_MEMBER.name: (block[labels] == label).view(np.uint8)})
        for z in out.planes:
            out.plane(ZONES, z)[:] = zones.evaluate(member, range(z, z + 1))[ZONES][0]

    scene.apply(Operator((labels,), {ZONES: "uint8"}, zones.reach, compute, zones.work_bytes))


def _neighbours(grid: Grid) -> list[Offset]:
    """The sites whose cells touch this one's."""
    steps = (-1, 1) if grid.lattice == "bcc" else (-1, 0, 1)
    around = [(x, y, z) for x, y, z in itertools.product(steps, repeat=3) if x or y or z]
    return around + [along(axis, step) for axis in range(3) for step in (-2, 2) if grid.lattice == "bcc"]


def zone_sums(scene: Scene, values: Operator, mask: str | None = None) -> ZoneSums:
    """Measure the one result of `values`, whose reach is 0, where it is finite and the mask is not zero."""

    def measure(block: Block, planes: range) -> ZoneSums:
        used = (block[ZONES] != 0) & selected(block[mask]) if mask else block[ZONES] != 0
        (found,) = (block[name] for name in values.writes)
        found, zones = found[used].astype(np.float64), block[ZONES][used]
        zones *= np.isfinite(found)
        parts = (found[zones == zone] for zone in (_CORE, _INNER_RIM, _OUTER_RIM))
        return tuple(
            Spread(len(part), float(part.mean()), float(part.var()) * len(part)) if len(part) else Spread()
            for part in parts
        )

    return join_zones(scene.scan(Probe([ZONES, values, *filter(None, [mask])], measure)))


def join_zones(parts: Iterable[ZoneSums]) -> ZoneSums:
    sums: ZoneSums = (Spread(),) * 3
    for part in parts:
        sums = tuple(map(Spread.joined, sums, part))
    return sums


def contrast(sums: ZoneSums) -> Contrast:
    """NaN where a zone is empty; the contrast of a noise-free step is infinite."""
    core, inner, outer = sums
    step, spread = abs(inner.mean - outer.mean), math.sqrt(inner.deviation * outer.deviation)
    return Contrast(core.joined(inner).deviation, step / spread if spread else math.inf if step else 0.0)
