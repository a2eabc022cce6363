"""Emits what the driver does to one plane's band: finding its changes, filling it and mirroring it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from llvmlite import ir

from eaad_filters.compiler.jit import instructions as llvm
from eaad_filters.compiler.jit.control import Cell, Code, Table, Whole, Word
from eaad_filters.compiler.jit.instructions import BOOL, FLOAT, INSTRUCTIONS, WORD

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
        """The box of the voxels that differ from the first. Noise in two corners spares the search."""
        code, whole, hull = self.code, self.whole, Hull(self.code)
        level, last = self.level(0, whole.top), whole.right - self.lanes
        noisy = (self._unlike(0, whole.top, level) > 0) & (self._unlike(last, whole.bottom - 1, level) > 0)
        with code.when(noisy):
            hull.add(whole)
        with (
            code.each(whole.top, code.choose(noisy, whole.top, whole.bottom)) as y,
            code.each(0, whole.right, self.lanes) as column,
        ):
            x = code.least(column, last)
            bits = self._unlike(x, y, level)
            with code.when(bits):
                before, after = (
                    Word(code, llvm.call(code.builder, f"llvm.{zeros}.i64", WORD, bits.value, BOOL(1)))
                    for zeros in ("cttz", "ctlz")
                )
                hull.add(Box(x + before, x + 64 - after, y, y + 1))
        return hull.within(whole)

    def fill_outside(self, box: Box, level: Any) -> None:
        """It may write within the box too."""
        code, width = self.code, self.whole.right
        with code.each(self.whole.top, self.whole.bottom) as y:
            crosses = (y >= box.top) & (y < box.bottom)
            spans = (
                (0, code.choose(crosses, box.left, width)),
                (code.choose(crosses, box.right, width), width),
            )
            for start, stop in spans:
                with code.each(start, stop, self.lanes) as x:
                    llvm.store_vector(code.builder, self.at(code.least(x, width - self.lanes), y), level)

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

    def _unlike(self, x: Whole, y: Whole, level: Any) -> Word:
        """One bit for each lane."""
        mask = INSTRUCTIONS["differs"](self.code.builder, self._load(x, y), level)
        return self.code.word(self.code.builder.bitcast(mask, ir.IntType(self.lanes)))


def mirrored(index: Word, size: Word, skip_low: Word, skip_high: Word) -> Word:
    """As `grid.mirror`."""
    code, found = index.code, index.code.variable(index)
    with code.when((index < 0) | (index >= size)):
        period = code.most(size * 2 - skip_low - skip_high, 1)
        place = code.choose(index < 0, skip_low - 1 - index, index) % period
        found.set(code.choose(place < size, place, period - 1 + skip_low - place))
    return found.get()
