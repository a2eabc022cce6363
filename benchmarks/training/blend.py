"""Train the blending network of `dct-nlm` on random scenes, and overwrite its weights."""

from __future__ import annotations

import argparse
import json

import numpy as np

from benchmarks.training.blend_network import fit
from benchmarks.training.scenes import between, random_noise, random_scene
from eaad_filters.compiler.sweep import sweep
from eaad_filters.core.grid import Grid
from eaad_filters.methods.patches.blend import WEIGHTS, circumstances
from eaad_filters.methods.patches.engine import add_guided_means, guide_error
from eaad_filters.methods.patches.evidence import evidence
from eaad_filters.solver.memory_scene import MemoryScene

SHAPES = {(32, 40, 48): 0.8, (1, 128, 128): 0.14, (2, 96, 96): 0.02, (4, 80, 80): 0.04}
"""And their shares of the scenes."""
VOXELS_PER_SCENE = 4000


def examples(seed: int) -> np.ndarray:
    """For some voxels of one noisy scene: the network's inputs, the error to correct, and its weight."""
    rng = np.random.default_rng(seed)
    shape = list(SHAPES)[rng.choice(len(SHAPES), p=list(SHAPES.values()))]
    thickness = between(rng, 1, 5) if rng.random() < 0.25 else 1.0
    contrast = between(rng, 0.6, 14) if rng.random() < 0.85 else between(rng, 0.2, 80)
    clean = contrast * random_scene(rng, shape, thickness)
    added, noise = random_noise(rng, shape)
    grid = Grid.relative(shape[::-1], (1, 1, thickness))
    scene = MemoryScene(grid, u=(clean + added).astype(np.float32))
    add_guided_means(scene, noise)
    unit = guide_error(grid, noise)
    middle, clues = evidence(grid.shape, unit, noise.factor)
    formulas = {f"value{place}": formula for place, formula in enumerate((middle, *clues))}
    scene.apply(sweep(grid, **formulas))
    chosen = rng.choice(grid.voxels, VOXELS_PER_SCENE, replace=False)
    estimate, *inputs = (scene.whole(name).ravel()[chosen] for name in formulas)
    error = (clean.ravel()[chosen] - estimate) / unit
    weight = 1 / (np.mean(error**2) + 0.01)  # so that a decibel is worth about as much in every scene
    return np.stack(np.broadcast_arrays(*inputs, *circumstances(grid, noise), error, weight), 1, dtype="f4")


def train(table: np.ndarray, steps: int) -> None:
    table = table[np.random.default_rng(0).permutation(len(table))]
    layers = fit(table[:, :-2], table[:, -2], table[:, -1], steps)
    texts = (",\n".join(json.dumps(row) for row in layer.astype(float).round(4).tolist()) for layer in layers)
    WEIGHTS.write_text("[[\n" + "\n], [\n".join(texts) + "\n]]\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=1000)
    parser.add_argument("--steps", type=int, default=150_000)
    arguments = parser.parse_args()
    train(np.concatenate([examples(seed) for seed in range(arguments.scenes)]), arguments.steps)
    print(f"wrote {WEIGHTS}")


if __name__ == "__main__":
    main()
