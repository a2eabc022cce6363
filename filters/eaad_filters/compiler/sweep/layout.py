"""Works out from the stages' offsets how far ahead each runs, and how large each ring must be."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from eaad_filters.compiler.expr import LANES
from eaad_filters.compiler.fields import Field, Stored
from eaad_filters.compiler.jit import tables as t
from eaad_filters.compiler.sweep.stages import Stage
from eaad_filters.core.grid import Grid

# The rings of one thread should stay in its level-2 cache, beside the rows that stream through.
_RING_BYTES = 900_000
_LEAST_BAND = 8


@dataclass(frozen=True)
class Layout:
    """The driver's tables, with the stages' addresses left open."""

    stages: np.ndarray
    slots: np.ndarray
    fields: np.ndarray
    arrays: list[tuple[bool, str, str]]
    """For each whole array: whether it is written, its name and its type."""
    pitch: int
    band: int
    ring_size: int
    reach: int


def lay_out(stages: list[Stage], grid: Grid) -> Layout:
    stage_table = np.zeros((len(stages), t.STAGE_COLUMNS), np.int64)
    # For each field: the lead and halo that its readers need, and the plane furthest behind that they read.
    lead: dict[Field | str, int] = defaultdict(int)
    rows: dict[Field | str, int] = defaultdict(int)
    columns: dict[Field | str, int] = defaultdict(int)
    trail: dict[Field | str, int] = {}
    for number, stage in reversed(list(enumerate(stages))):
        own_lead = max(lead[result] for result in stage.results)
        own_halo = max(rows[result] for result in stage.results)
        stage_table[number, [t.LEAD, t.HALO]] = own_lead, own_halo
        for result in stage.results:
            lead[result], rows[result] = own_lead, own_halo
        for source, (x, y, z) in stage.reach.items():
            lead[source] = max(lead[source], own_lead + z)
            rows[source] = max(rows[source], own_halo + y)
            columns[source] = max(columns[source], x)
            trail[source] = min(trail.get(source, own_lead - z), own_lead - z)

    nx, ny, nz = grid.shape
    ringed = [result for stage in stages[:-1] for result in stage.results]
    depth = {each: min(lead[each] - trail.get(each, lead[each]) + 1, nz) for each in ringed}
    pitch = _pitch(nx + 2 * max(columns.values(), default=0))
    halo_rows = max(rows.values())
    fitting = _RING_BYTES // (4 * pitch * max(sum(depth.values()), 1)) - 2 * halo_rows
    bands = -(-ny // max(fitting, _LEAST_BAND, 4 * halo_rows))
    band = -(-ny // bands)

    field_rows: list[list[int]] = []
    ring_size, ring_planes = pitch, 0  # room for the first row's left border
    for each in ringed:
        plane_size = (band + 2 * rows[each] + 1) * pitch
        field_rows.append([ring_size, depth[each], plane_size, rows[each], columns[each], 4, ring_planes])
        ring_size += depth[each] * plane_size
        ring_planes += depth[each]
    ring_numbers = {each: number for number, each in enumerate(ringed)}
    arrays: list[tuple[bool, str, str]] = []
    slot_rows: list[list[int]] = []
    for number, stage in enumerate(stages):
        end = len(slot_rows) + len(stage.slots)
        stage_table[number, t.FIRST_SLOT :] = len(slot_rows), end - len(stage.results), end, _kind(stage, nx)
        for what, z in stage.slots:
            if isinstance(what, str):
                dtype = next((each.dtype for each in stage.results if isinstance(each, Stored)), "float32")
                slot_rows.append([len(field_rows), 0, 0, 0])
                field_rows.append([len(arrays), 0, 0, 0, 0, np.dtype(dtype).itemsize, 0])
                arrays.append((what in stage.results, what, dtype))
            else:
                slot_rows.append([ring_numbers[what], z, *stage.reach.get(what, (0, 0))[:2]])
    slots, fields = np.array(slot_rows, np.int64), np.array(field_rows, np.int64)
    return Layout(stage_table, slots, fields, arrays, pitch, band, ring_size + pitch, max(lead.values()))


def _kind(stage: Stage, nx: int) -> int:
    operations = {op for op, _, _ in stage.instructions}
    if nx < LANES or "per_slice" in operations:
        return t.RUNS_IN_FULL
    return t.FETCHES if "fetch" in operations else t.IS_LOCAL


def _pitch(width: int) -> int:
    """Whole vectors; and no multiple of 1 KB, which would put neighbouring rows in the same cache sets."""
    pitch = -(-width // LANES) * LANES
    return pitch + LANES if pitch % 256 == 0 else pitch
