"""The networks in plain float64 NumPy. Arrays are [z, y, x, channel]."""

import numpy as np
from scipy import ndimage

from eaad_filters.methods.patches import refiner
from eaad_filters.noise.measure import arithmetic


def convolved(source, weights, stride=1, dilation=1, padding=0):
    source = np.pad(source.astype(float), [(padding, padding)] * 3 + [(0, 0)])
    window = [(side - 1) * dilation + 1 for side in weights.shape[:3]]
    windows = np.lib.stride_tricks.sliding_window_view(source, window, (0, 1, 2))
    windows = windows[::stride, ::stride, ::stride, :, ::dilation, ::dilation, ::dilation]
    return np.tensordot(windows, weights, ((4, 5, 6, 3), (0, 1, 2, 3)))


def refined(noisy, estimate, deviation, about):
    weights = {name: array.astype(float) for name, array in np.load(refiner.WEIGHTS).items()}

    def layer(name, values, **options):
        return convolved(values, weights[f"{name}.weight"], **options) + weights.get(f"{name}.bias", 0)

    def residual(name, values):
        return values + layer(f"{name}.second", layer(f"{name}.first", values, padding=1).clip(0), padding=1)

    def finer(name, values):
        spread = np.einsum("zyxi,abcio->zaybxco", values, weights[f"{name}.weight"])
        return spread.reshape(*(2 * size for size in values.shape[:3]), -1) + weights[f"{name}.bias"]

    removed = (noisy - estimate) / deviation
    detail = ((estimate - ndimage.gaussian_filter(estimate, 1.3, radius=3)) / deviation).clip(-60, 60)
    features = removed / np.sqrt(1 + abs(removed) / 16), detail / np.sqrt(1 + abs(detail) / 2)
    seen = np.stack([*features, 2 * detail / (0.5 + abs(detail)), np.ones(noisy.shape)], -1)
    seen = np.pad(seen, [(0, -size % 4) for size in noisy.shape] + [(0, 0)])
    bias = weights["circumstances.weight"] @ np.ravel(about) + weights["circumstances.bias"]
    half = residual("before", layer("stem", seen, stride=2, padding=1) + bias)
    quarter = layer("down", half, stride=2)
    for block in range(3):
        quarter = residual(f"middle.{block}", quarter)
    correction = (finer("head", residual("after", half + finer("up", quarter))) * seen).sum(-1)
    leeway = 4 * ndimage.gaussian_filter(abs(noisy - estimate), 1.3, radius=2)
    cross = np.zeros((5, 5, 5), bool)
    cross[:, 2, 2] = cross[2, :, 2] = cross[2, 2, :] = True
    low = np.minimum(ndimage.minimum_filter(noisy, footprint=cross), estimate)
    high = np.maximum(ndimage.maximum_filter(noisy, footprint=cross), estimate)
    result = estimate + (correction[tuple(map(slice, noisy.shape))] * deviation).clip(-leeway, leeway)
    return result.clip(low, high)


class PlainArithmetic(arithmetic.Arithmetic):
    log2, exp2 = np.log2, np.exp2

    def layer(self, name, values):
        weights = np.load(arithmetic.WEIGHTS)[name].astype(float)
        return values @ weights[:-1] + weights[-1]

    def rectified(self, name, values):
        return self.layer(name, values).clip(0)

    def product(self, left, right):
        return left.astype(float) @ right

    def along(self, matrices, values):
        cube = values.astype(float).reshape(*(each.shape[1] for each in matrices), -1)
        return np.einsum("az,by,cx,zyxk->abck", *matrices, cube, optimize=True).reshape(-1, values.shape[1])
