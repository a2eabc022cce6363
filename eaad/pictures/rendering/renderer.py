"""The job behind `eaad render`. The first volume fixes the levels and the framing for the others."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from eaad.errors import ParameterError, no_effect
from eaad.pictures.rendering import camera, shading
from eaad.pictures.rendering.subject import Subject
from eaad.volumes.sources import VolumeSource
from eaad_filters.core.threads import Threads
from eaad_filters.lattices.splines import rays
from eaad_filters.lattices.splines.spline import Spline, gradient_taps
from eaad_filters.solver.greyscale import GreyScale

_MODES = {"iso": rays.SURFACE, "dvr": rays.CLOUD, "mip": rays.MAXIMUM}
_TOO_FAINT = 0.02  # of the window, to be worth room in the picture
_RAYS_PER_TASK = 2**14
_SUBPIXELS = np.array([(1, 3), (3, -1), (-1, -3), (-3, 1)]) / 8


@dataclass(frozen=True)
class Levels:
    mode: str
    scale: GreyScale
    low: float
    """The iso-value or the window's lower end, in grey levels."""
    high: float
    dark_object: bool = False


@dataclass
class Renderer:
    mode: str | None = None
    iso: float | None = None
    window: tuple[float, float] | None = None
    opacity: float = 1.0
    azimuth: float | None = None
    elevation: float | None = None
    zoom: float = 1.0
    size: tuple[int, int] = (800, 800)
    gradient: str | None = None
    frame: int = 0
    white: bool = False
    threads: int = 1
    notes: list[str] = field(default_factory=list, init=False)
    warnings: list[str] = field(default_factory=list, init=False)
    _levels: Levels | None = field(default=None, init=False)
    _framing: camera.Framing | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        numbers = self.iso, self.opacity, self.azimuth, self.elevation, self.zoom
        if not all(number is None or math.isfinite(number) for number in numbers):
            raise ParameterError("levels, angles, zoom and opacity must be finite numbers")
        if self.iso is not None and self.mode not in (None, "iso"):
            raise ParameterError(f"--iso is for surfaces; --mode {self.mode} takes --window")
        if self.window and (self.iso is not None or self.mode == "iso"):
            raise ParameterError("--window is for --mode dvr and mip; a surface takes --iso")

    def render(
        self, source: VolumeSource, progress: Callable[[float], None] = lambda done: None
    ) -> np.ndarray:
        """The picture, as uint8 [down, across, colour]."""
        taps = gradient_taps(source.header.lattice, self.gradient)
        subject = Subject.load(source, self.frame, self.threads, self._levels.scale if self._levels else None)
        levels = self._levels = self._levels or self._choose_levels(subject)
        if levels.dark_object:
            subject.negate()
        default = (0.0, 0.0) if subject.is_flat else (camera.AZIMUTH, camera.ELEVATION)
        angles = [a if b is None else b for a, b in zip(default, (self.azimuth, self.elevation), strict=True)]
        to_viewer = camera.viewer_axes(*angles) @ subject.to_world
        spline = Spline(subject.scene)
        maxima = rays.block_maxima(spline)
        faintest = levels.low + _TOO_FAINT * (levels.high - levels.low) * (levels.mode != "iso")
        own = camera.Framing.around(spline.grid, to_viewer, (maxima > faintest) | subject.is_flat)
        self._framing = self._framing or own
        framing = self._framing.shared_with(own)
        lens = camera.Camera.facing(spline.grid, to_viewer, framing, self.size, self.zoom)
        colours = self._colours(self._caster(spline, maxima, taps, lens, levels), lens, levels, progress)
        if subject.scale.high <= subject.scale.low:
            self.warnings.append(f"{source.name}: nothing shows, as the first volume is constant or all NaN.")
        elif colours[..., 3].max() < 1 / 255:
            self.warnings.append(
                f"{source.name}: nothing shows. Choose --iso or --window; the first volume's values run "
                f"from {levels.scale.low:g} to {levels.scale.high:g}."
            )
        picture = colours[..., :3] + (1 - colours[..., 3:]) * self.white
        return (picture.clip(0, 1) * 255 + 0.5).astype(np.uint8)

    def _choose_levels(self, subject: Subject) -> Levels:
        implied = (
            "iso" if self.iso is not None else "mip" if subject.is_flat else "dvr" if self.window else "iso"
        )
        mode = self.mode or implied
        self.warnings += no_effect(
            opacity=self.opacity != 1 and mode != "dvr" and f"in the mode {mode}",
            gradient=self.gradient and mode == "mip" and "in the mode mip",
        )
        if mode == "iso":
            level = subject.dividing_level() if self.iso is None else subject.grey(self.iso)
            if self.iso is None and subject.scale.high > subject.scale.low:
                self.notes.append(f"showing the surface at {subject.value(level):.4g}; see --iso and --mode")
            dark = subject.is_enclosed_by(level)
            return Levels(mode, subject.scale, *((-level, 0.0) if dark else (level, 255.0)), dark)
        if self.window:
            low, high = map(subject.grey, self.window)
            return Levels(mode, subject.scale, low, max(high, low + 1e-6))
        low = 0.75 * subject.dividing_level()
        if mode == "mip":
            low = 0.0 if subject.is_flat else min(low, subject.median())
        self.notes.append(f"showing {subject.value(low):.4g} to {subject.value(255):.4g}; see --window")
        return Levels(mode, subject.scale, low, 255.0)

    def _caster(
        self, spline: Spline, maxima: np.ndarray, taps: np.ndarray, lens: camera.Camera, levels: Levels
    ) -> Callable[..., np.ndarray]:
        colours = shading.transfer_function(2 * spline.grid.voxels ** (1 / 3), self.opacity)
        settings = maxima, lens.view, _MODES[levels.mode], float(levels.low), float(levels.high), colours

        def cast(pixels: np.ndarray, progress: Callable[[float], None] = lambda done: None) -> np.ndarray:
            flat = np.ascontiguousarray(pixels, np.float64).reshape(-1, 2)
            found = np.empty((len(flat), 5), np.float32)

            def task(start: int) -> int:
                part = slice(start, start + _RAYS_PER_TASK)
                rays.cast(*spline.arrays(taps), *settings, flat[part], found[part])
                return start

            for start in Threads(self.threads).map(task, range(0, len(flat), _RAYS_PER_TASK)):
                progress(start / len(flat))
            return found.reshape(*pixels.shape[:-1], 5)

        return cast

    def _colours(
        self,
        cast: Callable[..., np.ndarray],
        lens: camera.Camera,
        levels: Levels,
        progress: Callable[[float], None],
    ) -> np.ndarray:
        across, down = (np.arange(side) - (side - 1) / 2 for side in self.size)
        pixels = np.stack(np.meshgrid(across, -down), axis=-1)
        found = cast(pixels, progress)
        if levels.mode == "dvr":
            return found[..., :4]
        if levels.mode == "mip":
            shade = ((found[..., :1] - levels.low) / (levels.high - levels.low)).clip(0, 1)
            return shade * np.array([0, 0, 0, 1] if self.white else [1, 1, 1, 1], np.float32)
        depth = found[..., 3] * np.float32(lens.pixels_per_step)
        colours, jagged = shading.lit_surface(found, levels.low, levels.high), shading.outlines(depth)
        finer = cast(pixels[jagged][:, None] + _SUBPIXELS)
        colours[jagged] = shading.lit_surface(finer, levels.low, levels.high).mean(axis=1)
        colours[..., :3] *= shading.depth_shadows(depth)[..., None]
        return colours
