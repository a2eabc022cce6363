"""A panel of slices: one column for each volume, at the true aspect ratio, with shared windows."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from eaad.errors import DataError
from eaad.pictures.figures import Box, place_axes
from eaad.pictures.sections import Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Window = tuple[float, float]

# Lengths in inches.
_WIDEST = 2.4
_NARROWEST = 1.9
_TALLEST = 3.4
_ROW_LABEL = 0.55
_GAP = 0.06
_MARGIN = 0.25
_TITLE_LINE = 0.18
_BAR_ROOM = 0.5

_MOST_DPI = 450
_NOT_A_NUMBER = "#e69f00"
LENGTH_UNITS = {"m": "m", "cm": "cm", "mm": "mm", "um": "µm", "nm": "nm", "angstrom": "Å"}
"""Those that get a scale bar, and their signs."""


@dataclass(frozen=True)
class Column:
    title: str
    """It may have several lines."""
    sections: Sequence[Section]
    signed: bool = False
    """A difference: drawn from blue to red, in a window of its own around zero."""


def shared_window(images: Iterable[np.ndarray]) -> Window:
    """The range of all the finite values but the outer thousandth on each side."""
    values = np.concatenate([image[np.isfinite(image)] for image in images] or [np.empty(0)])
    if not values.size:
        return 0.0, 1.0
    low, high = np.quantile(values, (0.001, 0.999))
    if low == high:
        low, high = values.min(), values.max()
    if not max(-float(low), float(high)) < 1e306:  # Matplotlib's sums of them would overflow.
        raise DataError("the values are too near the limit of a float to be drawn. Scale them first.")
    margin = 0.0 if low < high else max(1.0, abs(low) * 1e-3)
    return float(low - margin), float(high + margin)


class Panel:
    """Lays itself out in inches, so make the figure of its `size`:

    panel = Panel(columns)
    with picture(path, force, panel.size) as figure:
        panel.draw(figure)
    """

    def __init__(self, columns: Sequence[Column], window: Window | None = None, wrap: int = 6) -> None:
        """More than `wrap` columns go on in further rows."""
        self.columns = columns
        plain, signed = (
            [section.image for column in columns if column.signed == kind for section in column.sections]
            for kind in (False, True)
        )
        reach = max(map(abs, shared_window(signed)))
        self._windows = {False: window or shared_window(plain), True: (-reach, reach)}
        self._title_room = _TITLE_LINE * max(column.title.count("\n") + 1 for column in columns) + _GAP
        self._in_a_row = len(columns) == 1 and len(columns[0].sections) > 1
        self._name_all = len({tuple(each.name for each in column.sections) for column in columns}) > 1
        self._across = math.ceil(len(columns) / math.ceil(len(columns) / wrap))
        self._boxes = self._lay_out_row() if self._in_a_row else self._lay_out_columns()
        boxes = [box for column in self._boxes for box in column]
        self._right = max(left + width for left, _, width, _ in boxes)
        self._bottom = max(top + height for _, top, _, height in boxes)
        self.size = self._right + _MARGIN, self._bottom + _BAR_ROOM

    def _lay_out_row(self) -> list[list[Box]]:
        sizes = np.array([section.size for section in self.columns[0].sections])
        sizes = sizes * min(3 * _WIDEST / sizes[:, 0].sum(), _TALLEST / sizes[:, 1].max())
        lefts = np.cumsum([_MARGIN, *(sizes[:-1, 0] + _MARGIN + _GAP)])
        tops = self._title_room + (sizes[:, 1].max() - sizes[:, 1]) / 2
        return [list(zip(lefts, tops, sizes[:, 0], sizes[:, 1], strict=True))]

    def _lay_out_columns(self) -> list[list[Box]]:
        rows = max(len(column.sections) for column in self.columns)
        width = 4.5 if len(self.columns) == 1 else _WIDEST
        shapes = [[each.size[1] / each.size[0] for each in column.sections] for column in self.columns]
        tallest = _TALLEST * width / _WIDEST
        width = max(min(width, tallest / min(map(min, shapes))), _NARROWEST)
        heights = [
            min(width * max(shape[row] for shape in shapes if row < len(shape)), tallest)
            for row in range(rows)
        ]
        rooms = np.maximum(heights, _ROW_LABEL)  # the labels of thin slices must not run into each other
        edges = np.cumsum([self._title_room, *(rooms + _GAP)])
        tops = edges[:-1] + (rooms - heights) / 2
        boxes = []
        for place, shape in enumerate(shapes):
            band, across = divmod(place, self._across)
            middle = _MARGIN + across * (width + (_MARGIN if self._name_all else _GAP)) + width / 2
            widths = [min(width, height / ratio) for height, ratio in zip(heights, shape, strict=False)]
            boxes.append(
                [
                    (middle - each / 2, band * (edges[-1] + _GAP) + top, each, each * ratio)
                    for each, top, ratio in zip(widths, tops, shape, strict=False)
                ]
            )
        return boxes

    def draw(self, figure: Figure) -> list[list[Axes]]:
        """The axes of each column's slices, in voxel indices."""
        voxels_an_inch = max(
            section.image.shape[1] / box[2]
            for column, boxes in zip(self.columns, self._boxes, strict=True)
            for section, box in zip(column.sections, boxes, strict=True)
        )
        figure.set_dpi(max(figure.dpi, min(math.ceil(2 * voxels_an_inch), _MOST_DPI)))
        drawn = []
        for place, (column, boxes) in enumerate(zip(self.columns, self._boxes, strict=True)):
            drawn.append([place_axes(figure, box) for box in boxes])
            for axes, section in zip(drawn[-1], column.sections, strict=True):
                draw_section(axes, section, self._windows[column.signed], column.signed)
                if place % self._across == 0 or self._name_all:
                    axes.set_ylabel(section.name, labelpad=3)
                if place == 0:
                    mark_scale_and_sides(axes, section)
            (left, _, width, _), top = boxes[0], min(box[1] for box in boxes)
            middle = (left + self._right) / 2 if self._in_a_row else left + width / 2
            across, down = figure.get_size_inches()
            figure.text(
                middle / across, 1 - (top - _GAP) / down, column.title, ha="center", va="bottom", size=9
            )
        for signed in sorted({column.signed for column in self.columns}):
            self._draw_bar(figure, drawn, signed)
        return drawn

    def _draw_bar(self, figure: Figure, drawn: list[list[Axes]], signed: bool) -> None:
        places = [place for place, column in enumerate(self.columns) if column.signed == signed]
        boxes = [box for place in places for box in self._boxes[place]]
        left, right = min(box[0] for box in boxes), max(box[0] + box[2] for box in boxes)
        if len(self.columns) > self._across:  # in several rows the kinds are not side by side
            half = self._right / len({column.signed for column in self.columns})
            left, right = half * signed, half * (signed + 1)
        width = min(max(0.8 * (right - left), 1.6), 3.0)
        axes = place_axes(figure, ((left + right - width) / 2, self._bottom + 0.12, width, 0.09))
        bar = figure.colorbar(drawn[places[0]][0].images[0], cax=axes, orientation="horizontal")
        bar.ax.locator_params(nbins=5)


