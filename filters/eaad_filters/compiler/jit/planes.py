"""Emits what the driver does to one plane's band: finding its changes, filling it and mirroring it."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from llvmlite import ir

from eaad_filters.compiler.jit import instructions as llvm
from eaad_filters.compiler.jit.control import Cell, Code, Table, Whole, Word
from eaad_filters.compiler.jit.instructions import BOOL, FLOAT, INSTRUCTIONS, INT, WORD

_FAR = 2**40


class Box(NamedTuple):
    """Columns and rows, with the ends left out."""

    left: Word
    right: Word
    top: Word
    bottom: Word

    @classmethod
    def read(cls, table: Table) -> Box:
        return cls(*(table[place].get() for place in range(4)))

    def write(self, table: Table) -> None:
        for place, side in enumerate(self):
            table[place].set(side)

    @property
    def has_voxels(self) -> Word:
        return (self.left < self.right) & (self.top < self.bottom)

    def falls_short_of(self, whole: Box) -> Word:
        return (
            (self.left > 0)
            | (self.right < whole.right)
            | (self.top > whole.top)
            | (self.bottom < whole.bottom)
        )


class Hull:
    """The box around the boxes that are added."""

    def __init__(self, code: Code) -> None:
        self.code = code
        self.sides: list[Cell] = [code.variable(side) for side in (_FAR, -_FAR, _FAR, -_FAR)]

    def add(self, box: Box) -> None:
        for side, new, pick in zip(self.sides, box, (self.code.least, self.code.most) * 2, strict=True):
            side.set(pick(side, new))

    def within(self, whole: Box) -> Box:
        """An empty box lies so far inside out that no widening gives it a voxel."""
        code = self.code
        box = Box(
            *(pick(*pair) for pick, *pair in zip((code.most, code.least) * 2, self.sides, whole, strict=True))
        )
        return Box(
            *(
                code.choose(box.has_voxels, side, far)
                for side, far in zip(box, (_FAR, -_FAR) * 2, strict=True)
            )
        )


@dataclass(frozen=True)
class Plane:
    code: Code
    origin: Word
    """The address that row 0 would have."""
    pitch: Word
    whole: Box
    lanes: int

    def at(self, x: Whole, y: Whole) -> Any:
        return self.code.pointer(self.origin, self.pitch * y + x)

    def level(self, x: Whole, y: Whole) -> Any:
        """One voxel in every lane."""
        return llvm.broadcast(self.code.builder, self.code.builder.load(self.at(x, y)), self.lanes)

    def changes(self) -> Box:
        """The box of the voxels that differ from the first. It closes in from outside, so noise ends it."""
        code, lanes, last = self.code, self.lanes, self.whole.right - self.lanes
        level, hull = self.level(0, self.whole.top), Hull(code)
        top, bottom = code.variable(self.whole.top), code.variable(self.whole.bottom)

        def in_row(y: Word) -> Word:
            return self._unlike(level, lambda x: (code.least(x, last), y), 0, self.whole.right, lanes)

        def in_columns(x: Word) -> Word:
            return self._unlike(level, lambda y: (x, y), top, bottom, 1)

        with code.so_long_as(lambda: top < bottom, lambda: in_row(top).equals(0)):
            top.set(top + 1)
        with code.when(top < bottom):
            with code.so_long_as(lambda: in_row(bottom - 1).equals(0)):
                bottom.set(bottom - 1)
            ends = []
            for start, step, zeros in ((0, lanes, "cttz"), (last, -lanes, "ctlz")):
                x, bits = code.variable(start), code.variable(0)
                with code.so_long_as(functools.partial(bits.equals, 0)):
                    bits.set(in_columns(x))
                    x.set(code.choose(bits, x, code.most(code.least(x + step, last), 0)))
                ends.append(
                    (x, Word(code, llvm.call(code.builder, f"llvm.{zeros}.i64", WORD, bits.value, BOOL(1))))
                )
            (left, before), (right, after) = ends
            hull.add(Box(left + before, right + 64 - after, top, bottom))
        return hull.within(self.whole)

    def fill(self, outer: Box, inner: Box, level: Any) -> None:
        """What lies between two boxes, and perhaps a little more."""
        code, width = self.code, self.whole.right
        with code.each(outer.top, outer.bottom) as y:
            crosses = (y >= inner.top) & (y < inner.bottom)
            before = outer.left & -self.lanes, code.choose(crosses, inner.left, outer.right)
            for start, stop in (before, (code.choose(crosses, inner.right, width), outer.right)):
                with code.each(start, stop, self.lanes) as x:
                    llvm.store_vector(code.builder, self.at(code.least(x, width - self.lanes), y), level)

    def bits(self, x: Whole, y: Whole) -> Word:
        return self.code.word(
            self.code.builder.load(self.code.builder.bitcast(self.at(x, y), INT.as_pointer()))
        )

    def mirror_columns(self, halo: Word, skips: tuple[Word, Word]) -> None:
        code, width = self.code, self.whole.right
        with code.each(0, halo) as depth:
            pairs = [(x, mirrored(x, width, *skips)) for x in (-depth - 1, width + depth)]
            with code.each(self.whole.top, self.whole.bottom) as y:
                for target, source in pairs:
                    code.builder.store(code.builder.load(self.at(source, y)), self.at(target, y))

    def mirror_rows(
        self, start: Word, stop: Word, height: Word, halo: Word, skips: tuple[Word, Word]
    ) -> None:
        """Rows beyond the volume, with `halo` more columns each side. A ring's rows are whole vectors."""
        code = self.code
        with code.each(start, stop) as y:
            source = mirrored(y, height, *skips)
            with code.each(-halo, self.whole.right + halo, self.lanes) as x:
                llvm.store_vector(code.builder, self.at(x, y), self._load(x, source))

    def _load(self, x: Whole, y: Whole) -> Any:
        return llvm.load_vector(self.code.builder, self.at(x, y), ir.VectorType(FLOAT, self.lanes))

    def _unlike(self, level: Any, place: Callable[[Word], tuple[Word, Word]], *span: Whole) -> Word:
        """One bit for each lane: whether it differs from the level in any of a run of vectors."""
        code, found = self.code, self.code.variable(0)
        with code.each(*span) as at:
            mask = INSTRUCTIONS["differs"](code.builder, self._load(*place(at)), level)
            found.set(found | code.word(code.builder.bitcast(mask, ir.IntType(self.lanes))))
        return found.get()


def mirrored(index: Word, size: Word, skip_low: Word, skip_high: Word) -> Word:
    """As `grid.mirror`."""
    code, found = index.code, index.code.variable(index)
    with code.when((index < 0) | (index >= size)):
        period = code.most(size * 2 - skip_low - skip_high, 1)
        place = code.choose(index < 0, skip_low - 1 - index, index) % period
        found.set(code.choose(place < size, place, period - 1 + skip_low - place))
    return found.get()
