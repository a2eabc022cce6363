"""Plain float64 versions of IRON and the directional step. Arrays are indexed [x, y, z]."""

import numpy as np
from scipy import ndimage, optimize

from support.flux_reference import moved

PLANES = {"angle_xy": (0, 1), "angle_xz": (0, 2), "angle_yz": (1, 2)}


def even_weights(part, blur):
    """They sum to 1, are centred on `part`, and pass as much blurred noise as halfway weights do."""
    pulse = ndimage.gaussian_filter1d(np.eye(9)[4], blur, truncate=3)

    def weights(moment):
        return [(moment - part) / 2, 1 - moment, (moment + part) / 2]

    def excess(moment):
        return np.sum(np.convolve(pulse, weights(moment)) ** 2) - np.sum(np.convolve(pulse, [0.5, 0.5]) ** 2)

    return weights(optimize.brentq(excess, 0, 0.51))


def iron(image, spacing, length, lines, symmetric):
    """Degrees from 0 to 180 for one section."""
    spacing, border = np.array(spacing), length + lines + 6
    smooth = ndimage.gaussian_filter(np.pad(image, border, "symmetric"), 0.75 / spacing, truncate=3)

    def read(values, distance, theta):
        offset = distance * np.array([np.cos(theta), np.sin(theta)]) / spacing
        for axis, whole in enumerate(np.rint(offset)):
            weights = even_weights(offset[axis] - whole, 0.75 / spacing[axis])
            values = ndimage.correlate1d(np.roll(values, -int(whole), axis), weights, axis)
        return values

    criteria = []
    for theta in np.radians(np.arange(0, 180 if symmetric else 360, 7.5)):
        scatter = np.var(
            [read(smooth, i - symmetric * (length - 1) / 2, theta) for i in range(length)], axis=0
        )
        criteria.append(sum(read(scatter, j - (lines - 1) / 2, theta + np.pi / 2) for j in range(lines)))
    criteria = np.array(criteria)[:, border:-border, border:-border]
    best = criteria.argmin(axis=0)[None]
    before, least, after = (np.take_along_axis(criteria, (best + i) % len(criteria), 0) for i in (-1, 0, 1))
    return 7.5 * (best + (before - after) / (2 * (before - 2 * least + after)))[0] % 180


def difference(f, spacing, axes, degrees):
    """The biquadratic's value one unit along a direction in the plane of two axes, less the voxel's."""
    a, b = np.cos(np.radians(degrees)) / spacing[axes[0]], np.sin(np.radians(degrees)) / spacing[axes[1]]

    def weight(place, t):
        return t * (t + place) / 2 if place else 1 - t * t

    around = [(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)]
    return sum(weight(i, a) * weight(j, b) * moved(f, (axes[0], i), (axes[1], j)) for i, j in around) - f


def step(f, spacing, dt, sigma, angles, thresholds):
    """`thresholds` holds an array [u or v, slice] for each of `angles`."""
    change = 0
    for (name, degrees), limits in zip(angles.items(), thresholds, strict=True):
        axes = PLANES[name]
        smooth = ndimage.gaussian_filter(f, [sigma / spacing[axis] for axis in axes], truncate=3, axes=axes)
        for turn in range(4):
            k = np.expand_dims(limits[turn % 2], axes)
            edge, rise = (difference(each, spacing, axes, degrees + 90.0 * turn) for each in (smooth, f))
            change = change + rise / (1 + (edge / k) ** 2)
    return np.clip(f + dt * change, ndimage.minimum_filter(f, 3), ndimage.maximum_filter(f, 3))
