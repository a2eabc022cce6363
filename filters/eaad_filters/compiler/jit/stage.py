"""The loop over a band of rows that applies one stage's instructions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from eaad_filters.compiler.expr import LANES
from eaad_filters.compiler.jit import instructions as llvm
from eaad_filters.compiler.jit.instructions import FLOAT, FLOATS, INSTRUCTIONS, INT, INTS, WORD
from eaad_filters.compiler.jit.words import COLUMNS, FIRST_ROW, NUMBERS, PITCH, PLANE, PREFETCH, ROWS, SLOTS


def stage_function(instructions: Sequence[Any]) -> Callable[..., None]:
    @intrinsic
    def apply(typing_context: Any, words: Any, row: Any, column: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            _Site(builder, *arguments).run(instructions)
            return context.get_dummy_value()

        return types.none(words, types.int64, types.int64), emit

    def rows(words: Any) -> None:
        columns = words[COLUMNS]
        for row in range(words[ROWS]):
            for column in range(0, columns, LANES):
                apply(words, row, column)

    return rows


class _Site:
    """Emits the code for one vector of voxels. Each method is the instruction of the same name."""

    def __init__(self, builder: Any, words: Any, row: Any, column: Any) -> None:
        self.builder, self.words, self.row, self.column = builder, words, row, column
        self.pitch = self._word(PITCH)
        self.in_ring = builder.add(builder.mul(row, self.pitch), column)
        self.in_array = builder.add(builder.mul(row, self._word(COLUMNS)), column)

    def run(self, instructions: Sequence[Any]) -> None:
        if instructions[-1][0] == "deliver":
            ahead = self._pointer(self._word(PREFETCH), self.in_array)
            llvm.call(self.builder, "llvm.prefetch.p0", ir.VoidType(), ahead, INT(0), INT(2), INT(1))
        values: list[Any] = []
        for op, operands, detail in instructions:
            arguments = [values[place] for place in operands]
            if op in INSTRUCTIONS:
                values.append(INSTRUCTIONS[op](self.builder, *arguments))
            else:
                values.append(getattr(self, op)(detail, *arguments))

    def constant(self, value: float) -> Any:
        return llvm.constant(FLOATS, value)

    def uniform(self, place: int) -> Any:
        return llvm.broadcast(self.builder, self._fixed(self._numbers(0, WORD(place))))

    def per_slice(self, detail: tuple[int, int]) -> Any:
        axis, array = detail
        if axis == 0:
            return llvm.load_vector(self.builder, self._numbers(array, self.column))
        place = self.builder.add(self._word(FIRST_ROW), self.row) if axis == 1 else self._word(PLANE)
        return llvm.broadcast(self.builder, self._fixed(self._numbers(array, place)))

    def read(self, detail: tuple[int, int, int]) -> Any:
        slot, x, y = detail
        builder = self.builder
        row = self._pointer(self._word(SLOTS + slot), builder.mul(self.pitch, WORD(y)))
        return llvm.load_vector(builder, builder.gep(builder.gep(row, [self.in_ring]), [WORD(x)]))

    def gather(self, slots: tuple[int, ...], *offset: Any) -> Any:
        builder, reach = self.builder, len(slots) // 2
        x, y, z = (self._whole(value, reach) for value in offset)
        centre = self._word(SLOTS + slots[reach])
        place = llvm.constant(INTS, 0)
        for step, slot in enumerate(slots, -reach):
            distance = builder.trunc(
                builder.ashr(builder.sub(self._word(SLOTS + slot), centre), WORD(2)), INT
            )
            chosen = builder.icmp_signed("==", z, llvm.constant(INTS, step))
            place = builder.select(chosen, llvm.broadcast(builder, distance), place)
        rows = builder.mul(y, llvm.broadcast(builder, builder.trunc(self.pitch, INT)))
        place = builder.add(builder.add(place, rows), builder.add(x, _LANE_NUMBERS))
        base = self._pointer(centre, self.in_ring)
        gathered = llvm.constant(FLOATS, 0)
        for lane in map(INT, range(LANES)):
            value = builder.load(builder.gep(base, [builder.extract_element(place, lane)]))
            gathered = builder.insert_element(gathered, value, lane)
        return gathered

    def branch(self, detail: None, mask: Any, *values: Any) -> list[Any]:
        """LLVM moves what only the rare side needs into it."""
        builder, count = self.builder, len(values) // 2
        usual = builder.block
        with builder.if_then(llvm.any_lane(builder, mask), likely=False):
            builder.asm(
                ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True
            )  # or it would be a select
            mixed = [builder.select(mask, a, b) for a, b in zip(values[:count], values[count:], strict=True)]
            rare = builder.block
        results = [builder.phi(FLOATS) for _ in mixed]
        for result, a, b in zip(results, mixed, values[count:], strict=True):
            result.add_incoming(a, rare)
            result.add_incoming(b, usual)
        return results

    def pick(self, place: int, values: list[Any]) -> Any:
        return values[place]

    def keep(self, slot: int, value: Any) -> None:
        llvm.store_vector(self.builder, self._pointer(self._word(SLOTS + slot), self.in_ring), value)

    def fetch(self, detail: tuple[int, str]) -> Any:
        slot, dtype = detail
        builder = self.builder
        element, suffix = {"float32": (FLOAT, "f32"), "uint8": (ir.IntType(8), "i8")}[dtype]
        vector = ir.VectorType(element, LANES)
        pointer = self._pointer(self._word(SLOTS + slot), self.in_array, element)
        with builder.if_else(self._is_whole_vector(), likely=True) as (whole, tail):
            with whole:
                first = llvm.load_vector(builder, pointer, vector), builder.block
            with tail:
                arguments = pointer, INT(1), self._tail_mask(), llvm.constant(vector, 0)
                second = (
                    llvm.call(builder, f"llvm.masked.load.v{LANES}{suffix}.p0", vector, *arguments),
                    builder.block,
                )
        value = builder.phi(vector)
        value.add_incoming(*first)
        value.add_incoming(*second)
        return value if element is FLOAT else builder.uitofp(value, FLOATS)

    def deliver(self, slot: int, value: Any) -> None:
        builder = self.builder
        pointer = self._pointer(self._word(SLOTS + slot), self.in_array)
        with builder.if_else(self._is_whole_vector(), likely=True) as (whole, tail):
            with whole:
                llvm.store_vector(builder, pointer, value)
            with tail:
                arguments = value, pointer, INT(1), self._tail_mask()
                llvm.call(builder, f"llvm.masked.store.v{LANES}f32.p0", ir.VoidType(), *arguments)

    def _is_whole_vector(self) -> Any:
        return self.builder.icmp_signed("<=", self.builder.add(self.column, WORD(LANES)), self._word(COLUMNS))

    def _tail_mask(self) -> Any:
        left = self.builder.trunc(self.builder.sub(self._word(COLUMNS), self.column), INT)
        return self.builder.icmp_signed("<", _LANE_NUMBERS, llvm.broadcast(self.builder, left))

    def _whole(self, value: Any, reach: int) -> Any:
        value = INSTRUCTIONS["maximum"](self.builder, value, self.constant(-reach))
        value = INSTRUCTIONS["minimum"](self.builder, value, self.constant(reach))
        return self.builder.fptosi(INSTRUCTIONS["rint"](self.builder, value), INTS)

    def _word(self, place: int) -> Any:
        return self._fixed(self.builder.gep(self.words, [WORD(place)]))

    def _numbers(self, array: int, place: Any) -> Any:
        return self._pointer(self._fixed(self._pointer(self._word(NUMBERS), WORD(array), WORD)), place)

    def _pointer(self, address: Any, place: Any, element: Any = FLOAT) -> Any:
        return self.builder.gep(self.builder.inttoptr(address, element.as_pointer()), [place])

    def _fixed(self, pointer: Any) -> Any:
        """Load a value that no store in this loop changes, so that it can stay in a register."""
        value = self.builder.load(pointer)
        value.set_metadata("invariant.load", self.builder.module.add_metadata([]))
        return value


_LANE_NUMBERS = ir.Constant(INTS, [INT(lane) for lane in range(LANES)])
