"""Noise as a denoiser is told it: Gaussian, and equally strong at every intensity."""

from __future__ import annotations

from dataclasses import dataclass, field

from eaad_filters.compiler.expr import Expr, as_expr, exp2
from eaad_filters.compiler.fields import Stored
from eaad_filters.noise.model.spectrum import Spectrum

MAP = Stored("noise_map", "uint8")
"""How much stronger or weaker the noise is at each voxel, as a logarithm in one byte."""
EVEN = 128
"""The code of a factor of 1."""
CODES_AN_OCTAVE = 16


@dataclass(frozen=True)
class GaussianNoise:
    level: float
    """The typical standard deviation, in grey levels."""
    spectrum: Spectrum = field(default_factory=Spectrum)
    varies: bool = False
    """Whether the level varies with position. The scene then holds the field `MAP`."""

    @property
    def factor(self) -> Expr:
        """For a formula: the standard deviation at each voxel, over `level`."""
        return decoded(MAP.here, 1) if self.varies else as_expr(1)

    @property
    def deviation(self) -> Expr:
        """For a formula: the standard deviation at each voxel."""
        return self.factor * self.level

    @property
    def fields(self) -> tuple[str, ...]:
        """For an operator: what it must read to know the level."""
        return (MAP.name,) if self.varies else ()


def decoded(code: Expr, power: int) -> Expr:
    """The factor that a code of `MAP` stands for, to a power. It serves in formulas and in kernels."""
    return exp2((code - EVEN) * (power / CODES_AN_OCTAVE))