def draw_section(axes: Axes, section: Section, window: Window, signed: bool = False) -> None:
    from matplotlib import colormaps

    colours = colormaps["RdBu_r" if signed else "gray"].with_extremes(bad=_NOT_A_NUMBER)
    aspect = section.steps[1] / section.steps[0]
    # Smoothing would hide noise, so it is used only where the pixels are too few for the voxels.
    smoothing = "none" if section.image.shape[1] <= axes.bbox.width else "antialiased"
    axes.imshow(section.image, colours, clim=window, aspect=aspect, interpolation=smoothing)
    if section.flips[0]:
        axes.invert_xaxis()
    if section.flips[1]:
        axes.invert_yaxis()
    axes.set(xticks=[], yticks=[], autoscale_on=False)
    axes.spines[:].set(visible=signed, color="0.7")


def mark_scale_and_sides(axes: Axes, section: Section) -> None:
    """A scale bar if the length unit is known, and the anatomical sides if they are."""
    from matplotlib.patheffects import withStroke

    width, height = section.size
    if not 0.2 < height / width < 5:
        return
    style = {"color": "white", "transform": axes.transAxes}
    outline = [withStroke(linewidth=1.3, foreground="black")]

    def write(x: float, y: float, text: str, across: str, down: str) -> None:
        axes.text(x, y, text, size=7, ha=across, va=down, path_effects=outline).set(**style)

    if section.sides:
        write(0.985, 0.5, section.sides[0], "right", "center")
        write(0.5, 0.985, section.sides[1], "center", "top")
    if section.unit in LENGTH_UNITS:
        decade = 10 ** math.floor(math.log10(width / 4))
        length = max(step * decade for step in (1, 2, 5) if step == 1 or step * decade <= width / 4)
        lift = 0.03 * width / height
        (line,) = axes.plot([0.04, 0.04 + length / width], [lift, lift], linewidth=1.6, solid_capstyle="butt")
        line.set(**style, path_effects=[withStroke(linewidth=2.6, foreground="black")])
        write(0.04, 1.4 * lift, f"{length:g} {LENGTH_UNITS[section.unit]}", "left", "bottom")
