"""Emits the code that walks a block band by band and plane by plane, running each stage of a sweep as soon
as its inputs exist.

Staged fields live in rings of a few planes of one band, with mirrored borders, small enough to stay in
the processor's cache. So a sweep reads and writes main memory once, however many stages it has.

Each plane of a ring has a box, outside of which it is constant. A stage runs only where it reaches into its
inputs' boxes, and on one voxel beyond, whose result is copied to the rest. No byte changes by that.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from eaad_filters.compiler.jit import tables as t
from eaad_filters.compiler.jit.control import Code, Table, Word
from eaad_filters.compiler.jit.instructions import ENTRY, WORD
from eaad_filters.compiler.jit.planes import Box, Hull, Plane, mirrored


def emit_driver(builder: Any, lanes: int) -> None:
    _Driver(Code(builder), lanes).walk()


class _Driver:
    def __init__(self, code: Code, lanes: int) -> None:
        self.code, self.lanes = code, lanes
        self.given = given = [code.arguments[place].get() for place in range(t.ARRAYS)]
        self.nx, self.ny, self.nz, self.pitch, self.bcc = (
            given[at] for at in (t.NX, t.NY, t.NZ, t.RING_PITCH, t.IS_BCC)
        )
        self.slots, self.fields = (
            Table(given[t.SLOT_TABLE], t.SLOT_COLUMNS),
            Table(given[t.FIELDS], t.FIELD_COLUMNS),
        )
        self.words, self.boxes = Table(given[t.WORDS]), Table(given[t.BOXES], t.BOX_COLUMNS)
        self.held = Table(given[t.HELD])
        """For each slot, the row in `boxes` of the plane that it holds now."""

    def walk(self) -> None:
        code, given, words = self.code, self.given, self.words
        words[t.WIDTH].set(self.nx)
        words[t.PITCH].set(self.pitch)
        words[t.PREFETCH].set(given[t.RINGS])
        with (
            code.each(0, self.ny, given[t.BAND]) as top,
            code.each(given[t.FIRST] - given[t.GREATEST_LEAD] * 2, given[t.STOP]) as front,
            code.each(0, given[t.STAGE_COUNT]) as number,
        ):
            self.stage = stage = Table(given[t.STAGES], t.STAGE_COLUMNS).row(number)
            z, bottom = front + stage[t.LEAD], code.least(top + given[t.BAND], self.ny)
            with code.when((z >= code.most(given[t.FIRST] - stage[t.LEAD], 0)) & (z < self.nz)):
                rows = code.most(top - stage[t.HALO], 0), code.least(bottom + stage[t.HALO], self.ny)
                self.whole = Box(Word(code, WORD(0)), self.nx, *rows)
                self._place_slots(z, top, number.equals(0))
                self._finish_rings(self._run_stage(top), z, top, bottom)

    def _place_slots(self, z: Word, top: Word, prefetches: Word) -> None:
        code, words = self.code, self.words
        words[t.PLANE].set(z)
        words[t.NUMBERS].set(self.stage[t.VALUES])
        with self._each_slot(t.FIRST_SLOT, t.END_SLOT) as (k, field, address):
            with code.when(field[t.DEPTH].equals(0)):
                size = self.ny * self.nx * field[t.ITEM_SIZE]
                address.set(code.arguments[field[t.START] + t.ARRAYS] + z * size)
                words[t.PREFETCH].set(code.choose(prefetches, address + size, words[t.PREFETCH]))
            with code.when(field[t.DEPTH]):
                offset = self.slots.row(k)[t.Z_OFFSET]
                plane = mirrored(z + offset, self.nz, self.bcc, self.bcc) % field[t.DEPTH]
                shift = self.bcc & z & offset
                place = plane * field[t.PLANE_SIZE] + (field[t.ROW_HALO] - top + shift) * self.pitch + shift
                address.set(self.given[t.RINGS] + (field[t.START] + place) * 4)
                self.held[k].set(field[t.FIRST_BOX] + plane)

    def _run_stage(self, top: Word) -> Box:
        """Gives the box outside of which its results are constant."""
        code, whole, lanes, box = self.code, self.whole, self.lanes, self._reached()
        computed = box._replace(left=box.left & -lanes, right=(box.right + (lanes - 1)) & -lanes)
        fills, first_is_outside = computed.falls_short_of(whole), (box.left > 0) | (box.top > whole.top)
        x = code.choose(first_is_outside, 0, whole.right - 1)
        y = code.choose(first_is_outside, whole.top, whole.bottom - 1)
        with code.when(fills):
            self._call(Box(x & -lanes, x + 1, y, y + 1))
        with self._each_slot(t.FIRST_RESULT, t.END_SLOT) as (k, field, address):
            plane, stale, is_stale = self._plane(field, address), Hull(code), code.variable(1)
            with code.when(field[t.DEPTH]):
                # Where a ring's plane was filled before, in this band and to this level, it is right already.
                last = self.boxes.row(self.held[k])
                mark = code.choose(fills, plane.bits(x, y) + (top + 1) * 2**32, 0)
                is_stale.set(last[t.MARK].equals(mark) ^ 1)
                stale.add(Box.read(last))
                last[t.MARK].set(mark)
            with code.when(is_stale):
                stale.add(whole)
            with code.when(fills):
                plane.fill(stale.within(whole), computed, plane.level(x, y))
        with code.when(box.has_voxels):
            self._call(box._replace(left=computed.left))
        return box

    def _reached(self) -> Box:
        """The voxels that read within the box of some input."""
        code, hull, is_local = self.code, Hull(self.code), self.stage[t.KIND].equals(t.IS_LOCAL)
        with code.when(is_local ^ 1):
            hull.add(self.whole)
        with code.when(is_local), self._each_slot(t.FIRST_SLOT, t.FIRST_RESULT) as (k, _, _):
            box, slot = Box.read(self.boxes.row(self.held[k])), self.slots.row(k)
            x, y = slot[t.X_REACH], slot[t.Y_REACH]
            hull.add(Box(box.left - x, box.right + x, box.top - y, box.bottom + y))
        return hull.within(self.whole)

    def _finish_rings(self, box: Box, z: Word, top: Word, bottom: Word) -> None:
        code = self.code
        with self._each_slot(t.FIRST_RESULT, t.END_SLOT) as (k, field, address), code.when(field[t.DEPTH]):
            plane = self._plane(field, address)
            box.write(self.boxes.row(self.held[k]))
            with code.when(self.stage[t.KIND].equals(t.FETCHES)):
                plane.changes().write(self.boxes.row(self.held[k]))
            # On BCC each mirror passes through the outermost sub-lattice on its side.
            skips = self.bcc & (z ^ 1), self.bcc & z
            rows, columns = field[t.ROW_HALO].get(), field[t.COLUMN_HALO].get()
            plane.mirror_columns(columns, skips)
            for start, stop in ((top - rows, self.whole.left), (self.ny, bottom + rows)):
                plane.mirror_rows(start, stop, self.ny, columns, skips)

    def _call(self, box: Box) -> None:
        builder = self.code.builder
        box.write(self.words)
        entry = builder.inttoptr(self.stage[t.CODE].value, ENTRY.as_pointer())
        builder.call(entry, [self.code.pointer(self.words.address, 0, WORD)])

    def _plane(self, field: Table, address: Any) -> Plane:
        pitch = self.code.choose(field[t.DEPTH], self.pitch, self.nx)
        return Plane(self.code, address.get(), pitch, self.whole, self.lanes)

    @contextmanager
    def _each_slot(self, first: int, end: int) -> Iterator[tuple[Word, Table, Any]]:
        """Its number, its field, and the stage's word for its address."""
        with self.code.each(self.stage[first], self.stage[end]) as k:
            address = self.words[k - self.stage[t.FIRST_SLOT] + t.SLOTS]
            yield k, self.fields.row(self.slots.row(k)[t.FIELD]), address
