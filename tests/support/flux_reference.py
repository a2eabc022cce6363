"""Plain float64 versions of the six-neighbour filters. Arrays are indexed [x, y, z]."""

import itertools

import numpy as np
from scipy import ndimage


def moved(f, *steps):
    """The mirrored values at an offset given as (axis, distance) pairs."""
    for axis, distance in steps:
        places = np.pad(np.arange(f.shape[axis]), abs(distance), "symmetric")
        f = f.take(places[abs(distance) + distance :][: f.shape[axis]], axis)
    return f


def divergence(f, spacing, conductance):
    return sum(
        conductance(axis, side) * (moved(f, (axis, side)) - f) / spacing[axis] ** 2
        for axis in range(3)
        for side in (1, -1)
    )


def g(squared, k, diffusivity="rational"):
    return np.exp(-squared / k**2) if diffusivity == "exponential" else 1 / (1 + squared / k**2)


def blur(f, spacing, sigma):
    return ndimage.gaussian_filter(f, sigma / np.array(spacing), mode="reflect", truncate=3)


def slope(f, spacing, axis, side):
    return (moved(f, (axis, side)) - f) / spacing[axis]


def central(f, spacing, axis):
    return (slope(f, spacing, axis, 1) - slope(f, spacing, axis, -1)) / 2


def hessian_norm_squared(f, spacing):
    pure = sum(((slope(f, spacing, a, 1) + slope(f, spacing, a, -1)) / spacing[a]) ** 2 for a in range(3))
    pairs = itertools.combinations(range(3), 2)
    return pure + 2 * sum(central(central(f, spacing, a), spacing, b) ** 2 for a, b in pairs)


def perona_malik(f, spacing, dt, k, diffusivity):
    return f + dt * divergence(f, spacing, lambda *face: g(slope(f, spacing, *face) ** 2, k, diffusivity))


def catte(f, spacing, dt, k, sigma):
    c = g(sum(central(blur(f, spacing, sigma), spacing, axis) ** 2 for axis in range(3)), k)
    return f + dt * divergence(f, spacing, lambda *face: (c + moved(c, face)) / 2)


def thin_edge(f, spacing, dt, k, sigma):
    smooth = blur(f, spacing, sigma)
    steep = sum(slope(smooth, spacing, axis, side) ** 2 for axis in range(3) for side in (1, -1)) / 2
    alpha = hessian_norm_squared(smooth, spacing)
    return f + dt * divergence(f, spacing, lambda *face: g(moved(steep, face) + alpha, k))


def complex_diffusion(f, spacing, dt, k, theta):
    theta = np.radians(theta)
    c = np.exp(1j * theta) / (1 + (f.imag / (k * theta)) ** 2)
    return f + dt * divergence(f, spacing, lambda *face: (c + moved(c, face)) / 2)


def homogeneity(f):
    differences = np.concatenate([np.abs(np.diff(f, axis=axis)).ravel() for axis in range(3)])
    within = differences[differences <= np.percentile(differences, 90)]
    return within.mean() + 3 * within.std()


def ball_scales(f, spacing, k, radius, fraction):
    likeness, sizes = np.zeros((radius, *f.shape)), np.zeros(radius)
    reaches = [range(-radius, radius + 1) if size > 1 else [0] for size in f.shape]
    for offset in itertools.product(*reaches):
        shell = int(np.ceil(np.linalg.norm(np.multiply(offset, spacing))))
        if 0 < shell < radius:
            likeness[shell] += np.exp(-((moved(f, *enumerate(offset)) - f) ** 2) / (2 * k**2))
            sizes[shell] += 1
    return 1 + np.cumprod([likeness[r] >= fraction * sizes[r] for r in range(1, radius)], axis=0).sum(0)


def regions(scales, spacing, least_scale, depth):
    """For each region of several voxels, each one's distance to its outside, and the greatest of those."""
    labels, count = ndimage.label(scales >= least_scale)
    distance, deepest = np.zeros((2, *scales.shape))
    for region in (labels == number for number in range(1, count + 1)):
        distance[region] = np.minimum(ndimage.distance_transform_edt(region, spacing)[region], depth)
        deepest[region] = distance[region].max() * (region.sum() > 1)
    return distance, deepest


def scale_based(f, spacing, dt, k, radius, scales, distance=None, deepest=None):
    def effective(field, axis):
        return np.min([moved(field, (axis, side)) for side in (-1, 0, 1)], axis=0)

    def conductance(axis, side):
        width = k * (1 + effective(scales, axis)) / (1 + radius)
        if distance is not None:
            width = np.where(deepest > 0, k * (1 + effective(distance, axis)) / (1 + deepest), width)
        return np.exp(-(slope(f, spacing, axis, side) ** 2) / (2 * width**2))

    return f + dt * divergence(f, spacing, conductance)
