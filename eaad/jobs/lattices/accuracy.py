"""How well the filters estimate gradients: the thesis's Table 4.2, and orders of convergence."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from eaad.pictures.rendering import camera
from eaad.simulation.phantoms import analytic, phantom
from eaad.volumes.grids import grid_of
from eaad_filters.calculus.stencils import Stencil
from eaad_filters.lattices.design.taylor import exponent_of
from eaad_filters.lattices.splines.spline import Spline, gradient_names, gradient_taps
from eaad_filters.solver.memory_scene import MemoryScene

_LATTICES: tuple[Literal["cc", "bcc"], ...] = ("cc", "bcc")
_MARCH = 0.005  # a tenth of the thinnest ripple's period
_BISECTIONS = 24


@dataclass(frozen=True)
class Shot:
    """One of the thesis's test functions on the cube from -1 to 1, with its settings."""

    name: str
    function: Callable[..., np.ndarray]
    gradient: Callable[..., analytic.Gradient]
    level: float
    radius: float
    """The iso-surface lies within this distance of the centre."""
    epsilon: float
    sides: dict[str, int]

    def spline(self, lattice: Literal["cc", "bcc"]) -> tuple[Spline, float]:
        """The sampled function, and the length of its lattice unit. The first site is at (-1, -1, -1)."""
        side = self.sides[lattice]
        volume = phantom(self.name, (side, side, side * (1 + (lattice == "bcc"))), lattice=lattice)
        return Spline(MemoryScene(grid_of(volume.header), u=volume.data.T)), volume.spacing[2]


TRIALS = (
    Shot("radial", analytic.radial, analytic.radial_gradient, 0.4, 0.33, 0.005, {"cc": 101, "bcc": 80}),
    Shot(
        "marschner-lobb",
        analytic.marschner_lobb,
        analytic.marschner_lobb_gradient,
        0.5,
        1.43,
        0.003,
        {"cc": 41, "bcc": 32},
    ),
)
THESIS = {
    ("cc", "2-cd"): {"radial": (19.0, 35.3), "marschner-lobb": (3.13, 49.4)},
    ("cc", "4-cd"): {"radial": (17.9, 31.8), "marschner-lobb": (2.79, 44.1)},
    ("cc", "epsilon"): {"radial": (11.9, 22.4), "marschner-lobb": (1.52, 25.7)},
    ("bcc", "SOCD"): {"radial": (22.0, 70.3), "marschner-lobb": (3.78, 68.9)},
    ("bcc", "BCD"): {"radial": (15.8, 18.7), "marschner-lobb": (2.88, 39.2)},
    ("bcc", "OPT16"): {"radial": (13.7, 17.0), "marschner-lobb": (2.42, 28.7)},
    ("bcc", "OPT26"): {"radial": (13.5, 16.1), "marschner-lobb": (2.42, 28.7)},
    ("bcc", "epsilon"): {"radial": (9.8, 12.0), "marschner-lobb": (1.61, 26.1)},
}
"""Table 4.2: the RMS length of the error vector, and the RMS angle in degrees."""


def visible_surface(trial: Shot, size: int, azimuth: float, elevation: float) -> np.ndarray:
    """Where the rays of a size × size picture first cross the exact iso-surface, as [point, 3]."""
    right, up, towards = camera.viewer_axes(azimuth, elevation)
    line = ((np.arange(size) + 0.5) / size * 2 - 1) * trial.radius
    starts = (line[:, None, None] * up + line[:, None] * right).reshape(-1, 3)
    starts = starts[np.linalg.norm(starts, axis=1) < trial.radius] + trial.radius * towards

    def side(points: np.ndarray) -> np.ndarray:
        return trial.function(*points.T) > trial.level

    step = -towards * _MARCH * trial.radius
    before = np.zeros(len(starts), np.int8)  # 0 until a ray has entered the cube
    found = []
    for _ in range(math.ceil(2 / _MARCH)):
        starts += step
        now = np.where(np.abs(starts).max(axis=1) <= 1, 2 * side(starts).astype(np.int8) - 1, 0)
        crossed = before * now < 0
        found.append(starts[crossed])
        starts, before = starts[~crossed], now[~crossed]
    far = np.concatenate(found)
    beyond = side(far)
    for halving in range(1, _BISECTIONS + 1):
        middle = far - step / 2**halving
        far = np.where((side(middle) == beyond)[:, None], middle, far)
    return far


def surface_errors(
    size: int = 200, azimuth: float = camera.AZIMUTH, elevation: float = camera.ELEVATION
) -> Iterator[dict[str, Any]]:
    """One record for each test function and gradient filter."""
    for trial in TRIALS:
        points = visible_surface(trial, size, azimuth, elevation)
        truth = np.stack(trial.gradient(*points.T), axis=-1)
        for lattice in _LATTICES:
            spline, unit = trial.spline(lattice)
            for name in gradient_names(lattice):
                taps = gradient_taps(lattice, name, trial.epsilon / unit)
                found = spline.gradients((points + 1) / unit, taps) / unit
                angles = np.arctan2(np.linalg.norm(np.cross(found, truth), axis=1), np.sum(found * truth, 1))
                length, angle = THESIS[lattice, name][trial.name]
                yield {
                    "function": trial.name,
                    "lattice": lattice,
                    "filter": name,
                    "vector_error": _rms(np.linalg.norm(found - truth, axis=1)),
                    "angle_error": math.degrees(_rms(angles)),
                    "thesis_vector_error": length,
                    "thesis_angle_error": angle,
                }


def convergence_order(stencil: Stencil) -> float:
    """log₂ of the fall in the RMS error when the spacing halves, on a plane wave in float64."""
    wave = np.array([0.9, 0.7, 0.5])
    phases = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    powers = exponent_of(stencil.derivative)
    truth = np.prod(wave**powers) * np.sin(phases + sum(powers) * np.pi / 2)
    offsets, weights = np.array(list(stencil.weights), float), np.array(list(stencil.weights.values()), float)

    def error(spacing: float) -> float:
        samples = np.sin(phases[:, None] - spacing * offsets @ wave)
        return _rms(samples @ weights / spacing ** sum(powers) - truth)

    return math.log2(error(0.1) / error(0.05))


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
