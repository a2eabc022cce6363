"""Scores a volume against a reference."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from eaad.errors import DataError, ParameterError
from eaad.metrics.contrast import contrast, join_zones, mark_zones, zone_sums
from eaad.metrics.fidelity import REFERENCE, Peak, add_up, decibels, fidelity, fidelity_sums, field_values
from eaad.metrics.repeats import estimate_error
from eaad.running.placement import Placement
from eaad.running.settings import Settings
from eaad.volumes.files import warn
from eaad.volumes.grids import grid_of, require_same_grid
from eaad.volumes.sources import ArraySource, VolumeSource, as_volume, planes_per_block
from eaad_formats import Volume


@dataclass(frozen=True)
class Scores:
    """How close a volume is to its reference. A series is scored as a whole."""

    mse: float
    """Mean squared error, in the data's units squared."""
    psnr: float
    """10·log10(data_range² / mse) in dB; infinite for equal volumes."""
    snr: float
    """10·log10(Σ reference² / Σ error²) in dB; infinite for equal volumes."""
    ssim: float
    """Structural similarity (Wang et al. 2004); 1 for equal volumes."""
    qilv: float
    """Quality index based on local variance (Aja-Fernández et al. 2006); 1 for equal volumes."""
    data_range: float
    """The peak of PSNR, and the scale of SSIM and QILV."""
    voxels: int
    """How many voxels were scored."""
    residual_noise: float | None = None
    """With labels: the test volume's standard deviation within the tissue."""
    relative_contrast: float | None = None
    """With labels: the step across the tissue's boundary, over the spread on its two sides."""
    mse_uncertainty: float | None = None
    """With a repeat: the standard error of `mse`, which is then an estimate."""
    gain: float | None = None
    """With a repeat: the dB by which the error is below the noisy input's; NaN if `mse` is not positive."""
    gain_uncertainty: float | None = None
    """With a repeat: the standard error of `gain`."""


class Evaluation:
    """Scores volumes against one reference. The reference, mask and labels are read again for each."""

    def __init__(
        self,
        reference: VolumeSource,
        mask: VolumeSource | None = None,
        foreground: bool = False,
        data_range: float | None = None,
        labels: VolumeSource | None = None,
        label: int | None = None,
        threads: int | None = None,
    ) -> None:
        if (labels is None) != (label is None):
            raise ParameterError("give the labels and the label together")
        self._reference, self._foreground, self._label = reference, foreground, label
        self._threads = Settings(threads=threads).threads
        self._aids = {name: aid for name, aid in (("mask", mask), ("labels", labels)) if aid}
        for aid in self._aids.values():
            require_same_grid(reference.name, reference.header, aid.name, aid.header, series=False)
        self._peak = Peak.of(reference.blocks(planes_per_block(reference.header)), data_range)
        self.warnings: list[str] = []

    def score(self, test: VolumeSource) -> Scores:
        require_same_grid(self._reference.name, self._reference.header, test.name, test.header)
        values, mask = field_values("test", test.header.dtype), "mask" if "mask" in self._aids else None
        parts, zones = [], []
        sources = {REFERENCE: self._reference, "test": test, **self._aids}
        for scene in Placement(grid_of(test.header, ignore_spacing=True), sources, self._threads).scenes():
            parts.append(fidelity_sums(scene, values, self._peak, mask, self._foreground))
            if self._label is not None:
                mark_zones(scene, "labels", self._label)
                zones.append(zone_sums(scene, values, mask))
        sums = add_up(parts)
        if not sums["voxels"]:
            within = " within the mask" * bool(mask) + " in the foreground" * self._foreground
            raise DataError(
                f"nothing to score: no voxel{within} is finite in both {self._reference.name} and {test.name}"
            )
        self._warn_of_lost(test, sums["lost"])
        tissue = contrast(join_zones(zones))._asdict() if zones else {}
        if tissue and np.isnan(tissue["residual_noise"]):
            raise DataError(f"{self._aids['labels'].name} has no voxel to score with the label {self._label}")
        return Scores(
            **fidelity(sums, self._peak), data_range=self._peak.size, voxels=sums["voxels"], **tissue
        )

    def estimate(self, noisy: VolumeSource, test: VolumeSource) -> Scores:
        """For a reference that repeats the acquisition `noisy`, from which `test` was made."""
        if self._label is not None:
            raise ParameterError("the scores of a tissue need no repeat; ask for them in a run without it")
        for each in (noisy, test):
            require_same_grid(self._reference.name, self._reference.header, each.name, each.header)
        found = estimate_error(self._reference, noisy, test, self._aids.get("mask"), self._foreground)
        self._warn_of_lost(test, found.lost)
        if found.error < 2 * found.error_uncertainty:
            self.warnings.append(
                f"{test.name}: its error is too small to tell from this repeat: "
                f"{found.error:.3g} ± {found.error_uncertainty:.2g}. If the result drew on the repeat, "
                "the estimate is void."
            )
        psnr, snr = (
            decibels(power, found.error) if min(power, found.error) > 0 else math.nan
            for power in (self._peak.size**2, found.power)
        )
        return Scores(
            *(found.error, psnr, snr, math.nan, math.nan, self._peak.size, found.voxels),
            mse_uncertainty=found.error_uncertainty,
            gain=found.gain,
            gain_uncertainty=found.gain_uncertainty,
        )

    def _warn_of_lost(self, test: VolumeSource, lost: int) -> None:
        if lost:
            self.warnings.append(
                f"{test.name}: {lost} voxels are NaN or infinite where the reference is not; "
                "the scores leave them out."
            )


