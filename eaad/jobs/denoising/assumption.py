"""What the user says of the noise, and so is not measured."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from eaad.errors import DataError, ParameterError, did_you_mean
from eaad_filters.noise.measure.known import Known
from eaad_filters.noise.model.laws import GAUSSIAN, KINDS, RICIAN, SPECKLE, slope_of
from eaad_filters.noise.model.modality import MODALITIES, UNKNOWN, WITH_CAMERA
from eaad_filters.noise.repair.impulses import SALT_PEPPER
from eaad_filters.solver.greyscale import INPUT, GreyScale
from eaad_filters.solver.intensity_range import intensity_range
from eaad_filters.solver.scene import Scene

AUTO = "auto"
NOISES = (AUTO, *KINDS, SALT_PEPPER)
KEEP, REMOVE = "keep", "remove"
BIASES = AUTO, KEEP, REMOVE

_MOST_COILS = 256


@dataclass(frozen=True)
class Assumption:
    kind: str = AUTO
    level: float | None = None
    of_maximum: bool = False
    bias: str = AUTO
    coils: int | None = None
    mapped: bool = False
    """Whether a map of the noise is given."""
    repeated: bool = False
    """Whether a second acquisition is given."""
    modality: str | None = None
    """As the user gave it."""
    labelled: str = UNKNOWN
    """The modality as the file gives it."""

    @classmethod
    def parse(
        cls,
        kind: str | None = None,
        level: float | str | None = None,
        bias: str | None = None,
        coils: int | None = None,
        mapped: bool = False,
        repeated: bool = False,
        modality: str | None = None,
    ) -> Assumption:
        kind = {None: AUTO, "impulse": SALT_PEPPER}.get(kind, str(kind))
        if kind not in NOISES:
            raise ParameterError(
                f"there is no noise called {kind!r}.{did_you_mean(kind, NOISES)} "
                f"There are: {', '.join(NOISES)}"
            )
        if (bias := bias or AUTO) not in BIASES:
            raise ParameterError(f"bias must be auto, keep or remove, not {bias!r}")
        if modality is not None and modality not in MODALITIES:
            raise ParameterError(
                f"there is no modality called {modality!r}.{did_you_mean(str(modality), MODALITIES)} "
                f"There are: {', '.join(MODALITIES)}"
            )
        if coils is not None and not (isinstance(coils, numbers.Integral) and 0 < coils <= _MOST_COILS):
            raise ParameterError(f"coils must be a whole number from 1 to {_MOST_COILS}, not {coils!r}")
        if coils and kind not in (AUTO, RICIAN):
            raise ParameterError(
                f"coils describe a magnitude image, whose noise is not {kind}; give only one"
            )
        if mapped and level is not None:
            raise ParameterError("give the noise's level or its map, not both")
        if kind == SALT_PEPPER and (mapped or repeated):
            raise ParameterError("salt-pepper removes only impulses, and has no use for a map or a repeat")
        number, of_maximum = None, False
        if level is not None:
            from eaad.simulation.added_noise import AddedNoise

            checked = AddedNoise(GAUSSIAN if kind == AUTO else kind, level)
            number, of_maximum = checked.number, checked.is_percentage and kind not in (SPECKLE, SALT_PEPPER)
        return cls(kind, number, of_maximum, bias, coils and int(coils), mapped, repeated, modality)

    @property
    def is_magnitude(self) -> bool:
        return self.kind == RICIAN or bool(self.coils) or (self.kind == AUTO and self.bias == REMOVE)

    @property
    def instrument(self) -> str:
        return self.modality or self.labelled

    @property
    def has_camera(self) -> bool:
        """Whether to look for hot pixels."""
        return self.kind == AUTO and self.level != 0 and self.instrument in WITH_CAMERA

    @property
    def kinds(self) -> tuple[str, ...]:
        """What the noise may be. The user's word on its kind goes before the instrument's."""
        if self.is_magnitude or self.kind in KINDS:
            return (RICIAN if self.is_magnitude else self.kind,)
        if self.level is not None:  # on its own, a level is a standard deviation
            return GAUSSIAN, *[RICIAN] * (RICIAN in MODALITIES[self.instrument])
        return MODALITIES[self.instrument]

    def known(self, scene: Scene, scale: GreyScale, earlier: Sequence[Mapping[str, Any]]) -> Known:
        kinds = self.kinds
        # Frames that differed in their floor would flicker.
        first = next((kind for frame in earlier for kind in frame["noise_parts"] if kind in KINDS), None)
        if first and RICIAN in kinds[1:]:
            kinds = (
                (RICIAN,) if first == RICIAN and scale.low >= 0 else tuple(k for k in kinds if k != RICIAN)
            )
        return Known(kinds, self._slope(scene, scale), self.coils or 1, self.mapped)

    def _slope(self, scene: Scene, scale: GreyScale) -> float | None:
        """The level as `Law.slope`."""
        if self.level is None:
            return None
        level = self.level
        if self.of_maximum:
            lowest, highest = intensity_range(scene, INPUT)  # the scale may have been given
            if lowest < highest <= 0:
                raise DataError(
                    "the volume has no positive maximum to take a percentage of; give the level in its units"
                )
            level *= max(highest, 0)
        return slope_of(self.kind, level, scale.step)
