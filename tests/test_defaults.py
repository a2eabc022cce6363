"""The result of every method and preset at its defaults changes only on purpose.

After such a change, `python tests/test_defaults.py NAME...` stores the new results.
"""

import sys
from pathlib import Path

import numpy as np
import pytest

import eaad
from eaad.jobs.catalogue import method_names
from eaad.jobs.presets import preset_names

FOLDER = Path(__file__).with_name("defaults")
# Of the change that the filter makes. With and without fused multiply-add, results differ by 1e-4 at most.
TOLERANCE = 0.005
# Over 25 steps the edge-aware filter amplifies such rounding at saddles, to 0.007.
LOOSER = {"diffuse-eaad": 0.02, "preset-denoising": 0.02}


def noisy_volume():
    """A ball, a tube and a slope. The legacy generator gives the same numbers in every NumPy."""
    x, y, z = np.meshgrid(*(np.arange(size) - size / 2 for size in (20, 18, 16)), indexing="ij")
    ball = 1 / (1 + np.exp(2 * (np.sqrt((x - 3) ** 2 + y**2 + z**2) - 5)))
    tube = np.exp(-((x + 6) ** 2 + (y - z / 3) ** 2) / 3)
    return (60 + y + 120 * ball + 90 * tube + np.random.RandomState(0).normal(0, 9, x.shape)).astype("f4")


def runs():
    yield from ((f"diffuse-{name}", eaad.diffuse, {"method": name}) for name in method_names())
    yield from ((f"preset-{name}", eaad.diffuse, {"preset": name}) for name in preset_names())
    yield "denoise", eaad.denoise, {}
    yield "denoise-eaad", eaad.denoise, {"method": "eaad"}


CHANGES = {
    name: lambda f=f, given=given: f(noisy_volume(), **given) - noisy_volume() for name, f, given in runs()
}


@pytest.mark.parametrize("name", CHANGES)
def test_the_default_result_is_the_stored_one(name):
    stored = np.load(FOLDER / f"{name}.npy").astype(float)
    assert np.linalg.norm(stored) > 0
    assert np.linalg.norm(CHANGES[name]() - stored) <= LOOSER.get(name, TOLERANCE) * np.linalg.norm(stored)


if __name__ == "__main__":
    for each in sys.argv[1:]:
        np.save(FOLDER / f"{each}.npy", CHANGES[each]().astype(np.float16))
