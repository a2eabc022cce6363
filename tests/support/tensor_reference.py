"""EED, CED and SFPD in plain float64, with NumPy's eigensolver. Arrays are indexed [x, y, z]."""

import numpy as np
from scipy import ndimage


def blur(u, deviation, spacing):
    return ndimage.gaussian_filter(u, [deviation / step for step in spacing], mode="reflect", truncate=3)


def gradient(u, spacing):
    slopes = [ndimage.correlate1d(u, [-0.5, 0, 0.5], axis) / spacing[axis] for axis in range(3)]
    return np.stack(slopes, -1)


def structure(u, sigma, rho, spacing):
    """Eigenvalues [..., i], the greatest first, and eigenvectors [..., axis, i]."""
    slope = gradient(blur(u, sigma, spacing), spacing)
    tensor = np.empty((*u.shape, 3, 3))
    for i, j in np.ndindex(3, 3):
        tensor[..., i, j] = blur(slope[..., i] * slope[..., j], rho, spacing)
    values, vectors = np.linalg.eigh(tensor)
    return values[..., ::-1], vectors[..., ::-1]


def compose(vectors, *values):
    weights = np.stack(np.broadcast_arrays(*values), -1)
    return np.einsum("...ik,...k,...jk->...ij", vectors, weights, vectors)


def divergence(u, tensor, spacing):
    """div(D∇u), and the sum of the face conductances."""
    slope = gradient(u, spacing)
    rate, conductance = np.zeros_like(u), np.zeros_like(u)
    for axis, step in enumerate(spacing):
        direct = tensor[..., axis, axis]
        skew = np.sum(tensor[..., axis, :] * slope, -1) - direct * slope[..., axis]
        u_, direct, skew, rate_ = (np.moveaxis(each, axis, 0) for each in (u, direct, skew, rate))
        flux = (direct[1:] + direct[:-1]) / 2 * np.diff(u_, axis=0) / step + (skew[1:] + skew[:-1]) / 2
        rate_[:-1] += flux / step
        rate_[1:] -= flux / step
        conductance += ndimage.correlate1d(tensor[..., axis, axis], [0.5, 1, 0.5], axis) / step**2
    return rate, conductance


def coherent(mu, alpha, coherence):
    k = sum((mu[..., i] - mu[..., j]) ** 2 for i, j in ((0, 1), (0, 2), (1, 2)))
    return alpha + (1 - alpha) * np.exp(-coherence / k)


def eed(mu, k):
    return 1 - np.exp(-3.31488 / (np.sqrt(mu[..., 0]) / k) ** 8), 1, 1


def ced(mu, alpha, coherence):
    return alpha, alpha, coherent(mu, alpha, coherence)


def sfpd(mu, alpha, coherence, tau, gamma):
    first, second, third = np.moveaxis(mu, -1, 0)
    fault = (second - third) / (second + third) * (1 - (first - second) / (first + second))
    h = (np.tanh(gamma * (fault - tau)) + 1) / (np.tanh(gamma * (1 - tau)) + 1)
    along = coherent(mu, alpha, coherence)
    return alpha, along - (along - alpha) * h, along


def diffuse(data, diffusivities, spacing, iters, dt, sigma, rho, **parameters):
    u = data.astype(float)
    for _ in range(iters):
        mu, vectors = structure(u, sigma, rho, spacing)
        u = u + dt * divergence(u, compose(vectors, *diffusivities(mu, **parameters)), spacing)[0]
    return u
