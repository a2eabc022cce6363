"""Runs `denoise` on one input, with what only the input itself can say: its modality and its fill values."""

from __future__ import annotations

from dataclasses import replace

from eaad.jobs.denoising.job import Denoising
from eaad.jobs.denoising.words import fill_in_words
from eaad.running.filtering import Filtering
from eaad.running.job import Job
from eaad.volumes.modality import modality_of
from eaad.volumes.sources import VolumeSource
from eaad_filters.core.blocks import Operator
from eaad_filters.noise.repair.fill_values import mask_fill_values
from eaad_filters.solver.scene import Scene


def labelled(job: Job, source: VolumeSource) -> Denoising:
    assert isinstance(job, Denoising)
    return replace(job, assumption=replace(job.assumption, labelled=modality_of(source.header)))


class DenoisingFiltering(Filtering):
    def filter_scene(self, index: int, scene: Scene) -> Operator:
        fill_values = mask_fill_values(scene)
        result = super().filter_scene(index, scene)
        self._frames[-1]["fill_values"] = [*fill_values]
        warnings = (f"{self.source.name}: {fill_in_words(value)}" for value in fill_values)
        self.warnings += [each for each in warnings if each not in self.warnings]
        return result
