"""Train the network that measures noise, score it on the validation set, and overwrite its weights.

It can be stopped, and goes on from where it was.
"""

from __future__ import annotations

import functools
from collections import defaultdict

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from benchmarks.training.descent import arguments, train
from benchmarks.training.examples import Example, Examples
from eaad_filters.noise.measure import network
from eaad_filters.noise.measure.arithmetic import WEIGHTS, Arithmetic
from eaad_filters.noise.measure.features import Features
from eaad_filters.noise.measure.smoothing import blurs_of, smooth_map

STEPS, RATE, BATCH, USES, VALIDATION = 20_000, 0.0045, 5, 4, 400
"""Each example is used `USES` times on average."""


class _Along(torch.autograd.Function):
    """NumPy's products of thin matrices are several times as fast."""

    @staticmethod
    def forward(context, values, matrices):
        context.matrices, rows, before = matrices, values.detach().contiguous().numpy(), 1
        for matrix in matrices:
            rows = matrix @ rows.reshape(before, matrix.shape[1], -1)
            before *= len(matrix)
        return torch.from_numpy(rows.reshape(before, -1))

    @staticmethod
    def backward(context, slopes):
        return _Along.apply(slopes, [each.T.copy() for each in context.matrices]), None


class Trainable(nn.Module, Arithmetic):
    log2, exp2 = staticmethod(torch.log2), staticmethod(torch.exp2)

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.ModuleDict({name: nn.Linear(*shape) for name, shape in network.LAYERS.items()})
        for name, layer in self.layers.items():
            if any(word in name for word in ("back", "leave", "verdict", "conditions")):
                nn.init.zeros_(layer.weight), nn.init.zeros_(layer.bias)

    def array(self, values):
        return torch.as_tensor(values, dtype=torch.float32)

    def layer(self, name, values):
        return self.layers[name](self.array(values))

    def rectified(self, name, values):
        return torch.relu(self.layer(name, values))

    def bounded(self, values, most):
        return functional.hardtanh(values, -most, most)

    def along(self, matrices, values):
        return _Along.apply(values, matrices)

    def product(self, left, right):
        return self.array(left) @ self.array(right)

    def join(self, parts):
        rows = max(part.shape[0] for part in parts)
        return torch.cat([self.array(part).expand(rows, -1) for part in parts], 1)


def errors(ops: Trainable, example: Example) -> dict[str, torch.Tensor]:
    """The terms of the loss, and two figures in octaves: the map's mean error, and the total level's."""
    lattice, seen = example.lattice, Features(*map(ops.array, example.seen[:-1]), example.seen.unit)
    seen, live = seen._replace(blocks=seen.blocks**2), seen.live / seen.live.sum()
    truth, explained = ops.array(example.levels) * seen.live, ops.array(example.explained) * seen.live
    opinion = network.opinion_on(ops, lattice, seen)
    sides = network.sides_of_step(ops, opinion)
    maps = smooth_map(
        ops, blurs_of(lattice), opinion.levels - explained, opinion.weights * sides, opinion.gains
    )
    levels = (maps * sides).sum(1, keepdim=True) + explained

    def size(error: torch.Tensor) -> torch.Tensor:
        """A clean volume's level may be as low as it likes, and hardly matters beside the verdict."""
        if example.noisy:
            return error.abs()
        return (error.clip(min=0) - 0.15 * error.clip(max=0)) * (1 if example.rounded else 0.15)

    def softened(error: torch.Tensor, floor: float) -> torch.Tensor:
        """A root, so that the many cases that could be read better count beside the few hopeless ones."""
        return ((size(error) * live).sum() + floor).sqrt()

    def verdict(odds: torch.Tensor, truth: float | torch.Tensor) -> torch.Tensor:
        return functional.binary_cross_entropy_with_logits(
            odds * np.log(2), truth + 0 * odds, reduction="none"
        )

    error = levels - truth
    offset, true_spectrum = (error.detach() * live).sum(), ops.array(example.spectrum)
    spectrum = network.spectrum_from(ops, lattice, seen, opinion, levels.detach())
    # What the map misses on average is the spectrum's to make good.
    missed, shares = (spectrum - true_spectrum) / 2 + offset, torch.exp2(true_spectrum * 0.7) + 0.1
    total = torch.log2(torch.exp2(spectrum.clip(-20, 20)).mean()) / 2 + offset
    # A level that is far too high erases structure, which is worse than leaving noise.
    harm = ((error - 0.3).clip(0, 4) * live).sum() + (total - 0.3).clip(0, 4)
    terms = {
        "map": 2 * softened(error, 0.03),
        "cells": softened(opinion.levels - truth, 0.08),
        "early": sum(0.06 * softened(each - truth, 0.15) for each in opinion.proposals),
        "spectrum": 1.5 * ((size(missed) * shares).sum() / shares.sum() + 0.04).sqrt() + 0.3 * size(total),
        "harm": 0.12 * harm * (example.noisy or example.rounded),
        "uncertainty": 0.08
        * (
            (error.detach().abs() * torch.exp2(-opinion.uncertainty) + opinion.uncertainty * np.log(2)) * live
        ).sum(),
        "quiet": 0.5 * (verdict(opinion.quiet, ops.array(example.quiet).clip(0, 1)) * live).sum(),
        # Rounding is known by the values' step, and needs no verdict.
        "noisy": 0.4
        * verdict(opinion.noisy, float(example.noisy)).sum()
        * (example.noisy or not example.rounded),
        "grows": 0.5 * verdict(opinion.grows, float(bool(example.grows))).sum() * (example.grows is not None),
    }
    return {
        "loss": sum(terms.values()),
        **terms,
        "map error": (error.abs() * live).sum(),
        "level error": total,
    }


def losses(
    ops: Trainable, examples: Examples, step: int, rng: np.random.Generator
) -> dict[str, torch.Tensor]:
    """The examples come in order, and each stays in the draw for a while."""
    newest = 200 + step * BATCH // USES
    found = [errors(ops, examples[number]) for number in rng.integers(newest // 2, newest, BATCH).tolist()]
    return {name: sum(each[name] for each in found) / BATCH for name in found[0]}


@torch.no_grad()
def validate(ops: Trainable, examples: Examples) -> None:
    figures = defaultdict(list)
    for example in map(examples.__getitem__, range(VALIDATION)):
        for name, value in errors(ops, example).items() if example.noisy else ():
            figures[name].append(float(value))
    print(f"validation: loss {np.mean(figures['loss']):.3f}")
    for name in "map error", "level error":
        median, most = 100 * (np.exp2(np.quantile(np.abs(figures[name]), (0.5, 0.9))) - 1)
        print(f"{name}: median {median:.1f}%, nine in ten within {most:.1f}%")


def export(ops: Trainable) -> None:
    layers = {name: torch.cat([each.weight.T, each.bias[None]]).detach() for name, each in ops.layers.items()}
    np.savez(WEIGHTS, **layers)


def main() -> None:
    given = arguments(__doc__, STEPS)
    ops, state = Trainable(), given.work / "estimator.pt"
    if not given.export:
        inner = [layer.weight for layer in ops.layers.values() if min(layer.weight.shape) >= 32]
        train(
            ops, inner, functools.partial(losses, ops, Examples(given.data, given.work)), state, given, RATE
        )
    ops.load_state_dict(torch.load(state)[1])
    export(ops)
    validate(ops, Examples(given.data, given.work, held_out=True))


if __name__ == "__main__":
    main()
