"""The loop over a box of rows and columns that applies one stage's instructions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from llvmlite import ir

from eaad_filters.compiler.jit import instructions as llvm
from eaad_filters.compiler.jit import tables as t
from eaad_filters.compiler.jit.control import Code, Word
from eaad_filters.compiler.jit.instructions import BYTE, FLOAT, INSTRUCTIONS, INT, VOID, WORD


def emit_stage(builder: Any, lanes: int, instructions: Sequence[Any]) -> None:
    code, site = Code(builder), _Site(builder, lanes)
    left, right, top, bottom = (Word(code, site.word(at)) for at in (t.LEFT, t.RIGHT, t.TOP, t.BOTTOM))
    with code.each(top, bottom) as row, code.each(left, right, lanes) as column:
        site.run(instructions, row.value, column.value)


class _Site:
    """Emits the code for one vector of voxels. Most methods are the instruction of the same name."""

    def __init__(self, builder: Any, lanes: int) -> None:
        self.builder, self.lanes = builder, lanes
        self.floats, self.ints = ir.VectorType(FLOAT, lanes), ir.VectorType(INT, lanes)
        self.lane_numbers = ir.Constant(self.ints, [INT(lane) for lane in range(lanes)])

    def run(self, instructions: Sequence[Any], row: Any, column: Any) -> None:
        builder = self.builder
        self.row, self.column, self.pitch = row, column, self.word(t.PITCH)
        self.in_ring = builder.add(builder.mul(row, self.pitch), column)
        self.in_array = builder.add(builder.mul(row, self.word(t.WIDTH)), column)
        if instructions[-1][0] == "deliver":
            ahead = self._pointer(self.word(t.PREFETCH), self.in_array)
            llvm.call(builder, "llvm.prefetch.p0", VOID, ahead, INT(0), INT(2), INT(1))
        llvm.emit_instructions(builder, instructions, lambda op: getattr(self, op))

    def constant(self, value: float) -> Any:
        return llvm.constant(self.floats, value)

    def uniform(self, place: int) -> Any:
        return self._spread(self._fixed(self._numbers(0, WORD(place))))

    def per_slice(self, detail: tuple[int, int]) -> Any:
        axis, array = detail
        if axis == 0:
            return llvm.load_vector(self.builder, self._numbers(array, self.column), self.floats)
        return self._spread(self._fixed(self._numbers(array, self.row if axis == 1 else self.word(t.PLANE))))

    def read(self, detail: tuple[int, int, int]) -> Any:
        slot, x, y = detail
        builder = self.builder
        row = self._pointer(self.word(t.SLOTS + slot), builder.mul(self.pitch, WORD(y)))
        return llvm.load_vector(
            builder, builder.gep(builder.gep(row, [self.in_ring]), [WORD(x)]), self.floats
        )

    def gather(self, slots: tuple[int, ...], *offset: Any) -> Any:
        builder, reach = self.builder, len(slots) // 2
        x, y, z = (self._whole(value, reach) for value in offset)
        centre = self.word(t.SLOTS + slots[reach])
        place = llvm.constant(self.ints, 0)
        for step, slot in enumerate(slots, -reach):
            distance = builder.ashr(builder.sub(self.word(t.SLOTS + slot), centre), WORD(2))
            chosen = builder.icmp_signed("==", z, llvm.constant(self.ints, step))
            place = builder.select(chosen, self._spread(builder.trunc(distance, INT)), place)
        rows = builder.mul(y, self._spread(builder.trunc(self.pitch, INT)))
        place = builder.add(builder.add(place, rows), builder.add(x, self.lane_numbers))
        base = self._pointer(centre, self.in_ring)
        gathered = self.constant(0)
        for lane in map(INT, range(self.lanes)):
            value = builder.load(builder.gep(base, [builder.extract_element(place, lane)]))
            gathered = builder.insert_element(gathered, value, lane)
        return gathered

    def branch(self, detail: None, mask: Any, *values: Any) -> list[Any]:
        """LLVM moves what only the rare side needs into it."""
        builder, count = self.builder, len(values) // 2
        usual = builder.block
        with builder.if_then(llvm.any_lane(builder, mask), likely=False):
            builder.asm(ir.FunctionType(VOID, []), "", "", [], side_effect=True)  # or it would be a select
            mixed = [builder.select(mask, a, b) for a, b in zip(values[:count], values[count:], strict=True)]
            rare = builder.block
        results = [builder.phi(self.floats) for _ in mixed]
        for result, a, b in zip(results, mixed, values[count:], strict=True):
            result.add_incoming(a, rare)
            result.add_incoming(b, usual)
        return results

    def pick(self, place: int, values: list[Any]) -> Any:
        return values[place]

    def keep(self, slot: int, value: Any) -> None:
        llvm.store_vector(self.builder, self._pointer(self.word(t.SLOTS + slot), self.in_ring), value)

    def fetch(self, detail: tuple[int, str]) -> Any:
        slot, dtype = detail
        builder, element = self.builder, {"float32": FLOAT, "uint8": BYTE}[dtype]
        vector = ir.VectorType(element, self.lanes)
        pointer = self._pointer(self.word(t.SLOTS + slot), self.in_array, element)
        with builder.if_else(self._is_whole_vector(), likely=True) as (whole, tail):
            with whole:
                first = llvm.load_vector(builder, pointer, vector), builder.block
            with tail:
                arguments = pointer, INT(1), self._tail_mask(), llvm.constant(vector, 0)
                name = f"llvm.masked.load.{llvm.suffix(vector)}.p0"
                second = llvm.call(builder, name, vector, *arguments), builder.block
        value = builder.phi(vector)
        value.add_incoming(*first)
        value.add_incoming(*second)
        return value if element is FLOAT else builder.uitofp(value, self.floats)

    def deliver(self, slot: int, value: Any) -> None:
        builder = self.builder
        pointer = self._pointer(self.word(t.SLOTS + slot), self.in_array)
        with builder.if_else(self._is_whole_vector(), likely=True) as (whole, tail):
            with whole:
                llvm.store_vector(builder, pointer, value)
            with tail:
                name = f"llvm.masked.store.{llvm.suffix(self.floats)}.p0"
                llvm.call(builder, name, VOID, value, pointer, INT(1), self._tail_mask())

    def word(self, place: int) -> Any:
        return self._fixed(self.builder.gep(self.builder.function.args[0], [WORD(place)]))

    def _is_whole_vector(self) -> Any:
        end = self.builder.add(self.column, WORD(self.lanes))
        return self.builder.icmp_signed("<=", end, self.word(t.WIDTH))

    def _tail_mask(self) -> Any:
        left = self.builder.trunc(self.builder.sub(self.word(t.WIDTH), self.column), INT)
        return self.builder.icmp_signed("<", self.lane_numbers, self._spread(left))

    def _whole(self, value: Any, reach: int) -> Any:
        value = INSTRUCTIONS["maximum"](self.builder, value, self.constant(-reach))
        value = INSTRUCTIONS["minimum"](self.builder, value, self.constant(reach))
        return self.builder.fptosi(INSTRUCTIONS["rint"](self.builder, value), self.ints)

    def _spread(self, scalar: Any) -> Any:
        return llvm.broadcast(self.builder, scalar, self.lanes)

    def _numbers(self, array: int, place: Any) -> Any:
        return self._pointer(self._fixed(self._pointer(self.word(t.NUMBERS), WORD(array), WORD)), place)

    def _pointer(self, address: Any, place: Any, element: Any = FLOAT) -> Any:
        return self.builder.gep(self.builder.inttoptr(address, element.as_pointer()), [place])

    def _fixed(self, pointer: Any) -> Any:
        """Load a value that no store in this loop changes, so that it can stay in a register."""
        value = self.builder.load(pointer)
        value.set_metadata("invariant.load", self.builder.module.add_metadata([]))
        return value
