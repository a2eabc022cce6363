"""Local moments of two volumes in the 11-tap Gaussian window, and the SSIM map."""

from __future__ import annotations

import functools

from eaad_filters.calculus.smoothing import gaussian_taps
from eaad_filters.compiler.expr import Expr, Operand, as_expr, maximum, total, where
from eaad_filters.compiler.fields import Field, Stored, staged_together
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.blocks import Operator
from eaad_filters.core.grid import Grid, along

RADIUS = 5
C1 = (0.01 * 255) ** 2
C2 = (0.03 * 255) ** 2

FIRST, SECOND = Stored("first"), Stored("second")
"""The two volumes, scaled so that the data range is 255."""

_TAPS = gaussian_taps(1.5, RADIUS)
_PAIRS = (0, 0), (1, 1), (0, 1)


def window_step(grid: Grid) -> int:
    """Lattice units between taps. On BCC a window stays on its site's cubic sub-lattice."""
    return 2 if grid.lattice == "bcc" else 1


@functools.lru_cache(maxsize=8)
def similarity(grid: Grid, offset: float, gaps: bool) -> Operator:
    """Writes the SSIM map and the two local variances.

    `offset` is what was taken from both volumes. With `gaps`, windows leave out voxels where either is NaN.
    """
    means: tuple[Field, ...] = FIRST, SECOND
    spreads: tuple[Field, ...] = ()
    weight = None
    if gaps:
        known = abs(FIRST.here + SECOND.here) >= 0
        weight, *filled = staged_together(*(where(known, each, 0) for each in (1, FIRST.here, SECOND.here)))
        means = tuple(filled)
    for axis in reversed(grid.axes):
        fields = staged_together(*_widen(means, spreads, weight, axis, window_step(grid)))
        means, spreads, weight = fields[:2], fields[2:5], fields[5] if gaps else None
    first, second = (mean.here for mean in means)
    variance, other_variance, covariance = [spread.here for spread in spreads] or [as_expr(0)] * 3
    # Each factor is written as 1 less a defect, so that equal volumes score exactly 1.
    brightness = 1 - (first - second) ** 2 / ((first + offset) ** 2 + (second + offset) ** 2 + C1)
    structure = 1 - (variance + other_variance - 2 * covariance) / (variance + other_variance + C2)
    return sweep(grid, ssim=brightness * structure, variance=variance, other_variance=other_variance)


def _widen(
    means: tuple[Field, ...], spreads: tuple[Field, ...], weight: Field | None, axis: int, step: int
) -> list[Expr]:
    """Extend the window along one more axis, by the law of total covariance.

    Only differences from the centre are squared: E[x²] - E[x]² would cancel in float32 wherever the
    values are large beside their spread.
    """
    offsets = [along(axis, distance * step) for distance in range(-RADIUS, RADIUS + 1)]
    shares: list[Operand] = [*_TAPS[:0:-1], *_TAPS]
    known: list[Expr] = []
    if weight:
        shares = [weight[offset] * share for offset, share in zip(offsets, shares, strict=True)]
        known = [total(shares)]
        inverse = 1 / maximum(known[0], 1e-30)
        shares = [inverse * share for share in shares]

    def average(terms: list[Expr]) -> Expr:
        return total(term * share for term, share in zip(terms, shares, strict=True))

    gaps = [[mean[offset] - mean.here for offset in offsets] for mean in means]
    shifts = [average(each) for each in gaps]
    moments = []
    for place, (i, j) in enumerate(_PAIRS):
        products = [a * b for a, b in zip(gaps[i], gaps[j], strict=True)]
        if spreads:
            products = [each + spreads[place][offset] for each, offset in zip(products, offsets, strict=True)]
        moments.append(average(products) - shifts[i] * shifts[j])
    return [*(mean.here + shift for mean, shift in zip(means, shifts, strict=True)), *moments, *known]
