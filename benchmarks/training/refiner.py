"""Train the refining network of `denoise --quality best`, and overwrite its weights."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from benchmarks.training.descent import QUICKEST, Pool, arguments, train
from benchmarks.training.scenes import Shape
from benchmarks.training.signals import Signals
from benchmarks.training.told_noise import noisy_scene
from eaad_filters.compiler.sweep import sweep
from eaad_filters.methods.patches import dct_nlm
from eaad_filters.methods.patches.refiner import WEIGHTS
from eaad_filters.methods.patches.refiner_features import NOISY, circumstances, features

SHAPES = {(40, 40, 40): 0.88, (8, 72, 72): 0.07, (1, 96, 96): 0.05}
"""And their shares of the batches."""
BATCH, STEPS, RATE = 3, 14_000, 0.008
HALF, QUARTER = 32, 64
"""Channels at half and at a quarter of the resolution."""


class Residual(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        self.first, self.second = (nn.Conv3d(channels, channels, 3, padding=1) for _ in range(2))
        nn.init.zeros_(self.second.weight)

    def forward(self, values: torch.Tensor) -> torch.Tensor:
        return values + self.second(functional.relu(self.first(values), inplace=True))


class Refiner(nn.Module):
    """A U-Net that gives, for each voxel, a weight for each of its features and for a constant."""

    def __init__(self) -> None:
        super().__init__()
        self.stem = nn.Conv3d(4, HALF, 4, stride=2, padding=1, bias=False)
        self.circumstances = nn.Linear(9, HALF)
        self.before, self.after = Residual(HALF), Residual(HALF)
        self.down = nn.Conv3d(HALF, QUARTER, 2, stride=2)
        self.middle = nn.Sequential(*(Residual(QUARTER) for _ in range(3)))
        self.up = nn.ConvTranspose3d(QUARTER, HALF, 2, stride=2)
        self.head = nn.ConvTranspose3d(HALF, 4, 2, stride=2)
        (
            nn.init.zeros_(self.head.weight),
            nn.init.zeros_(self.head.bias),
            nn.init.zeros_(self.circumstances.weight),
        )

    def forward(self, seen: torch.Tensor, about: torch.Tensor) -> torch.Tensor:
        half = self.before(self.stem(seen) + self.circumstances(about)[..., None, None, None])
        half = self.after(half + self.up(self.middle(self.down(half))))
        # The head's windows do not overlap, so it is a matrix product, which is far quicker.
        weights = half.movedim(1, -1) @ self.head.weight.movedim(1, -1).flatten(1)
        batch, nz, ny, nx, _ = weights.shape
        weights = weights.view(batch, nz, ny, nx, 2, 2, 2, 4).permute(0, 1, 4, 2, 5, 3, 6, 7)
        weights = weights.reshape(batch, 2 * nz, 2 * ny, 2 * nx, 4) + self.head.bias
        return (weights * seen.movedim(1, -1)).sum(-1) / 8


def example(signals: Signals, shape: Shape, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The features, ones and the estimate's error as channels; and the circumstances."""
    clean, scene, noise = noisy_scene(signals, shape, rng, sparse=rng.random() < 0.04)
    grid = scene.grid
    scene.alias(NOISY.name, "u")
    dct_nlm.remove(scene, noise, {})
    scene.apply(sweep(grid, **{f"feature{n}": each for n, each in enumerate(features(grid.shape, noise))}))
    error = (clean - scene.whole("u")) / noise.level
    channels = [*(scene.whole(f"feature{n}") for n in range(3)), np.ones(shape), error]
    return np.stack(channels, -1).astype(np.float16), np.array(circumstances(grid, noise), np.float32)


def losses(
    network: Refiner, pools: dict[Shape, Pool], step: int, rng: np.random.Generator
) -> dict[str, torch.Tensor]:
    shape = list(SHAPES)[rng.choice(len(SHAPES), p=list(SHAPES.values()))]
    order, volumes, rows = rng.permutation(3), [], []
    for _ in range(BATCH):
        volume, about = pools[shape].draw(rng)
        volume = np.flip(volume, tuple(np.flatnonzero(rng.random(3) < 0.5))).transpose(*order, 3)
        volumes.append(np.pad(volume, [(0, -size % 4) for size in volume.shape[:3]] + [(0, 0)]))
        rows.append(about[order].ravel())
    batch = torch.from_numpy(np.stack(volumes))
    seen, inside, error = batch[..., :4].to(QUICKEST).movedim(-1, 1), batch[..., 3], batch[..., 4].float()
    with torch.autocast("cpu", torch.bfloat16, enabled=QUICKEST is torch.bfloat16):
        correction = network(seen, torch.from_numpy(np.stack(rows)))
    before, after = (
        each.square().sum((1, 2, 3)) / np.prod(shape) for each in (error, (error - correction) * inside)
    )
    # A decibel is worth about as much in every example, except where next to nothing is left.
    return {"loss": (after / (before + 0.005)).mean(), "dB": 10 * (before / after).log10().mean()}


def _as_stored(network: Refiner) -> Iterator[tuple[str, torch.Tensor, float]]:
    """Views of the weights as [z, y, x, input, output], and the factor that each is stored with."""
    for name, tensor in network.state_dict().items():
        if tensor.ndim == 5:
            tensor = tensor.permute(2, 3, 4, *((0, 1) if name.startswith(("up", "head")) else (1, 0)))
        yield name, tensor, 1 / 8 if name.startswith("head") else 1


def export(network: Refiner) -> None:
    np.savez(WEIGHTS, **{name: np.float16(each * factor) for name, each, factor in _as_stored(network)})


def adopt(network: Refiner) -> None:
    with np.load(WEIGHTS) as stored:
        for name, tensor, factor in _as_stored(network):
            tensor.copy_(torch.from_numpy(stored[name]).float() / factor)


def main() -> None:
    given = arguments(__doc__, STEPS)
    network, state = Refiner().to(memory_format=torch.channels_last_3d), given.work / "refiner.pt"
    if given.round:
        adopt(network)
    if not given.export:
        signals = Signals(given.data, given.work, with_scans=True)
        pools = {
            shape: Pool(functools.partial(example, signals, shape), round(2000 * share), uses=5)
            for shape, share in SHAPES.items()
        }
        inner = [each for name, each in network.named_parameters() if each.ndim == 5 and "head" not in name]
        train(
            network, inner, functools.partial(losses, network, pools), state, given, RATE / (1 + given.round)
        )
    network.load_state_dict(torch.load(state)[1])
    export(network)


if __name__ == "__main__":
    main()
