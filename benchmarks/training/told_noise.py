"""A noisy scene whose noise is known, as the engine meets it once that has been measured and levelled."""

from __future__ import annotations

import numpy as np

from benchmarks.training.scenes import Shape, between
from benchmarks.training.signals import Signals, sparse_scene
from benchmarks.training.spectra import Colouring, spectrum_of
from eaad_filters.core.grid import Grid
from eaad_filters.noise.model.gaussian import GaussianNoise
from eaad_filters.noise.model.spectrum import Spectrum
from eaad_filters.solver.memory_scene import MemoryScene


def noisy_scene(
    signals: Signals, shape: Shape, rng: np.random.Generator, sparse: bool
) -> tuple[np.ndarray, MemoryScene, GaussianNoise]:
    """The clean volume; a scene of it under noise of deviation 1; and that noise, as if measured."""
    thickness = between(rng, 1.5, 6) if shape[0] > 1 and rng.random() < (0.7 if shape[0] < 9 else 0.12) else 1
    if sparse:
        clean = sparse_scene(rng, shape)
        clean *= between(rng, 2, 20) / max(np.quantile(clean, 0.9995), 1)
    else:
        signal = signals.draw(rng, shape, thickness)
        contrast = between(rng, 0.7, 12) if rng.random() < 0.8 else between(rng, 0.1, 60)
        clean = signal.values * min(contrast, 0.5 / max(signal.own_noise, 1e-6)) * (rng.random() > 0.01)
    colouring = Colouring(rng, shape, thickness, white_share=0.7)
    clean = colouring.blurred(clean) if rng.random() < 0.6 else clean
    added = colouring(rng.standard_normal(shape, np.float32))
    spectrum = Spectrum() if colouring.gain is None else spectrum_of(added)
    scene = MemoryScene(Grid.relative(shape[::-1], (1, 1, thickness)), u=np.float32(clean + added))
    return clean, scene, GaussianNoise(between(rng, 0.95, 1.03), spectrum)
