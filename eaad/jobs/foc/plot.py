"""Filter operating characteristic curves."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from eaad.pictures.figures import drawable

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

    from eaad.jobs.foc.characteristics import Characteristic

SIZE = 8.0, 3.6


def draw_characteristics(figure: Figure | SubFigure, curves: Mapping[str, Characteristic]) -> None:
    """As measured, which compares the filters, and normalised, which gives the areas."""
    measured, normalised = figure.subplots(1, 2)
    for name, curve in curves.items():
        noise, gain = curve.residual_noise, curve.relative_contrast
        (line,) = measured.plot(noise, gain, marker=".", markersize=2.5)
        best = int(gain.argmax())
        label = f"{drawable(name)}: step {best}"
        measured.plot(noise[best], gain[best], "o", color=line.get_color(), markersize=5, label=label)
        normalised.plot(*curve.normalised, label=f"{drawable(name)}: {curve.area:.3f}")
    measured.plot(noise[0], gain[0], "ks", markersize=4, label="input")
    measured.set(xlabel="residual noise", ylabel="relative contrast", xlim=(0, None), ylim=(0, None))
    normalised.set(
        xlabel="residual noise / the input's",
        ylabel="relative contrast / its maximum",
        xlim=(0, 1.02),
        ylim=(0, 1.04),
    )
    for axes, title in (measured, "greatest contrast"), (normalised, "area"):
        axes.grid()
        axes.legend(title=title, loc="lower left", alignment="left")
