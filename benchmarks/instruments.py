"""Eleven simulated instruments, each built from its physics and sharing nothing with the training data.

An instrument looks at an object, given in grey levels 0..255 as an array [x, y, z]. Its truth is the image
that it would make without noise. For MRI that is the amplitude, so the floor of a magnitude image counts as
error. For the others it is the mean of endless acquisitions, so their blur and missing views do not.
"""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import fft, ndimage, sparse, special

Random = np.random.Generator

DRAWS = 8
"""How many acquisitions show the variance, where no formula gives it."""
TISSUE = 15
"""The grey level from which MRI is scored."""


@dataclass(frozen=True)
class Instrument:
    truth: np.ndarray
    acquire: Callable[[Random], np.ndarray]
    variance: np.ndarray | float | None = None
    scored: np.ndarray | None = None
    """By default, every voxel."""


@dataclass(frozen=True)
class Scan:
    noisy: np.ndarray
    truth: np.ndarray
    scored: np.ndarray
    deviation: np.ndarray
    """The noise's local standard deviation at each voxel."""
    noise: np.ndarray
    """Other noise of the same instrument, over its deviation."""


def parallel_mri(body: np.ndarray, level: float = 5.5) -> Instrument:
    """Unfolding amplifies the noise threefold in the middle, where the coils differ least."""
    x, y, z = _places(body.shape)
    levels = level * (1 + 2 * np.exp(-(x**2 + y**2 + z**2) / (2 * 0.45**2)))
    return _mri(body, lambda random: abs(body + levels * _complex(random, body.shape)), levels)


def zero_filled_mri(body: np.ndarray, level: float = 6.0) -> Instrument:
    """Only the middle half of each in-plane axis of k-space is acquired."""
    kx, ky = (abs(fft.fftfreq(size)) < 0.25 for size in body.shape[:2])
    acquired = (kx[:, None] & ky)[..., None]
    signal = fft.fft2(body, axes=(0, 1), norm="ortho")

    def image(k_space: np.ndarray) -> np.ndarray:
        return abs(fft.ifft2(k_space * acquired, axes=(0, 1), norm="ortho"))

    return _mri(image(signal), lambda random: image(signal + 2 * level * _complex(random, body.shape)), level)


def rotated_mri(body: np.ndarray, level: float = 9.0) -> Instrument:
    """Registered to another scan: turned by some degrees about each axis, with linear interpolation."""
    from scipy.spatial.transform import Rotation

    turn, centre = Rotation.from_rotvec([7, -4, 11], degrees=True).as_matrix(), np.array(body.shape) / 2

    def turned(volume: np.ndarray) -> np.ndarray:
        return ndimage.affine_transform(volume, turn, centre - turn @ centre, order=1, mode="mirror")

    def acquire(random: Random) -> np.ndarray:
        return turned(abs(body + level * _complex(random, body.shape)))

    # Along each axis, interpolation keeps two thirds of the variance on average.
    return _mri(turned(body), acquire, level, kept=(2 / 3) ** 3)


def processed_mri(body: np.ndarray, level: float = 7.0) -> Instrument:
    """Divided by the coil's sensitivity, cut out of its background, and stored in a byte."""
    x, y, z = _places(body.shape)
    sensitivity = np.exp(0.3 * x - 0.15 * y + 0.2 * (z**2 - 0.3))
    head = ndimage.gaussian_filter(body, 3) > 40

    def acquire(random: Random) -> np.ndarray:
        magnitude = abs(body * sensitivity + level * _complex(random, body.shape))
        return np.rint(magnitude / sensitivity).clip(0, 255) * head

    return _mri(body * head, acquire, level / sensitivity)


def eight_coil_mri(body: np.ndarray, level: float = 3.5) -> Instrument:
    """A ring of coils, each with its own noise, joined by the root of the sum of their squares."""
    x, y, _ = _places(body.shape)
    angles = np.arange(8) * np.pi / 4
    coils = np.array([1 / (0.5 + np.hypot(x - 1.6 * np.cos(a), y - 1.6 * np.sin(a)) ** 2) for a in angles])
    coils = (coils / np.sqrt(np.square(coils).sum(axis=0))).astype(np.float32)

    def acquire(random: Random) -> np.ndarray:
        return np.sqrt(sum(abs(body * coil + level * _complex(random, body.shape)) ** 2 for coil in coils))

    return _mri(body, acquire, level, coils=8)


def deepening_stack(body: np.ndarray, level: float = 4.5) -> Instrument:
    """Light fades with depth, and the gain that makes up for it raises the detector's noise sixfold."""
    levels = level * 6 ** np.linspace(0, 1, body.shape[2], dtype=np.float32)
    return Instrument(body, lambda random: body + levels * _normal(random, body.shape), levels**2)


