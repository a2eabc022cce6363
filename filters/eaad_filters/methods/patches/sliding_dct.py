"""Shrinks the DCT coefficients of overlapping blocks, and averages the blocks.

Only blocks that lie wholly within the volume are used, because mirrored noise is not independent.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from eaad_filters.calculus.cosines import dct_basis
from eaad_filters.compiler.expr import LANES
from eaad_filters.core.blocks import Block, Operator
from eaad_filters.core.grid import Grid
from eaad_filters.methods.patches import dct_kernel
from eaad_filters.methods.patches.dct_kernel import ALONG_X, ALONG_Y, ALONG_Z
from eaad_filters.methods.patches.matrices import WIDEST
from eaad_filters.methods.patches.tiles import Tile, filled, ring_shape, tiles
from eaad_filters.noise.model.gaussian import EVEN, MAP, GaussianNoise

_WARINESS = 0.11


@dataclass(frozen=True)
class Shrinkage:
    size: tuple[int, ...]
    """Of a block along x, y and z, up to `WIDEST`. A smaller volume cuts it down."""
    threshold: float
    """In deviations of the noise. Without a pilot, smaller coefficients are removed. With one, a coefficient
    is halved where the pilot's is this large."""
    taper: float = 0.0
    """The β of the Kaiser window through which blocks are averaged."""
    stride: int = 1
    """Blocks start in every column, but only in one row and one plane of this many, and in the outermost."""


def sliding_dct(
    grid: Grid, noise: GaussianNoise, shrinkage: Shrinkage, noisy: str, result: str, pilot: str | None = None
) -> Operator:
    """Hard thresholding of the field `noisy`, or Wiener filtering if there is a `pilot` estimate."""
    compute = _SlidingDct(grid, noise, shrinkage, (noisy, pilot) if pilot else (noisy,), result)
    work_bytes = 4 * (6 * math.prod(compute.ring_shape) + dct_kernel.SCRATCH_SIZE)
    return Operator(
        (*compute.reads, *noise.fields), {result: "float32"}, compute.size[2] - 1, compute, work_bytes
    )


class _SlidingDct:
    def __init__(
        self, grid: Grid, noise: GaussianNoise, shrinkage: Shrinkage, reads: tuple[str, ...], result: str
    ) -> None:
        self.grid, self.reads, self.result = grid, reads, result
        self.size = nx, ny, nz = tuple(map(min, shrinkage.size, grid.shape))
        self.stride_y, self.stride_z = (max(min(shrinkage.stride, size // 2), 1) for size in (ny, nz))
        self.ring_shape = ring_shape(grid, nz, 2 * (nx - 1) + WIDEST, 2 * (ny - 1))
        self.bases = [dct_basis(size) for size in self.size]
        self.windows = [np.kaiser(size, shrinkage.taper) for size in self.size]
        self.varies, width = noise.varies, 4 if max(self.size) <= 4 else WIDEST
        cubic, guided = min(self.size) == width, len(reads) > 1
        self.variant = {"width": width, "cubic": cubic, "guided": guided, "varies": self.varies}
        variance = noise.spectrum.of_block(self.size).transpose(0, 2, 1).reshape(-1, ny)
        # Where the noise gathers in few coefficients, each one that slips through costs more.
        wariness = 1 + _WARINESS * np.log(variance.clip(1))
        self.noise = np.zeros((nz * nx, WIDEST, 2), np.float32)
        self.noise[:, :ny, 0] = variance * (noise.level * shrinkage.threshold * wariness) ** 2
        self.noise[:, :ny, 1] = variance
        self.noise[0, 0, 0] = 0  # the mean is always kept, so that adding a constant changes nothing else

    def __call__(self, source: Block, target: Block) -> None:
        for tile in tiles(self.grid):
            self._filter_tile(source, target, tile)

    def _filter_tile(self, source: Block, target: Block, tile: Tile) -> None:
        nx, ny, nz = self.size
        box = tile.widened(nx - 1, ny - 1, self.grid)
        whole, inner = (each.counted_from(box.columns.start, box.rows.start) for each in (box, tile))
        inputs = [filled(self.ring_shape) for _ in self.reads]
        sums, totals = filled(self.ring_shape), filled(self.ring_shape)
        weights = filled((WIDEST + self.ring_shape[1], self.ring_shape[2]))
        codes = filled(self.ring_shape[1:], EVEN)
        scratch = filled((dct_kernel.SCRATCH_SIZE,))
        columns = len(box.columns) - nx + 1
        starts_x = (np.arange(math.ceil(columns / LANES) * LANES) < columns).astype(np.float32)
        forward, inverse, windows = self._matrices()
        first, last = max(target.planes.start - nz + 1, 0), self.grid.shape[2] - nz
        # Every plane receives its blocks in rising order of z, wherever the run of planes begins.
        for z in range(first, target.planes.stop):
            if z <= last:
                for new in range(z if z == first else z + nz - 1, z + nz):
                    for ring, name in zip(inputs, self.reads, strict=True):
                        whole.of(ring[new % nz])[:] = box.of(source.plane(name, new))
            if z == last or (z < last and z % self.stride_z == 0):
                self._rotate(2, z, forward[ALONG_Z], inverse[ALONG_Z])
                windows[2, :nz] = np.roll(self.windows[2], z)
                weights.fill(0)
                if self.varies:
                    whole.of(codes)[:] = box.of(source.plane(MAP.name, z + nz // 2))
                rings = inputs[0], inputs[-1], codes, sums, weights[WIDEST:]
                tables = starts_x, self._starts_y(box.rows, z), forward, inverse, self.noise
                dct_kernel.shrink_blocks(*rings, *tables, scratch, *self.size, **self.variant)
                dct_kernel.spread_weights(weights, totals, windows, nx, ny)
            if z in target.planes:
                noisy, removed, total = (inner.of(ring[z % nz]) for ring in (inputs[0], sums, totals))
                np.subtract(noisy, removed / total, out=tile.of(target.plane(self.result, z)))
            sums[z % nz] = totals[z % nz] = 0

    def _starts_y(self, rows: range, z: int) -> np.ndarray:
        y, last = np.arange(rows.start, rows.stop), self.grid.shape[1] - self.size[1]
        # Staggered from plane to plane, which hides the pattern.
        chosen = ((y + z // self.stride_z) % self.stride_y == 0) | (y == 0) | (y == last)
        return (chosen & (y + self.size[1] <= rows.stop)).astype(np.uint8)

    def _matrices(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        forward, inverse = np.zeros((2, ALONG_Y + WIDEST, WIDEST, WIDEST), np.float32)
        self._rotate(0, 0, forward[ALONG_X], inverse[ALONG_X])
        for turn in range(self.size[1]):
            self._rotate(1, turn, forward[ALONG_Y + turn], inverse[ALONG_Y + turn])
        windows = np.array([np.pad(window, (0, WIDEST - len(window))) for window in self.windows], np.float32)
        return forward, inverse, windows

    def _rotate(self, axis: int, turn: int, forward: np.ndarray, inverse: np.ndarray) -> None:
        """Fill in the matrices for a ring whose first sample is at `turn`."""
        size = self.size[axis]
        order = (np.arange(size) - turn) % size
        forward[:size, :size] = self.bases[axis][:, order].T
        inverse[:size, :size] = (self.bases[axis] * self.windows[axis])[:, order]
