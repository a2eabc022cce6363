"""Test functions on the cube from -1 to 1, with exact gradients. Coordinates are arrays that broadcast."""

from __future__ import annotations

import numpy as np

ALPHA = 0.25
FREQUENCY = 6
GAMMA = 2

Gradient = tuple[np.ndarray, np.ndarray, np.ndarray]


def marschner_lobb(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Marschner and Lobb (1994), from 0 to 1. Its usual iso-value is 0.5."""
    ripple = np.cos(2 * np.pi * FREQUENCY * np.cos(np.pi * np.hypot(x, y) / 2))
    return (1 - np.sin(np.pi * z / 2) + ALPHA * (1 + ripple)) / (2 * (1 + ALPHA))


def marschner_lobb_gradient(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> Gradient:
    x, y, z = np.broadcast_arrays(x, y, z)
    radius, scale = np.hypot(x, y), 1 / (2 * (1 + ALPHA))
    wave = np.sin(2 * np.pi * FREQUENCY * np.cos(np.pi * radius / 2))
    per_radius = scale * ALPHA * np.pi**3 * FREQUENCY / 2 * wave * np.sinc(radius / 2)
    return per_radius * x, per_radius * y, -scale * np.pi / 2 * np.cos(np.pi * z / 2)


def radial(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Equation 4.21 of Hossain's thesis (2011). Its usual iso-value is 0.4; at the origin it is -α."""
    radius = np.sqrt(x * x + y * y + z * z)
    return GAMMA * radius - ALPHA * np.cos(2 * np.pi * FREQUENCY * z / np.where(radius > 0, radius, 1))


def radial_gradient(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> Gradient:
    """Zero at the origin, where there is none."""
    radius = np.sqrt(x * x + y * y + z * z)
    inverse = 1 / np.where(radius > 0, radius, 1)
    wave = ALPHA * 2 * np.pi * FREQUENCY * np.sin(2 * np.pi * FREQUENCY * z * inverse) * inverse
    outward = (GAMMA - wave * z * inverse) * inverse
    return outward * x, outward * y, outward * z + wave
