"""MSE, PSNR, SNR, SSIM and QILV, from sums that add up over planes and over the volumes of a series."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from eaad.errors import ParameterError
from eaad.metrics.windows import C1, C2, FIRST, RADIUS, SECOND, similarity, window_step
from filters.core.blocks import Block, Operator, Probe
from filters.core.greyscale import GreyScale
from filters.core.scene import Scene

REFERENCE = "reference"
"""The scene's field that holds the truth, in its own type."""
METRICS = "mse", "psnr", "snr", "ssim", "qilv"

Sums = Counter[str]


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


def field_values(name: str) -> Operator:
    """A scene's field as it stands, for where an operator with one result is wanted."""
    return Operator((name,), {name: "float64"}, 0, lambda block, out: np.copyto(out[name], block[name]))


def fidelity_sums(
    scene: Scene, test: Operator, peak: Peak, mask: str | None = None, foreground: bool = False
) -> Sums:
    """Compare `REFERENCE` with the one result of `test`, whose reach is 0. It adds no field to the scene."""
    reads = tuple(dict.fromkeys((REFERENCE, *test.reads, *([mask] if mask else []))))
    comparison = _Comparison(test, peak, mask, foreground)
    return add_up(scene.scan(Probe(reads, RADIUS * window_step(scene.grid), comparison)))


def add_up(parts: Iterable[Sums]) -> Sums:
    sums: Sums = Counter()
    for part in parts:
        sums.update(part)
    return sums


@dataclass(frozen=True)
class _Comparison:
    test: Operator
    peak: Peak
    mask: str | None
    foreground: bool

    def __call__(self, block: Block, planes: range) -> Sums:
        (test,) = self.test.evaluate(block, block.planes).fields.values()
        finite = np.isfinite(block[REFERENCE]) & np.isfinite(test)
        pair = Block(block.grid, block.planes, {REFERENCE: block[REFERENCE], "test": test, "finite": finite})
        own = pair.cut(planes)
        wanted = np.isfinite(own[REFERENCE])
        if self.mask:
            wanted &= block.cut(planes)[self.mask] != 0
        if self.foreground:
            wanted &= own[REFERENCE] > 0
        chosen = wanted & own["finite"]
        truth = own[REFERENCE][chosen].astype(np.float64)
        error = own["test"][chosen] - truth
        sums = {
            "voxels": len(truth),
            "lost": int(np.count_nonzero(wanted)) - len(truth),
            "signal": _dot(truth, truth),
            "error": _dot(error, error),
        }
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
        ssim, a, b = (each[chosen].astype(np.float64) for each in maps.fields.values())
        firsts = {"windows": len(ssim), "ssim": ssim.sum(), "a": a.sum(), "b": b.sum()}
        return firsts | {"aa": _dot(a, a), "bb": _dot(b, b), "ab": _dot(a, b)}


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


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.einsum("i,i", a, b))  # BLAS would round differently on each thread count


def fidelity(sums: Sums, peak: Peak) -> dict[str, float]:
    """The five metrics; NaN where no voxel was there to score."""
    mse = sums["error"] / (sums["voxels"] or math.nan)
    ssim, a, b, aa, bb, ab = (
        float(sums[name]) / (sums["windows"] or math.nan) for name in ("ssim", "a", "b", "aa", "bb", "ab")
    )
    levels = (2 * a * b + C1) / (a * a + b * b + C1)
    spreads = (2 * (ab - a * b) + C2) / ((aa - a * a) + (bb - b * b) + C2)
    power = sums["signal"] / (sums["voxels"] or math.nan)
    scores = mse, _decibels(peak.size * peak.size, mse), _decibels(power, mse), ssim, levels * spreads
    return dict(zip(METRICS, scores, strict=True))


def _decibels(power: float, error: float) -> float:
    if error == 0:
        return math.inf
    return -math.inf if power / error == 0 else 10 * math.log10(power / error)
