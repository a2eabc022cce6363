"""The BCC lattice in plain float64, on a dense grid that has room for the sites and the gaps between them."""

import itertools

import numpy as np
from scipy import ndimage

import eaad

VOXEL = 4 ** (1 / 3)
DIRECTIONS = np.array([(-1, 1, 1), (1, -1, 1), (1, 1, -1), (-1, -1, -1)])


def sites(shape):
    i, j, k = np.indices(shape)
    return 2 * i + k % 2, 2 * j + k % 2, k


def bcc_volume(data, unit=(1.0, 1.0, 1.0)):
    geometry = eaad.Geometry((2 * unit[0], 2 * unit[1], unit[2]))
    return eaad.Volume(data, eaad.Header(data.shape, data.dtype, geometry, lattice="bcc"))


def dense(data):
    grid = np.zeros((2 * data.shape[0], 2 * data.shape[1], data.shape[2]))
    grid[sites(data.shape)] = data
    return grid


def weighted_sum(data, weights):
    """Of the samples at the offsets, mirrored through the outermost sites."""
    padded, here = np.pad(dense(data), 4, "reflect"), sites(data.shape)
    return sum(
        weight * padded[tuple(at + 4 + step for at, step in zip(here, offset, strict=True))]
        for offset, weight in weights.items()
    )


def blur(data, rho, unit):
    def spread(values):
        deviations = [rho * VOXEL / step for step in unit]
        return ndimage.gaussian_filter(dense(values), deviations, mode="mirror", truncate=3)[
            sites(data.shape)
        ]

    return spread(data) / spread(np.ones(data.shape))


def derivatives(data, unit, order):
    def corners(axes, distance):
        signs = itertools.product((1, -1), repeat=3)
        weights = {tuple(np.multiply(s, distance)): np.prod([s[axis] for axis in axes]) / 8 for s in signs}
        return (weighted_sum(data, weights) - data * (not axes)) / distance ** (len(axes) or 2)

    def second(axis, distance):
        step = 2 * distance * np.eye(3, dtype=int)[axis]
        return weighted_sum(data, {tuple(step): 1, (0, 0, 0): -2, tuple(-step): 1}) / (2 * distance) ** 2

    def extrapolated(difference, which):
        return difference(which, 1) if order == 2 else (4 * difference(which, 1) - difference(which, 2)) / 3

    gradient = np.stack([extrapolated(corners, (axis,)) for axis in range(3)], -1)
    hessian = np.empty((*data.shape, 3, 3))
    for a, b in itertools.product(range(3), repeat=2):
        hessian[..., a, b] = extrapolated(second, a) if a == b else extrapolated(corners, (a, b))
    shift = (2 * extrapolated(corners, ()) - np.trace(hessian, axis1=3, axis2=4)) / 3
    return gradient / unit, (hessian + shift[..., None, None] * np.eye(3)) / np.outer(unit, unit)


def frame(data, unit, order):
    """‖∇f‖², f_nn, and the tangent second derivatives by rising magnitude."""
    gradient, hessian = derivatives(data, np.array(unit), order)
    squared = np.sum(gradient**2, -1)
    bent = np.eye(3)[np.abs(np.diagonal(hessian, axis1=3, axis2=4)).argmax(-1)]
    gradient = np.where(squared[..., None] < 1e-12, bent, gradient)
    basis = np.linalg.svd(gradient[..., None, :])[2]
    turned = basis @ hessian @ np.swapaxes(basis, -1, -2)
    tangents = np.linalg.eigvalsh(turned[..., 1:, 1:])
    tangents = np.take_along_axis(tangents, np.abs(tangents).argsort(-1), -1)
    return squared, turned[..., 0, 0], tangents[..., 0], tangents[..., 1]


def rate(method, data, unit, order):
    """With the default parameters."""
    squared, normal, least, greatest = frame(data, unit, order)
    if method == "mean-curvature":
        return least + greatest
    if method == "km":
        return np.exp(-squared * VOXEL**2 / (2 * 40**2)) * least
    _, _, blurred_least, blurred_greatest = frame(blur(data, 1, unit), unit, order)
    return (1 - 0.9 ** (normal * VOXEL**2) ** 2) * (
        least + (blurred_least / blurred_greatest) ** 4 * greatest
    )


def box_spline(points):
    """The quintic box spline, by the trapezoidal rule."""
    s = np.linspace(-2, 2, 1601)
    hats = np.maximum(1 - np.abs(s + (np.asarray(points) @ DIRECTIONS.T / 4)[..., None]), 0)
    return np.trapezoid(hats.prod(-2), s)
