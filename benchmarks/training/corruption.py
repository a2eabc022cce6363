"""Clean volumes under random noise, with the noise's true level and spectrum.

These are statistical families, and no model of any one instrument. The benchmarks have simulators of their
own. A real volume's own noise is never more than half of what is added, and counts towards the true level.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, special

from benchmarks.training.anatomy import (
    any_signal,
    body_in_air,
    phantom_object,
    regular_pattern,
    tissue,
)
from benchmarks.training.scenes import Shape, between
from benchmarks.training.signals import Signal, Signals
from benchmarks.training.spectra import Colouring, smooth_field, white
from eaad_filters.noise.model.stabiliser import Stabiliser

FAINTEST = 0.001
"""Of the signal's deviation. Less noise than this counts as none."""
_MOST_OWN = 0.5


@dataclass(frozen=True)
class Corrupted:
    """Before any floor or clipping, the standard deviation is `strength` times `curve`, and `extra`."""

    values: np.ndarray
    noise: np.ndarray
    """Of deviation 1, with the true spectrum."""
    strength: np.ndarray
    """The part that depends on position."""
    curve: np.ndarray | float = 1.0
    """The part that depends on the intensity."""
    extra: np.ndarray | float = 0.0
    """White noise on top, from rounding or from a real volume."""
    quiet: np.ndarray | float = 0.0
    """1 on the quiet side of a step in the strength."""
    slices: np.ndarray | float = 1.0
    """The part of the strength by which slices differ at random."""
    kept: np.ndarray | None = None
    """Where a mask has not set the values to zero."""
    noisy: bool = True


def corrupted(rng: np.random.Generator, signals: Signals, shape: Shape, thickness: float) -> Corrupted:
    if rng.random() < 0.05 and min(shape[1:]) >= 32:
        return _enlarged(rng, signals, shape, thickness)
    if rng.random() < (0.3 if thickness > 1 else 0.16):
        return _head_scan(rng, signals, shape, thickness)
    signal, chance = any_signal(rng, signals, shape, thickness), rng.random()
    if chance < 0.05:
        return _sparse(rng, signal)
    if chance < 0.12:
        return _clean(rng, signal)
    if chance < 0.29 and min(shape[1:]) >= 32:
        return _transmission(rng, signals.draw(rng, shape, thickness, head=True) if chance < 0.17 else signal)
    if chance < 0.37:
        return _emission(rng, signal, thickness)
    low, high = [(0.7, 25), (0.15, 10), (15, 200)][rng.choice(3, p=[0.62, 0.2, 0.18])]
    signal = _scaled(signal, between(rng, low, high) * (rng.random() > 0.015))
    if rng.random() < 0.1 and shape[0] > 1:
        # What stays from plane to plane is structure, as in rings or a film.
        flat = (1, *shape[1:])
        still = tissue(rng, flat, 1) if rng.random() < 0.4 else Colouring(rng, flat, 1, 0.3)(white(rng, flat))
        signal = replace(signal, values=signal.values + between(rng, 0.1, 3) * (still - still.min()))
    family = rng.choice(
        [_additive, _magnitude, _growing, _counts, _speckle], p=[0.41, 0.17, 0.13, 0.16, 0.13]
    )
    colouring = Colouring(rng, shape, thickness, white_share=0.36)
    if rng.random() < 0.6:
        signal = replace(signal, values=colouring.blurred(signal.values))
    found = family(rng, signal, colouring, _unevenness(rng, signal, thickness))
    if rng.random() < 0.06 and family in (_additive, _magnitude):
        found = _dimmed(rng, found, signal)
    if rng.random() < (0.15 if family is _additive else 0.05):
        found = _clipped(rng, found)
    if rng.random() < 0.3:
        found = _rounded(found, between(rng, 0.1, 1.5) * np.median(found.curve * found.strength))
    if rng.random() < 0.04:  # hot voxels, which are no part of the noise's level
        found.values[rng.random(shape) < between(rng, 1e-5, 1e-3)] += between(rng, 10, 1000)
    return _masked(rng, found, signal, thickness) if rng.random() < 0.22 else found