def evaluate(
    reference: Volume | np.ndarray | Any,
    test: Volume | np.ndarray | Any,
    *,
    repeat: Volume | np.ndarray | None = None,
    mask: Volume | np.ndarray | None = None,
    foreground: bool = False,
    data_range: float | None = None,
    labels: Volume | np.ndarray | None = None,
    label: int | None = None,
    threads: int | None = None,
) -> Scores:
    """Score a volume against a reference, exactly as `eaad evaluate` does.

    SSIM and QILV use a Gaussian window of 11 voxels a side and deviation 1.5. Without a mask or the
    foreground they leave out the 5 voxels next to each border, as scikit-image does. Voxels that are NaN or
    infinite in either volume take no part in any score.

    Args:
        reference: The truth: a `Volume`, an image of nibabel or SimpleITK, or an array indexed [x, y],
            [x, y, z] or [x, y, z, ...].
        test: The volume to score, on the same grid.
        repeat: The noisy volume that `test` was made from. `reference` is then no truth, but an independent
            acquisition of the same thing. MSE, PSNR and SNR are estimates of the true ones, and come with
            the gain and its uncertainty; SSIM and QILV are NaN.
        mask: Score only where it is not zero.
        foreground: Score only where the reference is above zero.
        data_range: The peak of PSNR and the scale of SSIM and QILV; by default the whole reference's
            maximum less its minimum.
        labels: A segmentation, for Souza et al.'s residual noise and relative contrast.
        label: The tissue in `labels` to measure them on.
        threads: By default, as many as the process was granted. The scores do not depend on it.

    Raises:
        ParameterError: An argument cannot be used.
        DataError: The volumes are on different grids, or no voxel is left to score.

    Examples:
        >>> truth = eaad.phantom("shapes", (48, 48, 32)).data
        >>> scores = eaad.evaluate(truth, truth + 2, data_range=200)
        >>> round(scores.mse, 3), round(scores.psnr, 3)
        (4.0, 40.0)
    """

    def source(data: Volume | np.ndarray, name: str) -> VolumeSource:
        return ArraySource(as_volume(data, name=name), name)

    evaluation = Evaluation(
        source(reference, "the reference"),
        None if mask is None else source(mask, "the mask"),
        foreground,
        data_range,
        None if labels is None else source(labels, "the label volume"),
        label,
        threads,
    )
    if repeat is None:
        scores = evaluation.score(source(test, "the test volume"))
    else:
        scores = evaluation.estimate(source(repeat, "the noisy volume"), source(test, "the test volume"))
    warn(evaluation.warnings)
    return scores
