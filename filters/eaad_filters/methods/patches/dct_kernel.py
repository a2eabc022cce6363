"""The compiled part of the sliding DCT: all the blocks that start in one plane of a tile.

A vector holds blocks that lie side by side in x, and moves down the rows. Each row is transformed along x
and z once, into a ring, and serves every block that covers it. Rings are never shifted: the matrices are
rotated instead. They are padded with zeros to `WIDEST`, so a block may have any smaller size.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from eaad_filters.compiler.expr import LANES, Expr, Operand, where
from eaad_filters.compiler.jit.routine import routine
from eaad_filters.methods.patches.matrices import WIDEST, transform
from eaad_filters.noise.model.gaussian import decoded

if TYPE_CHECKING:
    from eaad_filters.compiler.jit.body import Array, Body
    from eaad_filters.compiler.jit.control import Whole, Word

ALONG_X, ALONG_Z, ALONG_Y = range(3)
"""Places in a stack of matrices. From `ALONG_Y` on come its rotations."""
NOISY, PILOT, REMOVED, SPECTRUM, HALFWAY = range(5)
"""The parts of the scratch array."""
SCRATCH_SIZE = 5 * WIDEST * (WIDEST**2 + 1) * LANES

_TINY = 1e-30
_ROWS_AHEAD = 2
"""No processor foresees so many walks down a column."""


def _turn(code: Body, width: int) -> int:
    """The distance between the rows of a ring. An odd count of vectors spreads them over the cache's sets."""
    return (width * width + 1) * code.lanes


def _in_groups(code: Body, count: Whole) -> Iterator[list[Whole]]:
    """Lines in pairs, if they are known to divide evenly. A pair shares each load of a matrix."""
    size = 2 if isinstance(count, int) else 1
    for first in code.loop(0, count, size):
        yield [first + line for line in range(size)]