def lookalike(rng: np.random.Generator, signals: Signals, shape: Shape, thickness: float) -> Corrupted:
    """Structure that passes for noise, and noise that passes for structure."""
    chance = rng.random()
    if chance < 0.15 and min(shape[1:]) >= 16:
        return _enlarged(rng, signals, shape, thickness, order=0)
    if chance < 0.4:
        signal = regular_pattern(rng, shape) if rng.random() < 0.7 else phantom_object(rng, shape, thickness)
        if rng.random() < 0.45:
            return _clean(rng, signal)
        signal, colouring = _scaled(signal, between(rng, 1, 60)), Colouring(rng, shape, thickness, 0.5)
        return _additive(rng, signal, colouring, _unevenness(rng, signal, thickness))
    if chance > 0.6:  # white noise on top of a scanner's, whose variances must add
        found = _head_scan(rng, signals, shape, thickness)
        level = np.float32(between(rng, 0.4, 2.5) * np.quantile(found.strength, 0.7))
        values, extra = found.values + level * white(rng, shape), np.hypot(found.extra, level)
        return replace(found, values=values, extra=extra)
    if chance < 0.48:  # hardly anything but a background
        signal = _scaled(any_signal(rng, signals, shape, thickness), between(rng, 2, 40))
        ground = np.quantile(signal.values, rng.uniform(0.9, 1))
        signal = replace(signal, values=(signal.values - ground).clip(0))
    else:
        signal = _scaled(phantom_object(rng, shape, thickness), between(rng, 2, 200))
    colouring = Colouring(rng, shape, thickness, 0.65, Colouring.OF_MRI)
    found = _magnitude(rng, signal, colouring, _unevenness(rng, signal, thickness, share=0.7))
    return _rounded(found, between(rng, 0.1, 1)) if rng.random() < 0.5 else found


def _scaled(signal: Signal, contrast: float) -> Signal:
    """In units of the noise."""
    contrast = min(contrast, _MOST_OWN / max(signal.own_noise, 1e-6))
    return Signal(signal.values * np.float32(contrast), signal.own_noise * contrast)


def _head_scan(rng: np.random.Generator, signals: Signals, shape: Shape, thickness: float) -> Corrupted:
    """A magnitude, whose background the scanner may have dimmed or set to zero."""
    if rng.random() < 0.6:
        signal = _scaled(body_in_air(rng, signals, shape, thickness), between(rng, 3, 250))
    else:
        signal = _scaled(signals.draw(rng, shape, thickness, head=True), between(rng, 1.5, 40))
    colouring = Colouring(rng, shape, thickness, white_share=0.4, families=Colouring.OF_MRI)
    signal = replace(signal, values=colouring.blurred(signal.values))
    uneven = _unevenness(rng, signal, thickness, share=0.6)
    if rng.random() < 0.25:  # coils see least of the middle
        depth = ndimage.uniform_filter(
            np.float32(_outline(rng, signal)), min(shape[1:]) // 2, mode="constant"
        )
        uneven = replace(
            uneven, strength=uneven.strength * between(rng, 1.2, 3) ** (depth / (depth.max() + 0.01))
        )
    found = _magnitude(rng, signal, colouring, uneven)
    found = _dimmed(rng, found, signal) if rng.random() < 0.22 else found
    found = _rounded(found, between(rng, 0.1, 2)) if rng.random() < 0.5 else found
    return _masked(rng, found, signal, thickness) if rng.random() < 0.35 else found


