"""A percentile of the directional derivatives for each slice and direction.

Most slices cut across the planes that a slab holds. So each span gives histograms, whose sums are exact.
"""

from __future__ import annotations

import numpy as np

from eaad_filters.compiler.fields import INSIDE, U
from eaad_filters.compiler.jit.kernel import kernel
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.blocks import Block, Operator, Probe, runs
from eaad_filters.methods.contrast import LEAST_THRESHOLD, textured
from eaad_filters.methods.directional.families import differences, families
from eaad_filters.solver.scene import Scene

_COUNTED = "counted"

# A float's leading bits are its bin: eight to each doubling, from 2^-14 to 2^18 grey levels.
_SHIFT = 20
_BINS = 256
_FIRST_BIN = (127 - 14) * 8
_EDGES = ((_FIRST_BIN + np.arange(_BINS + 1, dtype=np.int32)) << _SHIFT).view(np.float32).astype(np.float64)
_PLANES_AT_ONCE = 4


def mark_counted(scene: Scene) -> None:
    """Fix the voxels that the thresholds come from; later steps smear the rim of constant padding."""
    flags = sweep(scene.grid, flags=textured(scene.grid) * (INSIDE.here if INSIDE.name in scene else 1))

    def compute(source: Block, target: Block) -> None:
        for planes in runs(target.planes, _PLANES_AT_ONCE):
            target.cut(planes)[_COUNTED][:] = flags.evaluate(source, planes)["flags"]

    work_bytes = flags.work_bytes + 4 * _PLANES_AT_ONCE * scene.grid.shape[0] * scene.grid.shape[1]
    scene.apply(Operator(flags.reads, {_COUNTED: "uint8"}, flags.reach, compute, work_bytes))


def slice_thresholds(scene: Scene, percentile: float, directions: int) -> list[np.ndarray]:
    """For each family an array [direction, slice], from the differences ahead along u and, if asked, v."""
    grid, sweeps = scene.grid, {}
    for family in families(grid):
        pairs = differences(U, family, grid)[:directions]
        sweeps[family.normal] = sweep(grid, **{f"size{n}": abs(ahead) for n, (ahead, _) in enumerate(pairs)})

    def measure(block: Block, planes: range) -> list[np.ndarray]:
        counted, histograms = block.cut(planes)[_COUNTED], []
        for normal, operator in sweeps.items():
            counts = np.zeros((directions, counted.shape[2 - normal], _BINS), np.int32)
            for sizes, histogram in zip(
                operator.evaluate(block, planes).fields.values(), counts, strict=True
            ):
                _count(sizes.view(np.int32), counted, normal, histogram)
            histograms.append(counts)
        return histograms

    reads = dict.fromkeys(name for operator in sweeps.values() for name in (*operator.reads, _COUNTED))
    # One family's differences at a time, which takes a third of the memory.
    probe = Probe(tuple(reads), measure, max(operator.reach for operator in sweeps.values()))
    totals = [np.zeros((directions, grid.shape[normal], _BINS), np.int64) for normal in sweeps]
    for planes, histograms in zip(scene.spans(), scene.scan(probe), strict=True):
        for normal, total, counts in zip(sweeps, totals, histograms, strict=True):
            total[:, slice(planes.start, planes.stop) if normal == 2 else slice(None)] += counts
    return [_percentiles(total, percentile) for total in totals]


def _percentiles(counts: np.ndarray, percentile: float) -> np.ndarray:
    upto = counts.cumsum(axis=-1)
    rank = upto[..., -1:] * (percentile / 100)
    place = (upto >= rank).argmax(axis=-1, keepdims=True)
    within, passed = (np.take_along_axis(each, place, -1) for each in (counts, upto))
    found = _EDGES[place + 1] - (passed - rank) / np.maximum(within, 1) * np.diff(_EDGES)[place]
    return np.where(within > 0, found, LEAST_THRESHOLD)[..., 0]


@kernel
def _count(bits: np.ndarray, counted: np.ndarray, normal: int, histograms: np.ndarray) -> None:
    for z in range(bits.shape[0]):
        for y in range(bits.shape[1]):
            first, stride = (z if normal == 2 else y * normal), int(normal == 0)
            for x in range(bits.shape[2]):
                place = min(max((bits[z, y, x] >> _SHIFT) - _FIRST_BIN, 0), _BINS - 1)
                histograms[np.uint64(first + stride * x), np.uint64(place)] += counted[z, y, x]