def _transformed(
    lines: list[Array], step: Whole, count: Whole, matrix: Array, width: int, second_first: bool = False
) -> Iterator[tuple[int, Whole, Expr]]:
    """Each line's number, with each column's and its result. No more than `WIDEST` sums run at once."""
    columns = min(WIDEST // len(lines), width)
    for first in matrix.code.loop(0, width, columns) if columns < width else [0]:
        for n, sums in enumerate(transform(lines, step, count, matrix.after(first), columns, second_first)):
            for k, value in enumerate(sums):
                yield n, first + k, value


def _prefetch(row: Array) -> None:
    """The blocks of a vector reach into the next one."""
    for part in (0, row.code.lanes):
        row.prefetch(row.shape[2] * _ROWS_AHEAD + part)


def _enter_row(
    row: Array, plane: Word, slot: Array, halfway: Array, forward: Array, nx: Whole, nz: Whole, width: int
) -> None:
    code, lanes = row.code, row.code.lanes
    for zs in _in_groups(code, nz):
        lines = [row.after(z * plane) for z in zs]
        for line in lines:
            _prefetch(line)
        for n, kx, value in _transformed(lines, 1, width, forward, width, second_first=True):
            halfway.store((zs[n] * width + kx) * lanes, value)
    for kxs in _in_groups(code, nx):
        lines = [halfway.after(kx * lanes) for kx in kxs]
        for n, kz, value in _transformed(lines, width * lanes, nz, forward.after(ALONG_Z * WIDEST**2), width):
            slot.store((nx * kz + kxs[n]) * lanes, value)


def _shrink(
    parts: list[Array], matrix: Array, noise: Array, level: Operand, count: Whole, guided: bool, width: int
) -> Expr:
    """Leave in `SPECTRUM` what is removed from the blocks, and return how much noise they keep."""
    code, lanes, kept = noise.code, noise.code.lanes, noise.code.running(0)

    def along_y(part: int, lines: list[Whole]) -> Iterator[tuple[int, Whole, Expr]]:
        starts = [parts[part].after(line * lanes) for line in lines]
        return _transformed(starts, _turn(code, width), width, matrix, width, second_first=True)

    for lines in _in_groups(code, count):
        spectra = [parts[SPECTRUM].after(line * width * lanes) for line in lines]
        shares = [code.running(0) for _ in lines]
        for n, k, value in along_y(PILOT if guided else NOISY, lines):
            expected = noise.after((lines[n] * WIDEST + k) * 2)
            variance, relative = code.hold(expected.spread(0) * level), expected.spread(1)
            if guided:
                loss = code.hold(variance / (value * value + _TINY + variance))
                spectra[n].store(k * lanes, loss)
                shares[n].add((1 - loss) * (1 - loss) * relative)
            else:
                small = value * value < variance
                spectra[n].store(k * lanes, where(small, value, 0))
                shares[n].add(where(small, 0, relative))
        for share in shares:
            kept.add(share.get())
        # The pilot's and the noisy coefficients together would overflow the registers.
        for n, k, value in along_y(NOISY, lines) if guided else ():
            spectra[n].store(k * lanes, value * spectra[n].load(k * lanes))
    return kept.get()


def _gather(parts: list[Array], matrix: Array, weight: Expr, count: Whole, width: int) -> None:
    """Add what is removed from the blocks to the ring of rows."""
    code, lanes = matrix.code, matrix.code.lanes
    for lines in _in_groups(code, count):
        spectra = [parts[SPECTRUM].after(line * width * lanes) for line in lines]
        for n, k, value in _transformed(spectra, lanes, width, matrix, width, second_first=True):
            parts[REMOVED].add(lines[n] * lanes + k * _turn(code, width), value * weight)


def _leave_row(
    row: Array, plane: Word, slot: Array, parts: list[Array], inverse: Array, nx: Whole, nz: Whole, width: int
) -> None:
    code, lanes, halfway, voxels = row.code, row.code.lanes, parts[HALFWAY], parts[SPECTRUM]
    for kxs in _in_groups(code, nx):
        lines = [slot.after(kx * lanes) for kx in kxs]
        for n, z, value in _transformed(lines, nx * lanes, nz, inverse.after(ALONG_Z * WIDEST**2), width):
            halfway.store((z * width + kxs[n]) * lanes, value)
        for kz in code.unrolled(0, nz):
            for line in lines:
                line.store(nx * kz * lanes, 0)
    for zs in _in_groups(code, nz):
        for z in zs:
            _prefetch(row.after(z * plane))
        lines = [halfway.after(z * width * lanes) for z in zs]
        for n, x, value in _transformed(lines, lanes, nx, inverse, width):
            voxels.store((zs[n] * width + x) * lanes, value)
    # x outermost: a load that overlaps a recent store has to wait for it.
    for column in code.loop(0, nx):
        for z in code.unrolled(0, nz):
            row.add(z * plane + column, voxels.load((z * width + column) * lanes))


@routine
def shrink_blocks(
    code: Body,
    noisy: Array,
    pilot: Array,
    codes: Array,
    sums: Array,
    weights: Array,
    starts_x: Array,
    starts_y: Array,
    forward: Array,
    inverse: Array,
    noise: Array,
    scratch: Array,
    *sides: Whole,
    width: int,
    cubic: bool,
    guided: bool,
    varies: bool,
) -> None:
    """Add to the ring `sums` what is removed from each block, times the block's weight.

    That weight is put at the block's corner in `weights`. `starts_x` and `starts_y` are 1 where blocks start,
    and 0 in the other columns and rows. `noise` holds, for each pair of z and x frequencies and each y
    frequency, the energy that counts as noise and the variance relative to white noise. `codes` is the noise
    map in the blocks' middle plane. No side of a block is over `width`; if it is `cubic`, none is less.
    """
    nx, ny, nz = (width,) * 3 if cubic else sides
    turn, rows, pitch, plane = (
        _turn(code, width),
        starts_y.shape[0],
        noisy.shape[2],
        noisy.shape[1] * noisy.shape[2],
    )
    parts = [scratch.after(part * width * turn) for part in range(HALFWAY + 1)]
    for done in code.loop(0, starts_x.shape[0], code.lanes):
        x = (
            starts_x.shape[0] - code.lanes - done
        )  # from the right, so that the sums' order holds at any width
        for y in code.loop(1 - ny, rows):
            newest = y + ny - 1
            with code.when(newest < rows):
                for part in code.loop(NOISY, NOISY + 1 + guided):
                    row = noisy.unless(part, pilot).after(newest * pitch + x)
                    slot = scratch.after((part * width + newest % ny) * turn)
                    _enter_row(row, plane, slot, parts[HALFWAY], forward, nx, nz, width)
            with code.when(y >= 0):
                at, phase = y * pitch + x, y % ny
                with code.when(starts_y[y]):
                    matrix = (phase + ALONG_Y) * WIDEST**2
                    level = code.hold(decoded(codes.load(at + ny // 2 * pitch + nx // 2), 2)) if varies else 1
                    kept = _shrink(parts, forward.after(matrix), noise, level, nx * nz, guided, width)
                    weights.store(at, weight := code.hold(starts_x.load(x) / kept))
                    _gather(parts, inverse.after(matrix), weight, nx * nz, width)
                slot = parts[REMOVED].after(phase * turn)
                _leave_row(sums.after(at), plane, slot, parts, inverse, nx, nz, width)


@routine
def spread_weights(code: Body, weights: Array, totals: Array, windows: Array, nx: Word, ny: Word) -> None:
    """Add each block's weight, through its window, to the voxels that it covers in the ring `totals`.

    `weights` starts with `WIDEST` more rows of zeros, and is overwritten.
    """
    nz, rows, pitch = totals.shape
    size, own, parts = rows * pitch, weights.after(WIDEST * pitch), range(0, LANES, code.lanes)
    for axis, side in enumerate((nx, ny)):
        step = pitch if axis else 1
        for done in code.loop(0, size, LANES):  # backwards, so that it can work in place
            here, sums = own.after(size - LANES - done), [code.running(0) for _ in parts]
            for j in code.loop(0, side):
                for part, total in zip(parts, sums, strict=True):
                    total.add(here.load(part - j * step) * windows.spread(axis * WIDEST + j))
            for part, total in zip(parts, sums, strict=True):
                here.store(part, total.get())
    for z in code.loop(0, nz):
        layer, window = totals.after(z * size), windows.spread(2 * WIDEST + z)
        for at in code.loop(0, size, code.lanes):
            layer.add(at, own.load(at) * window)
