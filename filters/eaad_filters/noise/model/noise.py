"""The one description of noise: a curve over intensity × a map over position × a spectrum."""

from __future__ import annotations

from dataclasses import dataclass, field

from eaad_filters.noise.model.floors import Floor
from eaad_filters.noise.model.gaussian import GaussianNoise
from eaad_filters.noise.model.laws import Law
from eaad_filters.noise.model.level_map import LevelMap
from eaad_filters.noise.model.spectrum import Spectrum
from eaad_filters.noise.model.stabiliser import Stabiliser


@dataclass(frozen=True)
class Noise:
    level: float
    """The typical standard deviation in grey levels, once it is stabilised."""
    stabiliser: Stabiliser | None
    """The curve, as the transform that makes it level; None if it is level already."""
    map: LevelMap | None
    """The factor on `level` at each position; None if that is 1 everywhere."""
    spectrum: Spectrum
    law: Law
    """Of one acquisition, as are the figures below."""
    deviation: float
    """The root mean square over the volume, in grey levels, before any clipping or floor."""
    extent: tuple[float, float]
    """The standard deviation in the quietest and in the noisiest twentieth of the volume."""
    floors: list[Floor] = field(default_factory=list)
    """Those for which there is clear evidence, or that were asked for."""
    uncertainty: float = 0.0
    """The error to expect in the level, in octaves."""
    is_mapped: bool = False
    """Whether the scene was given its `MAP`, in place of `map`."""

    @property
    def gaussian(self) -> GaussianNoise:
        """What is left to a denoiser, once the scene is stabilised and holds the map."""
        return GaussianNoise(self.level, self.spectrum, self.is_mapped or self.map is not None)