def low_dose_ct(body: np.ndarray, photons: float = 5e4) -> Instrument:
    """Counts behind an elliptic body, their logarithm, and filtered back-projection of each slice."""
    x, y, _ = _places(body.shape)
    inside = np.broadcast_to((x / 0.96) ** 2 + (y / 0.64) ** 2 < 1, body.shape)
    per_level = 1.5e-4  # attenuation in a voxel; water is 300 levels
    scanner = _Tomograph(len(body), np.linspace(0, 180, 150, endpoint=False))
    paths = scanner.project(per_level * (body + 250) * inside)
    expected = photons * np.exp(-paths)

    def acquire(random: Random) -> np.ndarray:
        return scanner.reconstruct(np.log(photons / random.poisson(expected).clip(0.5))) / per_level

    return Instrument(scanner.reconstruct(paths) / per_level, acquire, scored=inside)


def tomogram(body: np.ndarray, level: float = 1100.0) -> Instrument:
    """Tilts of ±60° about y, in steps of 2°, and weighted back-projection. Weak contrast adds no noise."""
    x, _, z = _places(body.shape)
    scanner = _Tomograph(len(body), np.arange(-60, 61, 2))
    views = scanner.project(((body - body.mean()) * (x**2 + z**2 < 1)).swapaxes(1, 2))

    def image(views: np.ndarray) -> np.ndarray:
        return scanner.reconstruct(views).swapaxes(1, 2)

    return Instrument(image(views), lambda random: image(views + level * _normal(random, views.shape)))


def scmos_camera(body: np.ndarray, photons: float = 24.0) -> Instrument:
    """Photons, and read noise whose strength differs from pixel to pixel, in counts above the offset."""
    electrons, counts_each = 0.3 + body * (photons / 150), 2.2
    read = 1.3 * np.random.default_rng(0).lognormal(0, 0.25, (*body.shape[:2], 1))

    def acquire(random: Random) -> np.ndarray:
        return np.rint(counts_each * (random.poisson(electrons) + read * _normal(random, body.shape)))

    return Instrument(counts_each * electrons, acquire, counts_each**2 * (electrons + read**2))