def _transmission(rng: np.random.Generator, signal: Signal) -> Corrupted:
    """A body in CT, whose noise is stronger than that around it, and streaked along the longest paths."""
    shape = signal.values.shape
    body, signal = _body(rng, shape), _scaled(signal, between(rng, 0.5, 20))
    clean = body * (signal.values + between(rng, 1, 150))
    colouring, strength = Colouring.of_rays(rng, body)
    clean = ndimage.gaussian_filter(clean, rng.uniform(0, 0.9) * np.array([0, 1, 1]))
    slices = _slice_levels(rng, shape, 0.35 if shape[0] < 16 else 0.05)
    if shape[0] < 16 and rng.random() < 0.3:  # slices that lie far apart
        maps = [
            smooth_field(rng, (1, *shape[1:]), 1, between(rng, 1, 2.5) * shape[1]) for _ in range(shape[0])
        ]
        strength = strength * np.exp(between(rng, 0.05, 0.3) * np.concatenate(maps))
    noise, strength = colouring(white(rng, shape)), strength * slices
    found = Corrupted(clean + strength * noise, noise, strength, extra=signal.own_noise * body, slices=slices)
    if rng.random() < 0.3:  # air is at the end of the scale
        found = replace(found, values=np.maximum(found.values, -rng.uniform(0, 1.5)))
    return _rounded(found, between(rng, 0.03, 0.5)) if rng.random() < 0.3 else found


def _emission(rng: np.random.Generator, signal: Signal, thickness: float) -> Corrupted:
    """Events in a body, under the blur of a reconstruction."""
    shape = signal.values.shape
    activity = signal.values + between(rng, 0.05, 60)
    activity = activity * (_body(rng, shape) + between(rng, 0.0003, 0.3)) if rng.random() < 0.7 else activity
    widths = between(rng, 0.6, 2.4) * np.array([rng.uniform(0.5, 1.1) / min(thickness, 2), 1, 1])
    blur, typical = Colouring.of_blur(shape, widths), np.quantile(activity, 0.8)
    unit = np.float32(max(between(rng, 0.03, 0.45) * typical, 2 * signal.own_noise))
    clean = blur.blurred(activity) / unit
    colouring = blur if rng.random() < 0.6 else blur.with_ramp(rng)
    noise = colouring(white(rng, shape))
    curve = (clean * unit / typical + 1e-3) ** rng.uniform(0.4, 0.8)
    lean = (curve / clean.clip(1e-3)).clip(0.01, 0.7) * rng.random()  # a few events are skewed
    strength = np.exp(0.25 * rng.random() * smooth_field(rng, shape, thickness, 2 * shape[1]))
    values = clean + strength * curve * np.expm1(lean * noise - lean**2 / 2) / np.sqrt(
        np.expm1(lean**2) + 1e-12
    )
    found = Corrupted(values, noise, strength, curve)
    return _stabilised(rng, found, clean) if rng.random() < 0.45 else found


