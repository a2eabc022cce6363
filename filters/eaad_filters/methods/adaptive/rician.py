"""What SRNRAD and ORNRAD share: the variable that diffuses, its gain, and the removal of the bias.

With Rician noise the squared magnitude diffuses; with Gaussian noise, the image itself.
"""

from __future__ import annotations

from eaad_filters.compiler.expr import Expr, maximum, minimum, sqrt, where
from eaad_filters.compiler.fields import Field, Staged, Stored, U
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.blocks import Operator
from eaad_filters.core.grid import Grid
from eaad_filters.core.parameters import Parameter, Values
from eaad_filters.methods.adaptive.deviation import brightness_floor, commonest_deviation
from eaad_filters.methods.adaptive.moments import Moments
from eaad_filters.methods.adaptive.region import REGION
from eaad_filters.solver.scene import Scene
from eaad_filters.solver.statistics import means

PARAMETERS = (
    Parameter(
        "noise",
        None,
        "The kind of noise; by default rician, or gaussian for data with negative values.",
        kind=str,
        choices=("rician", "gaussian"),
    ),
    Parameter(
        "bias",
        "remove",
        "What to do about the level that Rician noise adds.",
        kind=str,
        choices=("remove", "keep"),
        idle=lambda values: values["noise"] == "gaussian" and "under Gaussian noise",
    ),
    REGION,
)

_BIASED = Stored("biased")
"""The result so far with its bias, from which the next step goes on; `U` is without it."""
_NEGATIVE_SHARE = 0.001
_GREATEST_GAIN = 100
_TINY = 1e-20


def prepare(scene: Scene, values: Values) -> Values:
    noise = values["noise"]
    if noise is None:
        # Interpolation leaves a few magnitudes just below zero.
        (negative,) = means(scene, where(U.here < scene.black - 1, 1, 0))
        noise = "gaussian" if negative > _NEGATIVE_SHARE else "rician"
    if _removes_bias({**values, "noise": noise}):
        scene.alias(_BIASED.name, U.name)
    floor = brightness_floor(scene, values["region"])
    sigma = commonest_deviation(scene, U, values["region"], floor)
    return {"noise": noise, "noise_sigma": sigma, "_floor": floor, "_black": scene.black}


def refresh(scene: Scene, values: Values) -> Values:
    return {"remaining_sigma": commonest_deviation(scene, _image(values), values["region"], values["_floor"])}


class Diffusant:
    """One step's formulas. `variable` is what diffuses, and `image` the magnitude in grey levels."""

    def __init__(self, values: Values) -> None:
        self._values, self._is_rician = values, values["noise"] == "rician"
        self.image = self.variable = _image(values)
        if self._is_rician:
            # The variable is (M² - lift²)/unit, so that float32 resolves it even far from intensity 0.
            black = values["_black"]
            self._lift, self._unit = max(-black, 0.0), abs(black) + 255.0
            above = maximum(self.image.here, black) - max(black, 0.0)
            self._magnitude = above + self._lift
            self.variable = Staged(above * (above + 2 * self._lift) / self._unit)

    def gain(self, local: Moments) -> Expr:
        """The share of the variable's local variance that the noise explains."""
        noise = self._values["remaining_sigma"] ** 2
        if self._is_rician:
            signal = maximum(local.mean / self._unit + (self._lift**2 - noise) / self._unit**2, 0)
            noise = 4 * noise * signal
        return minimum(noise / maximum(local.variance, _TINY), _GREATEST_GAIN)

    def changed_by(self, change: Expr) -> Expr:
        """The image after a change of the variable."""
        return self.image.here + (
            self._root_change(self._magnitude, change * self._unit) if self._is_rician else change
        )

    def operator(self, image: Expr, grid: Grid) -> Operator:
        """Writes the new image, and takes the bias of the input's noise off `U`."""
        if not _removes_bias(self._values):
            return sweep(grid, u=image)
        magnitude = maximum(image - self._values["_black"], 0)
        bias = 2 * self._values["noise_sigma"] ** 2
        return sweep(grid, u=image + self._root_change(magnitude, -bias), **{_BIASED.name: image})

    @staticmethod
    def _root_change(root: Expr, change: Expr | float) -> Expr:
        """√max(root² + change, 0) - root, without the cancellation."""
        change = maximum(change, -(root**2))
        return change / maximum(root + sqrt(maximum(root**2 + change, 0)), _TINY)


def _removes_bias(values: Values) -> bool:
    return bool(values["noise"] == "rician" and values["bias"] == "remove")


def _image(values: Values) -> Field:
    return _BIASED if _removes_bias(values) else U
