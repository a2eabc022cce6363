"""Runs, times and scores the candidates on the crop, and draws the sheet."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from eaad.jobs.comparison.crop import Crop, Cutting
from eaad.metrics import Evaluation, Scores
from eaad.metrics.fidelity import Peak
from eaad.pictures.figures import drawable, picture
from eaad.pictures.panel import Column, Panel
from eaad.pictures.sections import Section, sections_of
from eaad.running.filtering import Filtering
from eaad.running.job import Job
from eaad.running.settings import Settings
from eaad.volumes.sources import ArraySource
from eaad_formats import Volume


@dataclass(frozen=True)
class Trial:
    """One panel of the sheet."""

    title: str
    section: Section
    scores: Scores | None = None
    seconds: float | None = None
    report: dict[str, Any] | None = None

    @property
    def caption(self) -> str:
        figures = (
            []
            if self.seconds is None
            else [f"{self.seconds:.2g} s" if self.seconds < 10 else f"{self.seconds:.0f} s"]
        )
        if self.scores:
            figures += [f"{self.scores.psnr:.2f} dB", f"SSIM {self.scores.ssim:.3f}"]
        return f"{drawable(self.title)}\n{'   '.join(figures)}"


class Trials:
    def __init__(
        self,
        crop: Crop,
        source: Cutting,
        settings: Settings,
        mask: Cutting | None = None,
        reference: Cutting | None = None,
        foreground: bool = False,
        data_range: float | None = None,
    ) -> None:
        self._crop, self._source, self._settings, self._mask = crop, source, settings, mask
        self._evaluation = None
        if reference:
            peak = Peak.of([reference.surveyed], data_range).size
            truth = self._shown(reference.volume, reference.name)
            within = self._shown(mask.volume, mask.name) if mask else None
            self._evaluation = Evaluation(truth, within, foreground, peak, threads=settings.threads)

    def unfiltered(self, title: str, cutting: Cutting) -> Trial:
        return Trial(
            title,
            self._section(cutting.volume),
            self._score(cutting.volume) if cutting is self._source else None,
        )

    def run(self, title: str, job: Job) -> Trial:
        self._filter(job)  # compiling and loading code are no part of a method's time
        result, report = self._filter(job)
        return Trial(title, self._section(result), self._score(result), report["timings"]["total"], report)

    def _filter(self, job: Job) -> tuple[Volume, dict[str, Any]]:
        mask = ArraySource(self._mask.volume, self._mask.name) if self._mask else None
        filtering = Filtering(job, ArraySource(self._source.volume, self._source.name), self._settings, mask)
        return filtering.to_volume(), filtering.report()

    def _shown(self, volume: Volume, name: str) -> ArraySource:
        return ArraySource(self._crop.without_margin(volume), name)

    def _score(self, volume: Volume) -> Scores | None:
        return self._evaluation.score(self._shown(volume, self._source.name)) if self._evaluation else None

    def _section(self, volume: Volume) -> Section:
        crop = self._crop
        at = [index - span.start for index, span in zip(crop.point, crop.shown, strict=True)]
        (section,) = sections_of(crop.without_margin(volume), at, [crop.normal])
        return replace(section, index=crop.point[crop.normal])


def save_sheet(
    trials: Sequence[Trial], path: str | os.PathLike[str], window: tuple[float, float] | None, force: bool
) -> None:
    columns = [Column(trial.caption, [trial.section]) for trial in trials]
    panel = Panel(columns, window, wrap=max(math.ceil(math.sqrt(1.5 * len(columns))), 4))
    with picture(path, force, panel.size) as figure:
        panel.draw(figure)
