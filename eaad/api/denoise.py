"""`denoise` and `measure_noise`, for callers in Python."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from numpy.typing import DTypeLike

from eaad.api.arrays import filter_data, spelt_plainly
from eaad.api.calls import spell_call
from eaad.jobs.denoising.assumption import Assumption
from eaad.jobs.denoising.given import NOISE_MAP, REPEAT
from eaad.jobs.denoising.job import Denoising
from eaad.jobs.denoising.measuring import describe_noise
from eaad.jobs.denoising.patterns import Patterns
from eaad.jobs.series.request import as_asked
from eaad.running.job import PHASE, SideOutput
from eaad.running.settings import Settings
from eaad.side_outputs.noise_map import SavedNoiseMap
from eaad.side_outputs.phase import SavedPhase
from eaad.volumes.images import unwrap
from eaad.volumes.sources import ArraySource, as_volume

Data = TypeVar("Data")


@dataclass(frozen=True)
class NoiseEstimate:
    """The noise of one 3D volume. The fields are the `noise` keys of `eaad denoise --report`."""

    kind: str
    """The strongest noise: "gaussian", "rician", "poisson", "speckle", "salt-pepper" or "none"."""
    level: float
    """Its level, as `add_noise` means it."""
    parts: dict[str, float]
    """The level of each kind that was found: impulses may come on top of another."""
    sigma: float
    """The standard deviation in the data's units, as a root mean square over the volume, without impulses."""
    gaussian_part: float
    """The standard deviation that Poisson noise or speckle has at intensity 0."""
    correlation: dict[str, list[float]]
    """For "x", "y" and "z", the coefficients at lags 1, 2, ...; empty for white noise."""
    clipped: bool
    """Whether values pile up at an end of the range. The levels are those before clipping."""
    range: list[float] = field(default_factory=lambda: [0.0, 0.0])
    """The standard deviation in the quietest and in the noisiest twentieth of the volume."""
    uneven: bool = False
    """Whether the level depends on position."""
    doubt: float = 0.0
    """The relative error to expect in the level."""
    hot_pixels: int = 0
    """How many camera pixels are hot or dead in every plane."""


def measure_noise(volume: Any, *, mask: Any = None, threads: int | None = None) -> list[NoiseEstimate]:
    """Find the kind and level of noise, exactly as `denoise` and `eaad info --noise` do.

    Args:
        volume: As for `denoise`. Padding, NaN and infinite voxels are ignored.
        mask: Only its non-zero voxels are measured.
        threads: By default, as many as the process was granted.

    Returns:
        One estimate for each volume of a series, so a list of one for a single volume.

    Raises:
        DataError: The array is no real volume, or the mask is on another grid.

    Examples:
        >>> noisy = eaad.add_noise(eaad.phantom("shapes", (48, 48, 32)), "gaussian", 20, seed=1)
        >>> (noise,) = eaad.measure_noise(noisy)
        >>> noise.kind, 18 < noise.sigma < 22
        ('gaussian', True)
    """
    volume, mask = unwrap(volume)[0], unwrap(mask)[0]
    mask_source = None if mask is None else ArraySource(as_volume(mask, name="the mask"), "the mask")
    return [
        NoiseEstimate(
            facts.pop("noise"), **{key.removeprefix("noise_"): value for key, value in facts.items()}
        )
        for facts in describe_noise(ArraySource(as_volume(volume), "the volume"), mask_source, threads)
    ]


