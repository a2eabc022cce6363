"""Where a phantom is sampled, and the solids that phantoms are made of."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Sites:
    """Some planes' sites, in cells from the volume's centre. `x`, `y` and `z` broadcast to [z, y, x]."""

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    half: np.ndarray
    """From the centre to the outermost sites along x, y and z."""
    voxel: float
    """The side of a cube with one site's volume."""

    @classmethod
    def of(cls, shape: tuple[int, ...], lattice: str, planes: range) -> Sites:
        nx, ny, nz = shape
        bcc = lattice == "bcc"
        k = np.array(planes, float)[:, None, None]
        shift, overhang = (k % 2 / 2, 0.5 * (nz > 1)) if bcc else (np.zeros((1, 1, 1)), 0.0)
        z_step = 0.5 if bcc else 1.0
        half = np.array([nx - 1 + overhang, ny - 1 + overhang, (nz - 1) * z_step]) / 2
        x, y = np.arange(nx) + shift - half[0], np.arange(ny)[:, None] + shift - half[1]
        x, y = (np.broadcast_to(each, (len(planes), *each.shape[1:])) for each in (x, y))
        return cls(x, y, k * z_step - half[2], half, z_step ** (1 / 3))

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.x.shape, self.y.shape, self.z.shape)

    @property
    def size(self) -> float:
        """The length that solids scale with: half the shortest side, leaving out sides of one voxel."""
        return float(min(self.half[self.half > 0], default=1.0))

    def within(self, low: np.ndarray, high: np.ndarray) -> tuple[tuple[slice, ...], Sites]:
        """The sites in and just around a box, and their place in the array."""
        lines = self.x[0, 0], self.y[0, :, 0], self.z[:, 0, 0]
        x, y, z = (
            slice(*np.searchsorted(line, (a - 1, b + 1))) for line, a, b in zip(lines, low, high, strict=True)
        )
        return (z, y, x), replace(self, x=self.x[z, :, x], y=self.y[z, y], z=self.z[z])

    def covered(self, depth: np.ndarray) -> np.ndarray:
        """From 0 outside a solid to 1 inside, by the depth below its surface, over 1.5 voxels."""
        share = np.clip(depth / (1.5 * self.voxel) + 0.5, 0, 1)
        return share * share * (3 - 2 * share)


def add_tube(cover: np.ndarray, sites: Sites, start: np.ndarray, end: np.ndarray, radius: float) -> None:
    """A tube with round ends; a ball if they coincide."""
    place, near = sites.within(np.minimum(start, end) - radius - 1, np.maximum(start, end) + radius + 1)
    if not cover[place].size:
        return
    x, y, z = near.x - start[0], near.y - start[1], near.z - start[2]
    a, b, c = end - start
    along = np.clip((x * a + y * b + z * c) / max(a * a + b * b + c * c, 1e-12), 0, 1)
    distance = np.sqrt((x - along * a) ** 2 + (y - along * b) ** 2 + (z - along * c) ** 2)
    np.maximum(cover[place], sites.covered(radius - distance), out=cover[place])