def pet(body: np.ndarray, counts: float = 4.0) -> Instrument:
    """Decays counted in each voxel, and the reconstruction's blur of 1.3 voxels."""
    activity = (body + 8) * (counts / 150)

    def image(events: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(events.astype(np.float32), 1.3) * (150 / counts)

    # The square of a Gaussian is a narrower one.
    variance = (
        ndimage.gaussian_filter(activity, 1.3 / 2**0.5) * (150 / counts) ** 2 / (4 * np.pi * 1.3**2) ** 1.5
    )
    return Instrument(image(activity), lambda random: image(random.poisson(activity)), variance)


def ultrasound(body: np.ndarray, decibels: float = 120.0) -> Instrument:
    """Echoes of random scatterers add up within the beam, and their envelope is shown in decibels."""
    beam = (0.7, 0.55, 0.7)
    power = 10 ** (body * (decibels / 255 / 10))
    squares = [_taps(width) ** 2 for width in beam]

    def spread(volume: np.ndarray, taps: list[np.ndarray]) -> np.ndarray:
        for axis, each in enumerate(taps):
            volume = ndimage.convolve1d(volume, each, axis, mode="wrap")
        return volume

    def acquire(random: Random) -> np.ndarray:
        echo = spread(np.sqrt(power / 2) * _complex(random, body.shape), [*map(np.sqrt, squares)])
        return 20 * np.log10(abs(echo)) + 40

    # The logarithm of an exponential variable falls short of that of its mean by Euler's constant.
    truth = 10 * np.log10(spread(power, squares) * np.exp(-np.euler_gamma)) + 40
    return Instrument(truth, acquire, (10 / np.log(10)) ** 2 * np.pi**2 / 6)


INSTRUMENTS: dict[str, Callable[..., Instrument]] = {
    "parallel MRI": parallel_mri,
    "zero-filled MRI": zero_filled_mri,
    "rotated MRI": rotated_mri,
    "corrected, masked MRI": processed_mri,
    "MRI of 8 coils": eight_coil_mri,
    "level rising with depth": deepening_stack,
    "low-dose CT": low_dose_ct,
    "missing wedge": tomogram,
    "sCMOS camera": scmos_camera,
    "PET": pet,
    "log-compressed speckle": ultrasound,
}


def scan(instrument: Instrument, seed: int = 0) -> Scan:
    """One acquisition, and the noise as other acquisitions show it."""
    random = np.random.default_rng(seed)
    draws = DRAWS if instrument.variance is None else 2
    noisy, *others = (instrument.acquire(random).astype(np.float32) for _ in range(1 + draws))
    if instrument.variance is None:
        deviation = local_deviation(np.var(others, axis=0, ddof=1), 5)
    else:  # blurred, or it would give away the truth's edges
        deviation = local_deviation(np.broadcast_to(instrument.variance, noisy.shape), 1.5)
    scored = np.ones(noisy.shape, bool) if instrument.scored is None else instrument.scored
    noise = (others[0] - others[1]) / (np.float32(np.sqrt(2)) * deviation)
    return Scan(noisy, instrument.truth.astype(np.float32), scored, deviation, noise)


def local_deviation(variance: np.ndarray, blur: float) -> np.ndarray:
    """Voxels without noise, such as a masked background, take that of their surroundings."""
    live = (ndimage.maximum_filter(variance, 2) > 0).astype(np.float32)
    sums, weights = (ndimage.gaussian_filter(each, blur) for each in (variance, live))
    return np.sqrt((sums + 1e-3 * variance[live > 0].mean()) / (weights + 1e-3)).astype(np.float32)


def cached_scan(name: str, body: np.ndarray, folder: Path) -> Scan:
    """Simulated anew whenever this file or the object changes."""
    key = hashlib.sha256(Path(__file__).read_bytes() + body.tobytes()).hexdigest()[:12]
    path = folder / f"{INSTRUMENTS[name].__name__}-{key}.npz"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(".partial.npz")
        np.savez(partial, **dataclasses.asdict(scan(INSTRUMENTS[name](body))))
        partial.replace(path)
    with np.load(path) as arrays:
        return Scan(**arrays)


class _Tomograph:
    """Parallel rays through the first two axes of an array, at angles in degrees from the second."""

    def __init__(self, side: int, degrees: np.ndarray) -> None:
        self._side, self._views, self._bins = side, len(degrees), 2 * side
        self._step = np.radians(degrees[1] - degrees[0])
        x, y = (each.ravel() - (side - 1) / 2 for each in np.indices((side, side)))
        angles = np.radians(degrees)[:, None]
        hits = x * np.cos(angles) + y * np.sin(angles) + side + self._bins * np.arange(self._views)[:, None]
        below, voxels = np.floor(hits).astype(int).ravel(), np.tile(np.arange(side * side), 2 * self._views)
        share = (hits.ravel() - below).astype(np.float32)
        entries = np.r_[1 - share, share], (np.r_[below, below + 1], voxels)
        self._rays = sparse.csr_array(entries, (self._views * self._bins, side * side))

    def project(self, volume: np.ndarray) -> np.ndarray:
        flat = volume.reshape(self._side**2, -1).astype(np.float32)
        return (self._rays @ flat).reshape(self._views, self._bins, -1)

    def reconstruct(self, views: np.ndarray) -> np.ndarray:
        """With Shepp and Logan's filter."""
        lags = fft.fftfreq(self._bins) * self._bins
        ramp = fft.rfft(2 / (np.pi**2 * (1 - 4 * lags**2))).real[:, None]
        filtered = fft.irfft(fft.rfft(views, axis=1) * ramp * self._step, axis=1).astype(np.float32)
        return (self._rays.T @ filtered.reshape(-1, views.shape[2])).reshape(self._side, self._side, -1)


def _mri(
    truth: np.ndarray,
    acquire: Callable[[Random], np.ndarray],
    level: np.ndarray | float,
    coils: int = 1,
    kept: float = 1.0,
) -> Instrument:
    """With the variance of a non-central chi distribution, of which the share `kept` is left."""
    ratios = np.linspace(0, 30, 301)
    means = np.sqrt(2) * special.poch(coils, 0.5) * special.hyp1f1(-0.5, coils, -(ratios**2) / 2)
    share = np.interp(truth / level, ratios, 2 * coils + ratios**2 - means**2)
    return Instrument(truth, acquire, kept * share * level**2, truth > TISSUE)


def _places(shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """Coordinates from −1 to 1 along each axis."""
    return np.ix_(*(np.linspace(-1, 1, size, dtype=np.float32) for size in shape))


def _normal(random: Random, shape: tuple[int, ...]) -> np.ndarray:
    return random.standard_normal(shape, np.float32)


def _complex(random: Random, shape: tuple[int, ...]) -> np.ndarray:
    """Each part has variance 1."""
    return _normal(random, (*shape, 2)).view(np.complex64)[..., 0]


def _taps(width: float) -> np.ndarray:
    taps = np.exp(-0.5 * (np.arange(-3, 4) / width) ** 2)
    return taps / np.linalg.norm(taps)
