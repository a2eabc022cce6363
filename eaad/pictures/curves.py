"""Line plots: a run's trace, and the values along a line through some volumes."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from eaad.pictures.figures import COLOURS
from eaad.pictures.sections import Point, Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Rows = Sequence[Mapping[str, float]]

_LABELS = {
    "D": "distance D(n), grey levels",
    "S": "speed S(n), grey levels / time",
    "mse": "MSE",
    "psnr": "PSNR, dB",
    "ssim": "SSIM",
    "qilv": "QILV",
}
_BEST = {"mse": np.nanargmin, "psnr": np.nanargmax, "ssim": np.nanargmax, "qilv": np.nanargmax}
_MOST_MARKERS = 40
_PROFILE_LINE = "#f0e442"


def trace_size(rows: Rows) -> tuple[float, float]:
    return 7.0, 7.2 if "mse" in rows[0] else 2.7


def draw_trace(figure: Figure, rows: Rows) -> None:
    """One plot for each quantity, and one curve in it for each volume of a series."""
    from matplotlib import cm, colors, ticker

    names = [name for name in _LABELS if name in rows[0]]
    volumes = [list(group) for _, group in itertools.groupby(rows, lambda row: row["volume"])]
    many = len(volumes) > len(COLOURS)
    shades = cm.ScalarMappable(colors.Normalize(0, len(volumes) - 1), "viridis")
    grid = figure.subplots(len(names) // 2, 2, squeeze=False, sharex=True)
    for axes, name in zip(grid.flat, names, strict=True):
        for index, steps in enumerate(volumes):
            values = np.array([row[name] for row in steps])
            values[~np.isfinite(values)] = np.nan
            marker = "o" if len(steps) <= _MOST_MARKERS else ""
            colour = shades.to_rgba(np.array(index)) if many else COLOURS[index]
            axes.plot(values, marker=marker, markersize=2.5, color=colour, label=f"volume {index}")
        if len(volumes) == 1 and name in _BEST and not np.isnan(values).all():
            best = int(_BEST[name](values))
            axes.plot(best, values[best], "o", color=COLOURS[1], markersize=5)
            axes.set_title(f"best {values[best]:.4g}, at step {best}", loc="right", size=8, color=COLOURS[1])
        speeds = [row["S"] for row in rows if row["iteration"]]
        if name == "S" and speeds and 0 < 10 * min(speeds) < max(speeds):
            axes.set_yscale("log")
            ticks = (1, 2, 5) if max(speeds) < 1000 * min(speeds) else (1,)
            axes.yaxis.set_major_locator(ticker.LogLocator(subs=ticks))
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter(ticker.NullFormatter())
        axes.set_ylabel(_LABELS[name])
        axes.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5], min_n_ticks=1))
        axes.grid()
    figure.align_ylabels()
    for axes in grid[-1]:
        axes.set_xlabel("iteration n")
    if many:
        figure.colorbar(shades, ax=grid, label="volume", ticks=ticker.MaxNLocator(integer=True))
    elif len(volumes) > 1:
        grid[0, 1].legend()


def draw_profiles(axes: Axes, sections: Sequence[tuple[str, Section]], axis: int, point: Point) -> None:
    """The values along an axis through a voxel, from one titled slice of each volume that holds the line."""
    lines = []
    for _, section in sections:
        across, down = section.pixel(point)
        line = section.image[down] if section.axes[0] == axis else section.image[:, across]
        lines.append(np.where(np.isfinite(line), line, np.nan))
    places = np.arange(len(lines[0])) * (sections[0][1].stride if axis == 2 else 1)
    roughness = [float(np.nansum(abs(np.diff(line)))) for line in lines]
    curves = []
    for line, own in zip(lines, roughness, strict=True):
        noisy = own > 1.5 * min(roughness)  # kept thin and behind, or it would hide the others
        curves += axes.plot(places, line, linewidth=0.7 if noisy else 1.3, zorder=2 if noisy else 3)
    others = ", ".join(f"{name} = {point[each]}" for each, name in enumerate("xyz") if each != axis)
    axes.set(xlabel=f"{'xyz'[axis]}, at {others}", ylabel="value")
    axes.margins(x=0)
    axes.grid()
    titles = [title for title, _ in sections]
    axes.legend(curves, titles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, borderaxespad=0.2)


def mark_profile(axes: Axes, section: Section, axis: int, point: Point) -> None:
    across, down = section.pixel(point)
    if section.axes[0] == axis:
        axes.axhline(down, color=_PROFILE_LINE, linewidth=0.6)
    elif section.axes[1] == axis:
        axes.axvline(across, color=_PROFILE_LINE, linewidth=0.6)
