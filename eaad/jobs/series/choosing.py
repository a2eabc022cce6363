"""Picks the runner for a job and its input. It is light to import, unlike the joint runner."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from eaad.errors import ParameterError
from eaad.jobs.series.modes import has_phase, is_joint
from eaad.running.filtering import Filtering
from eaad.running.job import Job, SideOutput
from eaad.running.settings import Settings
from eaad.side_outputs.phase import SavedPhase
from eaad.volumes.sources import VolumeSource


def filtering_for(
    job: Job,
    source: VolumeSource,
    settings: Settings,
    mask: VolumeSource | None = None,
    side_outputs: Sequence[SideOutput] = (),
    progress: Callable[[float], None] = lambda fraction: None,
    side_inputs: Mapping[str, VolumeSource] | None = None,
) -> Filtering:
    is_complex, joint = has_phase(source.header, side_inputs), is_joint(job)
    if not is_complex and any(isinstance(each, SavedPhase) for each in side_outputs):
        raise ParameterError(
            f"{source.name} is not complex, so there is no phase to save; give one with --phase"
        )
    runner = Filtering
    if job.command == "denoise":
        from eaad.jobs.denoising.filtering import DenoisingFiltering, labelled

        job, runner = labelled(job, source), DenoisingFiltering
    if job.command == "denoise" and (is_complex or (joint and source.header.frames > 1)):
        from eaad.jobs.series.runner import JointFiltering

        runner = JointFiltering
    filtering = runner(job, source, settings, mask, side_outputs, progress, side_inputs)
    if joint and source.header.frames == 1:
        filtering.warnings.append(
            f"{source.name}: one volume is too few for --joint, so it was denoised on its own."
            + " If z is time, say so with --axes." * (source.header.shape[2] > 1)
        )
    return filtering
