"""One step of SRAD, DPAD, SRNRAD and ORNRAD in plain float64, given the noise level."""

import numpy as np
from scipy import ndimage

from support import tensor_reference as tensors


def box(u, size):
    mean = ndimage.uniform_filter(u, size)
    return mean, ndimage.uniform_filter(u * u, size) - mean**2


def neighbours(u):
    """The six face neighbours: two for each axis in turn."""
    taps = [1, 0, 0], [0, 0, 1]
    return np.array([ndimage.correlate1d(u, side, axis) for axis in range(3) for side in taps])


def face_weights(c, spacing):
    return (c + neighbours(c)) / 2 / np.repeat(spacing, 2).reshape(6, 1, 1, 1) ** 2


def semi_implicit(u, c, dt, spacing):
    weights = face_weights(c, spacing)
    return (u + dt * np.sum(weights * neighbours(u), 0)) / (1 + dt * weights.sum(0))


def srad(u, q0, dt, spacing):
    differences = neighbours(u) - u
    g, laplacian = np.sum(differences**2, 0) / u**2, differences.sum(0) / u
    q2 = (g / 6 - laplacian**2 / 36) / (1 + laplacian / 6) ** 2
    c = np.clip(1 / (1 + (q2 - q0**2) / (q0**2 * (1 + q0**2))), 0, 1)
    return u + dt * np.sum(face_weights(c, spacing) * differences, 0)


def dpad(u, q0, dt, spacing):
    mean, variance = box(u, 5)
    q2 = np.maximum(variance / mean**2, q0**2 / 4)
    return semi_implicit(u, (1 + 1 / q2) / (1 + 1 / q0**2), dt, spacing)


def gain(mean, variance, sigma, noise):
    explained = 4 * sigma**2 * np.maximum(mean - sigma**2, 0) if noise == "rician" else sigma**2
    return np.minimum(explained / np.maximum(variance, 1e-20), 100)


def srnrad(image, sigma, dt, spacing, noise):
    power = 2 if noise == "rician" else 1
    u = semi_implicit(image**power, gain(*box(image**power, 3), sigma, noise), dt, spacing)
    return u ** (1 / power)


def along_rows(u, rows):
    """Mean and variance at the voxels nearest to rows of offsets, without immediate repeats."""
    padded, here = np.pad(u, 3, "symmetric"), np.moveaxis(np.indices(u.shape), 0, -1) + 3
    voxels = np.rint(rows).astype(int)
    values = padded[tuple(np.moveaxis(here + voxels.clip(-3, 3), -1, 0))]
    weights = np.ones(values.shape)
    weights[:, 1:] = (voxels[:, 1:] != voxels[:, :-1]).any(-1)
    mean = np.average(values, (0, 1), weights)
    return mean, np.average((values - mean) ** 2, (0, 1), weights)


def ornrad(image, sigma, dt, spacing, noise):
    power = 2 if noise == "rician" else 1
    u = image**power
    _, vectors = tensors.structure(image, 0.7, 1.0, spacing)
    steps = np.moveaxis(vectors, -1, 0) / spacing
    _, e1, e2 = steps / np.linalg.norm(steps, axis=-1, keepdims=True)
    volume = gain(*box(u, 3), sigma, noise)
    plane = gain(
        *along_rows(u, [[i * e1 + j * e2 for j in range(-2, 3)] for i in range(-2, 3)]), sigma, noise
    )
    line = gain(*along_rows(u, [[i * e2 for i in range(-3, 4)]]), sigma, noise)
    values = volume, np.minimum(1, volume + plane), np.minimum(1, volume + plane + line)
    rate, a = tensors.divergence(u, tensors.compose(vectors, *values), spacing)
    u = (u + dt * (rate + a * u)) / (1 + dt * a)
    return u.clip(image.min() ** power, image.max() ** power) ** (1 / power)
