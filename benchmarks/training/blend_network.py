"""The blending network in NumPy, and its fit by Adam."""

from __future__ import annotations

import itertools

import numpy as np

from eaad_filters.methods.patches.evidence import CORRECTIONS

HIDDEN = 32
BATCH = 512
RATE = 6e-3


def activations(layers: list[np.ndarray], inputs: np.ndarray) -> list[np.ndarray]:
    """The inputs of each layer, then the weights of the corrections."""
    values = [inputs]
    for layer in layers:
        result = values[-1] @ layer[:-1] + layer[-1]
        values.append(result if layer is layers[-1] else np.maximum(result, 0))
    return values


def gradients(
    layers: list[np.ndarray], inputs: np.ndarray, errors: np.ndarray, weights: np.ndarray
) -> list[np.ndarray]:
    """Of half the weighted sum of squares of the corrections less `errors`."""
    *values, shares = activations(layers, inputs)
    signed = inputs[:, :CORRECTIONS]
    back = ((np.einsum("ij,ij->i", shares, signed) - errors) * weights)[:, None] * signed
    found = []
    for layer, value in zip(layers[::-1], values[::-1], strict=True):
        found.insert(0, np.vstack([value.T @ back, back.sum(axis=0)]))
        if layer is not layers[0]:
            back = back @ layer[:-1].T * (value > 0)
    return found


def fit(inputs: np.ndarray, errors: np.ndarray, weights: np.ndarray, steps: int) -> list[np.ndarray]:
    """Layers whose corrections predict `errors`, from rows of `inputs` in random order."""
    rng = np.random.default_rng(0)
    sizes = inputs.shape[1], HIDDEN, HIDDEN, CORRECTIONS
    layers = [rng.normal(0, a**-0.5, (a + 1, b)).astype(np.float32) for a, b in itertools.pairwise(sizes)]
    layers[0] *= 3
    layers[-1] *= 0
    means, powers = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
    for step in range(steps):
        start = rng.integers(len(inputs) - BATCH)
        batch, sign = slice(start, start + BATCH), np.float32((-1) ** step)
        seen = inputs[batch].copy()
        seen[:, :CORRECTIONS] *= sign  # a scene's negative is as likely as the scene
        slopes = gradients(layers, seen, errors[batch] * sign, weights[batch])
        rate = RATE * min(step / 200, 1 - step / steps)
        for layer, mean, power, slope in zip(layers, means, powers, slopes, strict=True):
            mean += 0.05 * (slope - mean)
            power += 0.01 * (slope * slope + 1e-12 - power)
            layer -= rate * (mean / np.sqrt(power) + 0.003 * layer)
    return layers
