"""The smooth phase of complex frames. Without it, the signal lies in the real part and frames are alike."""

from __future__ import annotations

import functools

import numpy as np
from scipy import ndimage

from eaad_filters.core.threads import Threads

_WIDTHS = [(depth * width, width, width) for width in (1.2, 2.2, 4.0) for depth in (0, 1)]
"""The blurs along z, y and x that are tried. Slices that were excited in turn each have their own phase."""
_TRIED_FRAMES = 3
_NEARLY = 0.998


def background_phases(frames: np.ndarray, threads: Threads) -> np.ndarray:
    """Complex numbers of size 1, from the widest blur that predicts each voxel about as well as any."""
    candidates = [widths for widths in _WIDTHS if frames.shape[1] > 1 or not widths[0]]
    some = frames[np.linspace(0, len(frames) - 1, min(len(frames), _TRIED_FRAMES)).astype(int)]

    def fit(widths: tuple[float, ...]) -> float:
        return sum(float((each * _phase(widths, each).conj()).real.sum(dtype=float)) for each in some)

    fits = np.array(list(threads.map(fit, candidates)))
    chosen = candidates[np.flatnonzero(fits >= fits.max() - (1 - _NEARLY) * abs(fits.max()))[-1]]
    phases = np.empty_like(frames)
    for at, phase in enumerate(threads.map(functools.partial(_phase, chosen), frames)):
        phases[at] = phase
    return phases


def _phase(widths: tuple[float, ...], frame: np.ndarray) -> np.ndarray:
    """A voxel has no say in its own phase, or its noise would turn into signal and bring back the floor."""
    # An echo that is off centre adds a steep ramp, which a blur would cancel.
    ramp = np.ones(frame.shape, np.complex64)
    for axis in np.flatnonzero(np.array(widths) * (np.array(frame.shape) > 1)):
        lines = np.moveaxis(frame, axis, 0)
        step = np.angle((lines[1:] * lines[:-1].conj()).sum(dtype=complex))
        np.moveaxis(ramp, axis, -1)[:] *= np.exp(1j * step * np.arange(len(lines))).astype(np.complex64)
    level = frame * ramp.conj()
    blur = functools.partial(ndimage.gaussian_filter, sigma=widths, mode="constant", truncate=2.5)
    around = blur(level) - level * np.float32(blur(np.ones((1, 1, 1))).item())
    size = abs(around)
    return ramp * np.where(size > 0, around / size.clip(1e-30), 1)
