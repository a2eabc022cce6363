"""Walks a block band by band and plane by plane, running each stage as soon as its inputs exist.

Staged fields live in rings of a few planes of one band, with mirrored borders, small enough to stay in
the processor's cache. So a sweep reads and writes main memory once, however many stages it has.
"""

from __future__ import annotations

import numpy as np

from eaad_filters.compiler.jit.kernel import kernel
from eaad_filters.compiler.jit.vectors import call_entry
from eaad_filters.compiler.jit.words import COLUMNS, FIRST_ROW, NUMBERS, PITCH, PLANE, PREFETCH, ROWS, SLOTS
from eaad_filters.core.grid import mirror

# Columns of the stage table. A stage runs LEAD planes ahead of the output, and on HALO more rows.
CODE, VALUES, LEAD, HALO, FIRST_SLOT, END_SLOT = range(6)
# Columns of the slot table.
FIELD, Z_OFFSET, IS_RESULT = range(3)
# Columns of the field table. A whole array has DEPTH 0, and as START the address of its plane 0.
START, DEPTH, PLANE_SIZE, ROW_HALO, COLUMN_HALO, ITEM_SIZE = range(6)


@kernel
def drive(
    stages: np.ndarray,
    slots: np.ndarray,
    fields: np.ndarray,
    rings: np.ndarray,
    rings_address: int,
    words: np.ndarray,
    nx: int,
    ny: int,
    nz: int,
    pitch: int,
    band: int,
    first: int,
    stop: int,
    bcc: int,
) -> None:
    words[COLUMNS] = nx
    words[PITCH] = pitch
    lead = 0
    for s in range(len(stages)):
        lead = max(lead, stages[s, LEAD])
    for band_number in range((ny + band - 1) // band):
        top = band_number * band
        bottom = min(top + band, ny)
        for front in range(first - 2 * lead, stop):
            words[PREFETCH] = rings_address
            for s in range(len(stages)):
                z = front + stages[s, LEAD]
                if z < max(first - stages[s, LEAD], 0) or z >= nz:
                    continue
                row = max(top - stages[s, HALO], 0)
                end_row = min(bottom + stages[s, HALO], ny)
                for k in range(stages[s, FIRST_SLOT], stages[s, END_SLOT]):
                    field = fields[slots[k, FIELD]]
                    if field[DEPTH] == 0:
                        address = field[START] + (z * ny + row) * nx * field[ITEM_SIZE]
                        if s == 0:
                            words[PREFETCH] = address + ny * nx * field[ITEM_SIZE]
                    else:
                        plane = mirror(z + slots[k, Z_OFFSET], nz, bcc, bcc)
                        shift = bcc & z & slots[k, Z_OFFSET]
                        place = _row_zero(field, plane, top, pitch) + (row + shift) * pitch + shift
                        address = rings_address + 4 * place
                    words[SLOTS + k - stages[s, FIRST_SLOT]] = address
                words[ROWS] = end_row - row
                words[FIRST_ROW] = row
                words[PLANE] = z
                words[NUMBERS] = stages[s, VALUES]
                call_entry(stages[s, CODE], words)
                for k in range(stages[s, FIRST_SLOT], stages[s, END_SLOT]):
                    field = fields[slots[k, FIELD]]
                    if slots[k, IS_RESULT] and field[DEPTH]:
                        # On BCC each mirror passes through the outermost sub-lattice on its side.
                        skips = bcc & ~z, bcc & z
                        origin = _row_zero(field, z, top, pitch)
                        _mirror_columns(
                            rings, origin + row * pitch, end_row - row, field[COLUMN_HALO], nx, pitch, skips
                        )
                        _mirror_rows(rings, origin, top, bottom, field, nx, ny, pitch, skips)


def _row_zero(field: np.ndarray, plane: int, top: int, pitch: int) -> int:
    """Where the volume's row 0 would start in the ring, given the band that the ring holds."""
    return field[START] + plane % field[DEPTH] * field[PLANE_SIZE] + (field[ROW_HALO] - top) * pitch


def _mirror_columns(
    rings: np.ndarray, start: int, rows: int, halo: int, nx: int, pitch: int, skips: tuple[int, int]
) -> None:
    for depth in range(halo):
        left = mirror(-1 - depth, nx, skips[0], skips[1])
        right = mirror(nx + depth, nx, skips[0], skips[1])
        for row in range(rows):
            at = start + row * pitch
            rings[np.uint64(at - 1 - depth)] = rings[np.uint64(at + left)]
            rings[np.uint64(at + nx + depth)] = rings[np.uint64(at + right)]


def _mirror_rows(
    rings: np.ndarray,
    origin: int,
    top: int,
    bottom: int,
    field: np.ndarray,
    nx: int,
    ny: int,
    pitch: int,
    skips: tuple[int, int],
) -> None:
    above = max(field[ROW_HALO] - top, 0)
    below = max(bottom + field[ROW_HALO] - ny, 0)
    for count in range(above + below):
        row = -1 - count if count < above else ny + count - above
        target = origin + row * pitch - field[COLUMN_HALO]
        source = origin + mirror(row, ny, skips[0], skips[1]) * pitch - field[COLUMN_HALO]
        for x in range(nx + 2 * field[COLUMN_HALO]):
            rings[np.uint64(target + x)] = rings[np.uint64(source + x)]
