"""The compiled part of the sliding DCT: all the blocks that start in one plane of a tile.

A vector holds `LANES` blocks that lie side by side in x, and moves down the rows. Each row is transformed
along x and z once, into a ring, and serves every block that covers it. Rings are never shifted: the
matrices are rotated instead. They are padded with zeros to `WIDEST`, so a block may have any smaller size.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from eaad_filters.compiler.expr import LANES, where
from eaad_filters.compiler.jit.kernel import fitted_kernel, kernel
from eaad_filters.compiler.jit.vectors import load, splat, store
from eaad_filters.methods.patches.matrices import WIDEST, pick, transform
from eaad_filters.noise.gaussian import decoded

ALONG_X, ALONG_Z, ALONG_Y = range(3)
"""Places in a stack of matrices. From `ALONG_Y` on come its rotations."""
NOISY, PILOT, REMOVED, SPECTRUM, HALFWAY = range(5)
"""The parts of the scratch array."""
PART = WIDEST * (WIDEST**2 + 1) * LANES
SCRATCH_SIZE = 5 * PART

_TINY = 1e-30


def _put(array: np.ndarray, at: int, step: int, values: Any, width: int) -> None:
    for k in range(width):
        store(array, at + k * step, pick(values, k))


def _add(array: np.ndarray, at: int, value: Any) -> None:
    store(array, at, load(array, at) + value)


def _enter_row(
    planes: np.ndarray, at: int, scratch: np.ndarray, slot: int, forward: np.ndarray, nx: int, width: int
) -> None:
    nz, halfway = planes.shape[0], HALFWAY * PART
    for z in range(nz):
        along_x = transform(planes, at + z * planes.shape[1] * planes.shape[2], 1, width, forward, ALONG_X)
        _put(scratch, halfway + z * width * LANES, LANES, along_x, width)
    for kx in range(nx):
        along_z = transform(scratch, halfway + kx * LANES, width * LANES, nz, forward, ALONG_Z)
        _put(scratch, slot + kx * LANES, nx * LANES, along_z, width)


def _shrink(
    scratch: np.ndarray,
    forward: np.ndarray,
    which: int,
    noise: np.ndarray,
    level: Any,
    guided: bool,
    width: int,
) -> Any:
    """Leave in `SPECTRUM` what is removed from the blocks, and return how much noise they keep."""
    step, kept = (width * width + 1) * LANES, splat(0.0)
    for line in range(noise.shape[0]):
        at, share = line * LANES, splat(0.0)
        noisy = transform(scratch, NOISY * PART + at, step, width, forward, which)
        if guided:
            pilot = transform(scratch, PILOT * PART + at, step, width, forward, which)
            for k in range(width):
                variance = level * noise[line, k, 0]
                loss = variance / (pick(pilot, k) * pick(pilot, k) + _TINY + variance)
                store(scratch, SPECTRUM * PART + at + k * step, pick(noisy, k) * loss)
                share += (1 - loss) * (1 - loss) * noise[line, k, 1]
        else:
            for k in range(width):
                small = pick(noisy, k) * pick(noisy, k) < level * noise[line, k, 0]
                store(scratch, SPECTRUM * PART + at + k * step, where(small, pick(noisy, k), 0))
                share = where(small, share, share + noise[line, k, 1])
        kept += share
    return kept


def _leave_row(
    sums: np.ndarray, at: int, scratch: np.ndarray, slot: int, inverse: np.ndarray, nx: int, width: int
) -> None:
    nz, halfway = sums.shape[0], HALFWAY * PART
    for kx in range(nx):
        along_z = transform(scratch, slot + kx * LANES, nx * LANES, nz, inverse, ALONG_Z)
        _put(scratch, halfway + kx * LANES, width * LANES, along_z, width)
    for z in range(nz):
        row = halfway + z * width * LANES
        _put(scratch, row, LANES, transform(scratch, row, LANES, nx, inverse, ALONG_X), width)
    # x outermost: a load that overlaps a recent store has to wait for it.
    for x in range(nx):
        for z in range(nz):
            value = load(scratch, halfway + (z * width + x) * LANES)
            _add(sums, at + z * sums.shape[1] * sums.shape[2] + x, value)
    for line in range(nx * nz):
        store(scratch, slot + line * LANES, 0)


def _slide(arrays: Any, nx: int, ny: int, guided: bool, width: int) -> None:
    noisy, pilot, codes, sums, weights, starts_x, starts_y, forward, inverse, noise, scratch = arrays
    step, pitch = (width * width + 1) * LANES, noisy.shape[2]
    strips = starts_x.shape[0] // LANES
    for strip in range(strips):
        x = (strips - 1 - strip) * LANES  # from the right, so that the sums' order holds at any width
        for y in range(1 - ny, starts_y.shape[0]):
            if y + ny - 1 < starts_y.shape[0]:
                for part in range(1 + guided):
                    slot = part * PART + (y + ny - 1) % ny * step
                    _enter_row(
                        pilot if part else noisy, (y + ny - 1) * pitch + x, scratch, slot, forward, nx, width
                    )
            if y < 0:
                continue
            if starts_y[y] > 0:
                which = ALONG_Y + y % ny
                level = decoded(load(codes, (y + ny // 2) * pitch + x + nx // 2), 2)
                weight = load(starts_x, x) / _shrink(scratch, forward, which, noise, level, guided, width)
                store(weights, y * pitch + x, weight)
                for line in range(noise.shape[0]):
                    removed = transform(scratch, SPECTRUM * PART + line * LANES, step, width, inverse, which)
                    for k in range(width):
                        _add(scratch, REMOVED * PART + line * LANES + k * step, pick(removed, k) * weight)
            _leave_row(sums, y * pitch + x, scratch, REMOVED * PART + y % ny * step, inverse, nx, width)


@fitted_kernel
def shrink_blocks(
    noisy: np.ndarray,
    pilot: np.ndarray,
    codes: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
    starts_x: np.ndarray,
    starts_y: np.ndarray,
    forward: np.ndarray,
    inverse: np.ndarray,
    noise: np.ndarray,
    scratch: np.ndarray,
    nx: int,
    ny: int,
    guided: int,
) -> None:
    """Add to the ring `sums` what is removed from each block, times the block's weight.

    That weight is put at the block's corner in `weights`. `starts_x` and `starts_y` are 1 where blocks start,
    and 0 in the other columns and rows. `noise` holds, for each pair of z and x frequencies and each y
    frequency, the energy that counts as noise and the variance relative to white noise. `codes` is the noise
    map in the blocks' middle plane.
    """
    arrays = noisy, pilot, codes, sums, weights, starts_x, starts_y, forward, inverse, noise, scratch
    if max(nx, ny, noisy.shape[0]) <= 4:  # a constant width lets the compiler unroll each copy
        _slide(arrays, nx, ny, guided > 0, 4)
    else:
        _slide(arrays, nx, ny, guided > 0, WIDEST)


@kernel
def spread_weights(weights: np.ndarray, totals: np.ndarray, windows: np.ndarray, nx: int, ny: int) -> None:
    """Add each block's weight, through its window, to the voxels that it covers in the ring `totals`.

    `weights` starts with `WIDEST` more rows of zeros, and is overwritten.
    """
    nz, rows, pitch = totals.shape
    vectors = rows * pitch // LANES
    for axis in range(2):
        size, step = (ny, pitch) if axis else (nx, 1)
        for vector in range(vectors):  # backwards, so that it can work in place
            at, total = (vectors - 1 - vector) * LANES, splat(0.0)
            for j in range(size):
                total += load(weights, at + (WIDEST * pitch - j * step)) * windows[axis, j]
            store(weights, at + WIDEST * pitch, total)
    for z in range(nz):
        for vector in range(vectors):
            weight = load(weights, vector * LANES + WIDEST * pitch) * windows[2, z]
            _add(totals, z * rows * pitch + vector * LANES, weight)
