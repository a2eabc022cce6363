"""The `view` job: a panel of slices, and below it any further strips that are asked for."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from eaad.errors import DataError
from eaad.pictures.curves import draw_profiles, mark_profile
from eaad.pictures.figures import drawable, picture, place_axes
from eaad.pictures.panel import Column, Panel
from eaad.pictures.sections import Point, Section, chosen_frame, chosen_point, cut_sections, shown_normals
from eaad.volumes.grids import require_same_grid
from eaad.volumes.sources import VolumeSource, planes_per_block
from eaad_formats import Header, Volume

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEFT = 0.6
_HISTOGRAMS_ACROSS = 6


@dataclass(frozen=True)
class Shown:
    """What is kept of one input."""

    name: str
    title: str
    header: Header
    point: Point
    sections: dict[int, Section]
    """By the axis across them."""
    volume: Volume | None


@dataclass(frozen=True)
class Strip:
    height: float
    draw: Callable[[Figure, float], None]
    """Given the figure, and the strip's top in inches."""


@dataclass(frozen=True)
class View:
    at: Sequence[int] | None = None
    normals: Sequence[int] = ()
    frame: int = 0
    window: tuple[float, float] | None = None
    difference: bool = False
    profile: int | None = None
    histogram: bool = False
    threads: int = 1

    def take(self, source: VolumeSource, title: str) -> Shown:
        """Read a volume through once. Only a histogram needs more of it kept than three slices."""
        header = source.header
        point, volume = chosen_point(header, self.at), None
        planes = header.shape[2] if self.histogram else planes_per_block(header)
        blocks = chosen_frame(source, self.frame if header.frames > 1 else 0, planes)
        if self.histogram:
            (whole,) = blocks
            volume, blocks = Volume(whole.T, header), iter([whole])
        sections = cut_sections(header, blocks, point, (0, 1, 2))
        return Shown(source.name, drawable(title), header, point, dict(enumerate(sections)), volume)

    def save(self, subjects: Sequence[Shown], path: str | os.PathLike[str], force: bool = False) -> None:
        first = subjects[0]
        if self.frame and all(subject.header.frames == 1 for subject in subjects):
            raise DataError(f"{first.name} is a single volume, not a series with a volume {self.frame}")
        if self.difference or self.profile is not None:
            for other in subjects[1:]:
                require_same_grid(first.name, _one_frame(first.header), other.name, _one_frame(other.header))
        panel = Panel(self._columns(subjects), self.window)
        width = panel.size[0]
        strips = [self._profiles(subjects, self.profile, width)] if self.profile is not None else []
        strips += [self._histograms(subjects, width)] if self.histogram else []
        top = panel.size[1]
        with picture(path, force, (width, top + sum(strip.height for strip in strips))) as figure:
            drawn = panel.draw(figure)
            if self.profile is not None:
                for axes, section in zip(drawn[0], panel.columns[0].sections, strict=True):
                    mark_profile(axes, section, self.profile, first.point)
            for strip in strips:
                strip.draw(figure, top)
                top += strip.height

    def _columns(self, subjects: Sequence[Shown]) -> list[Column]:
        columns = [
            Column(
                each.title, [each.sections[normal] for normal in self.normals or shown_normals(each.header)]
            )
            for each in subjects
        ]
        first, *others = columns
        for other in others if self.difference else ():
            title = f"{other.title} − {first.title}"
            sections = [mine.minus(base) for mine, base in zip(other.sections, first.sections, strict=True)]
            columns.append(Column(title.replace(" − ", "\n− ") if len(title) > 34 else title, sections, True))
        return columns

    def _profiles(self, subjects: Sequence[Shown], axis: int, width: float) -> Strip:
        legend = 0.18 * math.ceil(len(subjects) / 4) + 0.1

        def draw(figure: Figure, top: float) -> None:
            axes = place_axes(figure, (_LEFT, top + legend, max(width - _LEFT - 0.25, 3), 1.7))
            sections = [(each.title, each.sections[1 if axis == 2 else 2]) for each in subjects]
            draw_profiles(axes, sections, axis, subjects[0].point)

        return Strip(legend + 2.25, draw)

    def _histograms(self, subjects: Sequence[Shown], width: float) -> Strip:
        from eaad.pictures.histogram import draw_histograms, gradient_histograms

        volumes = [each.volume for each in subjects if each.volume]
        histograms = gradient_histograms(volumes, self.window, self.threads)
        rows = math.ceil(len(subjects) / _HISTOGRAMS_ACROSS)
        across = math.ceil(len(subjects) / rows)
        pitch = min(max((width - _LEFT) / across, 2.0), 4.5)
        left, height = max(_LEFT, (width - across * pitch) / 2), 0.7 * pitch + 0.75

        def draw(figure: Figure, top: float) -> None:
            row = []
            for place in range(len(subjects)):
                down, over = divmod(place, across)
                box = left + over * pitch, top + down * height + 0.28, pitch - 0.25, 0.7 * pitch
                row.append(place_axes(figure, box))
                row[-1].set_ylabel("" if over else "gradient magnitude")
                row[-1].tick_params(labelleft=not over)
            draw_histograms(row, histograms, [each.title for each in subjects])

        return Strip(rows * height, draw)


def _one_frame(header: Header) -> Header:
    return replace(header, shape=header.shape[:3], series=())
