"""MSE, PSNR, SNR, SSIM and QILV, from sums that add up over planes and over the volumes of a series."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from eaad.errors import ParameterError
from eaad.metrics.windows import C1, C2, FIRST, RADIUS, SECOND, similarity, window_step
from eaad_filters.compiler.jit.kernel import kernel
from eaad_filters.core.blocks import Block, Operator, Probe
from eaad_filters.solver.greyscale import GreyScale, selected
from eaad_filters.solver.scene import Scene

REFERENCE = "reference"
"""The scene's field that holds the truth, in its own type."""
METRICS = "mse", "psnr", "snr", "ssim", "qilv"

Sums = Counter[str]
_WINDOW_SUMS = "ssim", "a", "b", "aa", "bb", "ab"
"""Of the SSIM map, the two local variances a and b, and their products."""


@dataclass(frozen=True)
class Peak:
    """The data range, and the intensity that is taken off before values go into float32."""

    low: float
    size: float

    @classmethod
    def of(cls, reference: Iterable[np.ndarray], data_range: float | None = None) -> Peak:
        if data_range is not None and not 0 < data_range < math.inf:
            raise ParameterError(f"the data range must be a positive number, not {data_range}")
        finite = (block[np.isfinite(block)] if block.dtype.kind == "f" else block for block in reference)
        ends = [float(end) for values in finite if values.size for end in (values.min(), values.max())]
        low, high = min(ends, default=0.0), max(ends, default=0.0)
        return cls(low, float(data_range or high - low or abs(high) or 1))


def field_values(name: str, dtype: DTypeLike = "float64") -> Operator:
    """A scene's field of that type as floats, for where an operator with one result is wanted."""
    writes = {name: _float_for(dtype)}
    return Operator((name,), writes, 0, lambda block, out: np.copyto(out[name], block[name]))


def _float_for(dtype: DTypeLike) -> str:
    return "float32" if np.can_cast(dtype, np.float32) else "float64"


def fidelity_sums(
    scene: Scene, test: Operator, peak: Peak, mask: str | None = None, foreground: bool = False
) -> Sums:
    """Compare `REFERENCE` with the one result of `test`, whose reach is 0. It adds no field to the scene."""
    fields: list[str | Operator] = [REFERENCE, test, *filter(None, [mask])]
    comparison = _Comparison(next(iter(test.writes)), peak, mask, foreground)
    return add_up(scene.scan(Probe(fields, comparison, RADIUS * window_step(scene.grid))))


def add_up(parts: Iterable[Sums]) -> Sums:
    sums: Sums = Counter()
    for part in parts:
        sums.update(part)
    return sums


@dataclass(frozen=True)
class _Comparison:
    test: str
    peak: Peak
    mask: str | None
    foreground: bool

    def __call__(self, block: Block, planes: range) -> Sums:
        test = block[self.test]
        finite = np.isfinite(block[REFERENCE]) & np.isfinite(test)
        pair = Block(block.grid, block.planes, {REFERENCE: block[REFERENCE], "test": test, "finite": finite})
        own = pair.cut(planes)
        wanted = np.isfinite(own[REFERENCE])
        if self.mask:
            wanted &= selected(block.cut(planes)[self.mask])
        if self.foreground:
            wanted &= own[REFERENCE] > 0
        chosen = wanted & own["finite"]
        precision = _float_for(np.result_type(own[REFERENCE], test))
        truth, found = (own[name].astype(precision, copy=False).ravel() for name in (REFERENCE, "test"))
        totals = np.empty(2)
        _sum_errors(truth, found, chosen.view(np.uint8).ravel(), totals)
        voxels = int(np.count_nonzero(chosen))
        lost = int(np.count_nonzero(wanted)) - voxels
        sums = {"voxels": voxels, "lost": lost, "signal": float(totals[0]), "error": float(totals[1])}
        if not (self.mask or self.foreground):
            chosen &= _window_fits(own)
        return Counter(sums | self._window_sums(pair, planes, chosen) if chosen.any() else sums)

    def _window_sums(self, pair: Block, planes: range, chosen: np.ndarray) -> dict[str, float]:
        scale = GreyScale(self.peak.low, self.peak.low + self.peak.size)
        grey = {
            field.name: scale.to_grey(name, field.name).evaluate(pair, pair.planes)[field.name]
            for name, field in ((REFERENCE, FIRST), ("test", SECOND))
        }
        gaps = not pair["finite"].all()
        if gaps:
            grey[FIRST.name][~pair["finite"]] = np.nan
        operator = similarity(pair.grid, scale.low / scale.step, gaps)
        maps = operator.evaluate(Block(pair.grid, pair.planes, grey), planes)
        ssim, variance, other_variance = (each.ravel() for each in maps.fields.values())
        totals = np.empty(len(_WINDOW_SUMS))
        _sum_windows(ssim, variance, other_variance, chosen.view(np.uint8).ravel(), totals)
        return dict(zip(_WINDOW_SUMS, totals.tolist(), strict=True), windows=int(np.count_nonzero(chosen)))


def _window_fits(block: Block) -> np.ndarray:
    """False near the borders, on the axes that are long enough to have a middle."""
    nx, ny, nz = block.grid.shape
    z, y, x = (
        (size <= 2 * margin) | ((margin <= places) & (places < size - margin))
        for places, size, margin in (
            (np.array(block.planes), nz, RADIUS * window_step(block.grid)),
            (np.arange(ny), ny, RADIUS),
            (np.arange(nx), nx, RADIUS),
        )
    )
    return z[:, None, None] & y[:, None] & x


@kernel
def _sum_errors(truth: np.ndarray, found: np.ndarray, chosen: np.ndarray, totals: np.ndarray) -> None:
    signal = error = 0.0
    for i in range(len(chosen)):
        if chosen[i]:
            value = np.float64(truth[i])
            signal += value * value
            error += (found[i] - value) * (found[i] - value)
    totals[0], totals[1] = signal, error


@kernel
def _sum_windows(
    ssim: np.ndarray, variance: np.ndarray, other_variance: np.ndarray, chosen: np.ndarray, totals: np.ndarray
) -> None:
    similar = sum_a = sum_b = aa = bb = ab = 0.0
    for i in range(len(chosen)):
        if chosen[i]:
            a, b = np.float64(variance[i]), np.float64(other_variance[i])
            similar, sum_a, sum_b = similar + ssim[i], sum_a + a, sum_b + b
            aa, bb, ab = aa + a * a, bb + b * b, ab + a * b
    totals[0], totals[1], totals[2], totals[3], totals[4], totals[5] = similar, sum_a, sum_b, aa, bb, ab


def fidelity(sums: Sums, peak: Peak) -> dict[str, float]:
    """The five metrics; NaN where no voxel was there to score."""
    mse = sums["error"] / (sums["voxels"] or math.nan)
    ssim, a, b, aa, bb, ab = (sums[name] / (sums["windows"] or math.nan) for name in _WINDOW_SUMS)
    levels = (2 * a * b + C1) / (a * a + b * b + C1)
    spreads = (2 * (ab - a * b) + C2) / ((aa - a * a) + (bb - b * b) + C2)
    power = sums["signal"] / (sums["voxels"] or math.nan)
    scores = mse, decibels(peak.size * peak.size, mse), decibels(power, mse), ssim, levels * spreads
    return dict(zip(METRICS, scores, strict=True))


def decibels(power: float, error: float) -> float:
    if error == 0:
        return math.inf
    return -math.inf if power / error == 0 else 10 * math.log10(power / error)
