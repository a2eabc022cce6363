"""The curvature filters in plain float64, with the principal directions from an eigendecomposition."""

import numpy as np
from scipy import ndimage

FIRST = {2: [-1 / 2, 0, 1 / 2], 4: [1 / 12, -2 / 3, 0, 2 / 3, -1 / 12]}
SECOND = {2: [1, -2, 1], 4: [-1 / 12, 4 / 3, -5 / 2, 4 / 3, -1 / 12]}


def derivatives(f, spacing, order):
    def along(values, taps, axis, power):
        return ndimage.correlate1d(values, taps, axis, mode="reflect") / spacing[axis] ** power

    axes = range(f.ndim)
    first = [along(f, FIRST[order], axis, 1) for axis in axes]
    second = [
        [along(f, SECOND[order], a, 2) if a == b else along(first[a], FIRST[order], b, 1) for b in axes]
        for a in axes
    ]
    return np.stack(first, -1), np.moveaxis(np.array(second), (0, 1), (-2, -1))


def frame(f, spacing, order):
    """‖∇f‖², f_nn, and the tangent second derivatives by rising magnitude."""
    gradient, hessian = derivatives(f, spacing, order)
    squared = (gradient**2).sum(-1)
    steepest_axis = np.eye(f.ndim)[np.abs(np.diagonal(hessian, 0, -2, -1)).argmax(-1)]
    normal = np.where(squared[..., None] < 1e-12, steepest_axis, gradient)
    normal /= np.linalg.norm(normal, axis=-1, keepdims=True)
    tangents = np.linalg.eigh(normal[..., :, None] * normal[..., None, :])[1][..., :-1]
    values = np.linalg.eigvalsh(tangents.swapaxes(-1, -2) @ hessian @ tangents)
    values = np.take_along_axis(values, np.abs(values).argsort(-1), -1)
    return squared, np.einsum("...i,...ij,...j", normal, hessian, normal), np.moveaxis(values, -1, 0)


def edge_aware_step(f, dt, spacing=(1, 1, 1), sigma=1, rho=1, lambda_=2, eta=0, order=2, guard="on"):
    f = f.astype(float)
    _, normal, tangents = frame(f, spacing, order)
    rate, tau = tangents[0] + eta * normal, 0
    if f.ndim == 3:
        blurred = ndimage.gaussian_filter(f, [rho / step for step in spacing], truncate=3, mode="reflect")
        least, greatest = frame(blurred, spacing, order)[2]
        ratio = np.divide(least, greatest, out=np.ones_like(f), where=greatest != 0)
        tau = ratio ** (2 * lambda_)
        rate += tau * tangents[1]
    limit = {2: 1 / 2, 4: 3 / 8}[order] / (1 + tau + eta) if guard == "on" else np.inf
    return f + np.minimum(dt * (1 - 0.9 ** ((normal / sigma) ** 2)), limit) * rate


def mean_curvature_step(f, dt, spacing=(1, 1, 1), order=2):
    return f + dt * frame(f.astype(float), spacing, order)[2].sum(0)


def km_step(f, dt, spacing=(1, 1, 1), k=40, eta=0, order=2):
    squared, normal, tangents = frame(f.astype(float), spacing, order)
    stepped = f + dt * np.exp(-squared / (2 * k * k)) * (tangents[0] + eta * (1 - squared / k**2) * normal)
    return np.clip(stepped, ndimage.minimum_filter(f, 3), ndimage.maximum_filter(f, 3)) if eta else stepped
