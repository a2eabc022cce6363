"""Train the blending network of `dct-nlm` and overwrite its weights."""

from __future__ import annotations

import argparse
import json
from pathlib import Path

import numpy as np

from benchmarks.training.blend_network import fit
from benchmarks.training.signals import Signals
from benchmarks.training.told_noise import noisy_scene
from eaad_filters.compiler.sweep import sweep
from eaad_filters.methods.patches.blend import WEIGHTS, circumstances
from eaad_filters.methods.patches.engine import add_guided_means, guide_error
from eaad_filters.methods.patches.evidence import evidence

SHAPES = {(32, 40, 48): 0.8, (1, 128, 128): 0.14, (2, 96, 96): 0.02, (4, 80, 80): 0.04}
"""And their shares of the scenes."""
VOXELS_PER_SCENE = 3000
SPARSE_SHARE = 0.15
SPOT_WEIGHT = 8
"""Spots and fibres fill little of a sparse scene, but are all that its user looks at."""


def examples(signals: Signals, seed: int) -> np.ndarray:
    """For some voxels of one noisy scene: the network's inputs, the error to correct, and its weight."""
    rng = np.random.default_rng(seed)
    shape = list(SHAPES)[rng.choice(len(SHAPES), p=list(SHAPES.values()))]
    sparse = rng.random() < SPARSE_SHARE
    clean, scene, noise = noisy_scene(signals, shape, rng, sparse)
    grid = scene.grid
    add_guided_means(scene, noise)
    unit = guide_error(grid, noise)
    middle, features = evidence(grid.shape, unit, noise.factor)
    formulas = {f"value{place}": formula for place, formula in enumerate((middle, *features))}
    scene.apply(sweep(grid, **formulas))
    chosen = rng.choice(grid.voxels, VOXELS_PER_SCENE * (3 if sparse else 1), replace=False)
    estimate, *inputs = (scene.whole(name).ravel()[chosen] for name in formulas)
    error = (clean.ravel()[chosen] - estimate) / unit
    weight = 1 + sparse * SPOT_WEIGHT * clean.ravel()[chosen].clip(0, 1)
    # So that a decibel is worth about as much in every scene.
    weight *= VOXELS_PER_SCENE / (np.sum(weight * error**2) + 0.01 * weight.sum())
    return np.stack(np.broadcast_arrays(*inputs, *circumstances(grid, noise), error, weight), 1, dtype="f4")


def train(table: np.ndarray, steps: int) -> None:
    table = table[np.random.default_rng(0).permutation(len(table))]
    layers = fit(table[:, :-2], table[:, -2], table[:, -1], steps)
    texts = (",\n".join(json.dumps(row) for row in layer.astype(float).round(4).tolist()) for layer in layers)
    WEIGHTS.write_text("[[\n" + "\n], [\n".join(texts) + "\n]]\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="The folder that holds clean/ and scans/.")
    parser.add_argument("--work", type=Path, default=Path("out/training"), help="For the scenes.")
    parser.add_argument("--scenes", type=int, default=2000)
    parser.add_argument("--steps", type=int, default=150_000)
    arguments = parser.parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)
    signals = Signals(arguments.data, arguments.work, with_scans=True)
    train(np.concatenate([examples(signals, seed) for seed in range(arguments.scenes)]), arguments.steps)
    print(f"wrote {WEIGHTS}")


if __name__ == "__main__":
    main()