def denoise(
    volume: Data,
    method: str | None = None,
    *,
    quality: str | None = None,
    modality: str | None = None,
    noise: str = "auto",
    noise_level: float | str | None = None,
    strength: float = 1.0,
    joint: bool = False,
    phase: Any = None,
    noise_map: Any = None,
    repeat: Any = None,
    bias: str = "auto",
    coils: int | None = None,
    remove: str | Sequence[str] = (),
    centre: Sequence[float] | None = None,
    save_noise_map: str | os.PathLike[str] | None = None,
    save_phase: str | os.PathLike[str] | None = None,
    spacing: Sequence[float] | None = None,
    ignore_spacing: bool = False,
    intensity_range: tuple[float, float] | None = None,
    mask: Any = None,
    channel_axis: int | None = None,
    dtype: DTypeLike = "float32",
    threads: int | None = None,
    html: str | os.PathLike[str] | None = None,
    progress: Callable[[float], object] | None = None,
    **parameters: float | str,
) -> Data:
    """Measure the noise and remove it, with nothing to tune. Clean data comes back as it is.

    The defaults, and the bytes of the result, are those of `eaad denoise`. Time grows with the voxels;
    memory is about 20 bytes a voxel beside the input and the result. The input is never changed.

    Args:
        volume: A `Volume`, a nibabel or SimpleITK image, or an array indexed [x, y, z, ...] or [x, y]. NaN
            and infinite voxels stay as they are. Complex values give a complex result.
        method: A name from `eaad methods`; by default "dct-nlm". A diffusion method runs for the number
            of steps that is estimated to give the least error.
        quality: In place of `method`: "fast", "standard" (the default) or "best", which trade time for error.
        modality: "mri", "ct", "pet", "light", "electron", "oct", "ultrasound", "seismic" or "unknown". It
            limits the kinds of noise that are considered. By default, it is what the volume's file said.
        noise: "gaussian", "rician", "poisson", "speckle" or "salt-pepper"; by default measured.
        noise_level: As `add_noise` means it, such as 12.5 or "9%"; by default measured. Without `noise`
            it is a standard deviation.
        strength: Above 1 smooths more, and below 1 less. Try 0.7 or 1.3.
        joint: Denoise the volumes of a series together. Without it, each is measured and filtered on its own.
        phase: The phase that goes with a magnitude, in radians or scanner units. It avoids the floor.
        noise_map: The noise's standard deviation at each voxel, in place of measuring it.
        repeat: A second acquisition of the same thing. The noise is measured from the difference, and the
            result estimates their mean.
        bias: The floor of magnitude images and clipped data: "auto" removes it on clear evidence, "keep"
            never, and "remove" takes the volume for a magnitude image.
        coils: The image is a root sum of squares of this many coils.
        remove: "rings", "stripes" or both. These patterns are taken out of each xy plane first.
        centre: The x and y of the rings' centre, in voxels; by default it is found.
        save_noise_map: A new file for the noise's standard deviation at each voxel.
        save_phase: A new file for the denoised phase of complex data.
        spacing: Voxel size along each of the first axes, in any unit, in place of the volume's own.
        ignore_spacing: Filter as if the voxels were cubes.
        intensity_range: The values of grey levels 0 and 255, for a diffusion method's thresholds.
        mask: Only its non-zero voxels are filtered and measured; the rest keep their values.
        channel_axis: The axis of an array that holds channels, which are filtered one by one unless `joint`.
        dtype: The result's type, or "same". Integers are rounded and clipped.
        threads: By default, as many as the process was granted.
        html: A new file for a self-contained page to judge the result by.
        progress: Called with the fraction done, from 0 to 1, after each pass over the volume. To cancel,
            raise an exception in it: the call then ends with that exception.
        **parameters: Any parameter of the method, such as `k=40` or `lambda_=2`.

    Returns:
        The kind of object that was given, with the same shape, geometry and header.

    Raises:
        ParameterError: A method or parameter cannot be used.
        DataError: The array is no volume, the mask or phase is on another grid, or the data cannot have
            the given noise.

    Examples:
        >>> truth = eaad.phantom("shapes", (48, 48, 32))
        >>> noisy = eaad.add_noise(truth, "gaussian", 20, seed=1)
        >>> clean = eaad.denoise(noisy)
        >>> eaad.evaluate(truth, clean).mse < eaad.evaluate(truth, noisy).mse / 5
        True

        An array gives an array:

        >>> eaad.denoise(noisy.data, strength=0.7, dtype="int16").dtype
        dtype('int16')
    """
    call = functools.partial(spell_call, denoise, dict(locals()))
    assumption = Assumption.parse(
        noise, noise_level, bias, coils, noise_map is not None, repeat is not None, modality
    )
    job = Denoising.choose(
        method,
        assumption,
        strength,
        spelt_plainly(parameters),
        bool(save_noise_map or html),
        quality,
        Patterns.parse(remove, centre),
    )
    settings = Settings(intensity_range, ignore_spacing, dtype, threads)
    side_inputs = {NOISE_MAP: ("the noise map", noise_map), REPEAT: ("the repeat", repeat)}
    side_outputs: list[SideOutput] = [SavedNoiseMap(os.fspath(save_noise_map))] if save_noise_map else []
    side_outputs += [SavedPhase(os.fspath(save_phase))] if save_phase else []
    side_inputs[PHASE] = "the phase", phase
    job = as_asked(job, joint, phase is not None)
    return filter_data(
        job,
        volume,
        spacing,
        mask,
        channel_axis,
        settings,
        side_inputs,
        side_outputs,
        html=html,
        call=call,
        progress=progress,
    )