def _body(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    sides = np.array([shape[0] * 9, *[np.mean(shape[1:])] * 2]) * rng.uniform(0.25, 0.8, 3)
    places = np.ix_(*(np.arange(size) - size * rng.uniform(0.3, 0.7) for size in shape))
    depth = np.float32(1 - np.sqrt(sum((at / side) ** 2 for at, side in zip(places, sides, strict=True))))
    return np.float32(depth * sides[1] / between(rng, 0.8, 3)).clip(0, 1)


def _outline(rng: np.random.Generator, signal: Signal) -> np.ndarray:
    """True within the brighter part."""
    smooth = ndimage.uniform_filter(signal.values, rng.choice([1, 3, 5, 7]))
    some = smooth[:, ::3, ::3]
    limit = max(np.quantile(some, rng.uniform(0.05, 0.5)), np.quantile(some, 0.95) * between(rng, 0.03, 0.5))
    return smooth >= limit


def _dimmed(rng: np.random.Generator, found: Corrupted, signal: Signal) -> Corrupted:
    dim = ndimage.uniform_filter(np.float32(~_outline(rng, signal)), rng.choice([1, 3, 5]))
    factor = between(rng, 1.5, 30) ** -dim
    scaled = {name: getattr(found, name) * factor for name in ("values", "strength", "extra")}
    return replace(found, **scaled, quiet=dim)


def _masked(rng: np.random.Generator, found: Corrupted, signal: Signal, thickness: float) -> Corrupted:
    shape, chance = signal.values.shape, rng.random()
    if chance < 0.2:
        kept = np.zeros(shape, bool)
        kept[
            tuple(slice(rng.integers(size // 3 + 1), size - rng.integers(size // 3 + 1)) for size in shape)
        ] = 1
    elif chance < 0.8:
        kept = _outline(rng, signal)
    else:
        outline = smooth_field(rng, shape, thickness, between(rng, 15, 80))
        kept = outline >= np.quantile(outline[:, ::3, ::3], rng.uniform(0.1, 0.9))
    step = (rng.random() < 0.5) * between(rng, 2, 1000) * np.mean(found.curve * found.strength)
    return replace(found, values=found.values + step, kept=kept)


def _clean(rng: np.random.Generator, signal: Signal) -> Corrupted:
    """Rounding is all the noise it has, and is coarse enough to hide what a real volume has of its own."""
    values = signal.values
    found = Corrupted(values, white(rng, values.shape), np.full_like(values, FAINTEST), noisy=False)
    if signal.own_noise or rng.random() < 0.25:
        found = replace(found, extra=signal.own_noise)
        return _rounded(found, max(between(rng, 0.005, 0.3), 12**0.5 / _MOST_OWN * signal.own_noise))
    return found


def _sparse(rng: np.random.Generator, signal: Signal) -> Corrupted:
    """Only the brightest parts, on a ground of zeros, as in an angiogram."""
    values = (signal.values - np.quantile(signal.values, rng.uniform(0.7, 0.985))).clip(0)
    if not (kept := values > 0).any():
        return _clean(rng, signal)
    unit = values[kept].std() + 1e-3
    values, own = np.minimum(values / unit, between(rng, 1, 20)), signal.own_noise / unit
    if rng.random() < 0.4:
        return _clean(rng, Signal(values, own))
    curve, noise = (
        max(between(rng, 0.01, 0.4), 2 * own) * values ** rng.choice([0.5, 1]),
        white(rng, values.shape),
    )
    return Corrupted(values + curve * noise, noise, np.ones_like(values), curve + 1e-3, own, kept=kept)


def _unevenness(rng: np.random.Generator, signal: Signal, thickness: float, share: float = 0.33) -> Corrupted:
    """Only its strength, and what goes with that."""
    shape, chance, quiet = signal.values.shape, rng.random(), 0.0
    strength = np.ones(shape, np.float32)
    if chance < share:
        field = smooth_field(rng, shape, thickness, between(rng, 0.6, 4) * max(shape[1:]))
        strength = np.exp(between(rng, 0.06, 0.7) * (field - field.mean()))
    elif chance < share + 0.12:  # a peak, as in the middle of an accelerated scan
        places = np.ix_(*(np.arange(size) - rng.uniform(0.1, 0.9) * size for size in shape))
        width = between(rng, 0.1, 0.45) * max(shape[1:], default=1)
        strength = 1 + between(rng, 0.5, 4) * np.exp(-sum(each**2 for each in places) / max(width, 6) ** 2)
    elif chance < share + 0.16:  # a step, as between tiles or where a ratio was taken of nothing
        outline = (
            smooth_field(rng, shape, 1, 70) if rng.random() < 0.6 else -np.float32(_outline(rng, signal))
        )
        quiet = np.float32(outline <= np.quantile(outline, rng.uniform(0.2, 0.7)))
        strength = between(rng, 1.5, 25) ** (1 - quiet)
    slices = _slice_levels(rng, shape, 0.2 if thickness > 1 or shape[0] < 16 else 0.03)
    strength = np.float32(strength * slices)
    # No part may be so quiet that a real volume's own noise rules there.
    strength *= max(signal.own_noise / _MOST_OWN / np.quantile(strength[:, ::4, ::4], 0.1), 1)
    return Corrupted(
        signal.values, signal.values, strength, extra=signal.own_noise, quiet=quiet, slices=slices
    )


def _slice_levels(rng: np.random.Generator, shape: Shape, chance: float) -> np.ndarray | float:
    if rng.random() > chance:
        return 1.0
    return np.float32(np.exp(rng.normal(0, between(rng, 0.05, 0.6), (shape[0], 1, 1))))


def _additive(rng, signal, colouring, uneven) -> Corrupted:
    noise = colouring(white(rng, signal.values.shape))
    if rng.random() < 0.15:  # skewed, heavy or light tails
        shaping = [np.exp(rng.uniform(-0.4, 0.4) * noise), np.sinh(0.6 * noise), special.ndtr(noise)]
        noise = shaping[rng.integers(3)]
        noise = (noise - noise.mean()) / max(noise.std(), 1e-9)
    return replace(uneven, values=signal.values + uneven.strength * noise, noise=noise)


def _growing(rng, signal, colouring, uneven) -> Corrupted:
    clean, found = signal.values, _additive(rng, signal, colouring, uneven)
    lifted = clean + between(rng, 0.002, 2) * clean.mean() + 1e-3
    power = rng.choice([0.5, 1, rng.uniform(0.2, 1)])
    # Speckle is strong. What is coarse, faint and in proportion to the signal is texture.
    curve = (lifted / lifted.mean()) ** (
        power if colouring.gain is None or clean.mean() < 5 else min(power, 0.5)
    )
    found = replace(found, values=clean + found.strength * curve * found.noise, curve=curve)
    return _stabilised(rng, found, clean) if rng.random() < 0.35 else found


def _magnitude(rng, signal, colouring, uneven) -> Corrupted:
    shape = signal.values.shape
    coils = rng.choice([1, 2, 4, 8, 16] if colouring.gain is None else [1, 1, 1, 1, 2], p=[0.76] + [0.06] * 4)
    amplitude = (signal.values + (rng.random() < 0.15) * between(rng, 0.3, 10)) / uneven.strength
    if colouring.gain is None:
        others = 2 * rng.standard_gamma(coils - 0.5, shape, np.float32)
    else:
        others = sum(colouring(white(rng, shape)) ** 2 for _ in range(2 * coils - 1))
    noise = colouring(white(rng, shape))
    return replace(uneven, values=np.sqrt((amplitude + noise) ** 2 + others) * uneven.strength, noise=noise)


def _counts(rng, signal, colouring, uneven) -> Corrupted:
    clean = signal.values
    lifted = clean + (rng.random() < 0.7) * between(rng, 0.01, 3) * clean.mean() + 1e-6
    gain = min(lifted.mean(), 300 / lifted.mean()) if lifted.mean() > 0.2 else 1
    rate = lifted * gain + (lifted.mean() <= 0.2) * between(rng, 0.1, 5)
    strays, read = np.float32(rng.poisson(rate) - rate), between(rng, 0.2, 3) * (rng.random() < 0.5)
    strength, curve = np.ones_like(strays), np.sqrt(rate + read**2 + 1e-3)
    noise = (strays + read * white(rng, clean.shape)) / curve
    found = Corrupted(rate + curve * noise, white(rng, clean.shape), strength, curve, signal.own_noise * gain)
    if rate.mean() > 1 and rng.random() < 0.35:
        noise = colouring(noise.clip(-6, 6))
        found = replace(
            uneven, values=rate + uneven.strength * curve * noise, noise=noise, curve=curve, extra=found.extra
        )
    return _stabilised(rng, found, rate) if rng.random() < 0.45 else found


def _speckle(rng, signal, colouring, uneven) -> Corrupted:
    looks, signal = (
        rng.choice([1, 1, 2]),
        _scaled(signal, min(between(rng, 0.3, 9) / (signal.values.std() + 1e-6), 1)),
    )
    clean = signal.values
    if rng.random() < 0.7:
        colouring = Colouring.of_blur(clean.shape, rng.uniform(0.5, 2.1) * np.exp(rng.normal(0, 0.25, 3)))
        clean = colouring.blurred(clean) if rng.random() < 0.4 else clean
    power = sum(colouring(white(rng, clean.shape)) ** 2 for _ in range(2 * looks)) + 1e-6
    logarithmic, ones = rng.random() < 0.5, np.ones(clean.shape, np.float32)
    factor = np.log(power + between(rng, 0.001, 0.3)) if logarithmic else power ** rng.choice([0.5, 1])
    noise = (factor - factor.mean()) / factor.std()
    if logarithmic:
        return Corrupted(clean + noise, noise, ones, extra=signal.own_noise)
    lifted = clean + between(rng, 0.005, 2) * clean.mean() + 0.01
    curve = lifted * (factor.std() / factor.mean())
    found = Corrupted(lifted + curve * noise, noise, ones, curve, signal.own_noise)
    return _stabilised(rng, found, lifted) if rng.random() < 0.4 else found


def _stabilised(rng: np.random.Generator, found: Corrupted, clean: np.ndarray) -> Corrupted:
    """By a curve that is nearly the true one. What is left of it is measured."""
    order = np.argsort(clean.ravel()[::7])[:: max(clean.size >> 10, 1)]
    knots, curve = clean.ravel()[::7][order], found.curve.ravel()[::7][order]
    curve = np.maximum(curve, curve.max() / between(rng, 8, 60)) ** rng.uniform(0.85, 1.15)
    span = float(found.values.min()), float(found.values.max())
    stabiliser = Stabiliser.of(lambda levels: np.interp(levels, knots, curve) ** 2, float(curve.mean()), span)
    values = stabiliser.forward(found.values)
    strays = (values - stabiliser.forward(clean)) / found.strength
    bins = np.searchsorted(np.quantile(knots, np.linspace(0, 1, 25)[1:-1]), clean.ravel())
    counts = np.bincount(bins)
    levels, means, squares = (
        (np.bincount(bins, each.ravel()) / counts.clip(1))[counts > 0] for each in (clean, strays, strays**2)
    )
    left = np.float32(
        np.interp(clean, levels, np.sqrt((squares - means**2).clip(squares.max() / 1e4 + 1e-12)))
    )
    return replace(found, values=values, curve=left, extra=0.0)


def _clipped(rng: np.random.Generator, found: Corrupted) -> Corrupted:
    sign = rng.choice([1, -1], p=[0.7, 0.3])
    some = sign * found.values[:, ::3, ::3]
    # What lies far beyond the limit is constant, so only noise at the limit itself is cut deeply.
    limit = np.quantile(some, rng.uniform(0.01, 0.4))
    return replace(found, values=sign * np.maximum(sign * found.values, limit))


def _rounded(found: Corrupted, step: float) -> Corrupted:
    step = np.float32(max(step, 1e-4))
    return replace(
        found, values=np.rint(found.values / step) * step, extra=np.hypot(found.extra, step / 12**0.5)
    )


def _enlarged(
    rng: np.random.Generator, signals: Signals, shape: Shape, thickness: float, order: int | None = None
) -> Corrupted:
    """Noise and all, by repeating or interpolating voxels."""
    factors = np.where(rng.random(3) < (0.5, 0.8, 0.8), rng.choice([1.5, 2, 2, 3]), 1)
    small = tuple(int(np.ceil(size / factor)) for size, factor in zip(shape, factors, strict=True))
    found = corrupted(rng, signals, small, thickness)
    order = rng.choice([0, 1, 1, 3]) if order is None else order

    def zoomed(values: np.ndarray | float, order: int = 0) -> np.ndarray:
        larger = np.float32(np.broadcast_to(values, small))
        for axis, factor in enumerate(factors):
            matrix = ndimage.zoom(
                np.eye(small[axis]), (factor, 1), order=order, mode="nearest", grid_mode=True
            )
            larger = np.moveaxis(np.tensordot(np.float32(matrix[: shape[axis]]), larger, (1, axis)), 0, axis)
        return larger

    kept, share = (
        1 if found.kept is None else found.kept,
        np.median(found.extra / found.strength / found.curve),
    )
    noise = zoomed((found.noise + share * white(rng, small)) / np.hypot(1, share), order)
    curve = zoomed(np.hypot(found.curve, found.extra / found.strength)) if np.ndim(found.curve) else 1.0
    strength = (
        zoomed(found.strength if np.ndim(curve) else np.hypot(found.strength, found.extra)) * noise.std()
    )
    values, quiet = zoomed(found.values * kept, order), zoomed(found.quiet)
    return Corrupted(values, noise / noise.std(), strength, curve, quiet=quiet, noisy=found.noisy)
