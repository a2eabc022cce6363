"""A training loop that can be stopped and resumed, with orthogonalised momentum for the inner layers."""

from __future__ import annotations

import argparse
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch

WARM_UP, COOLING_SHARE, SAVE_EVERY = 150, 0.7, 200
QUICKEST = torch.bfloat16 if torch.cpu._is_avx512_bf16_supported() else torch.float32
"""For the matrix products. Without instructions for it, bfloat16 is many times slower."""


def arguments(description: str, steps: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, required=True, help="The folder that holds clean/ and scans/.")
    parser.add_argument(
        "--work", type=Path, default=Path("out/training"), help="For the scenes and the state."
    )
    parser.add_argument("--steps", type=int, default=steps)
    parser.add_argument("--export", action="store_true", help="Only write the weights of the saved state.")
    parser.add_argument(
        "--round", type=int, default=0, help="From 1 on, go on from the package's weights, with new examples."
    )
    given = parser.parse_args()
    given.work.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    return given


class Muon(torch.optim.Optimizer):
    """K. Jordan and others, 2024: the momentum's singular values are brought near 1 by Newton-Schulz
    steps."""

    def __init__(self, parameters: list[torch.Tensor], rate: float, decay: float) -> None:
        super().__init__(parameters, {"lr": rate, "decay": decay})

    @torch.no_grad()
    def step(self) -> None:
        for group in self.param_groups:
            for weights in group["params"]:
                momentum = self.state[weights].setdefault("momentum", torch.zeros_like(weights))
                momentum.lerp_(weights.grad, 0.08)
                update = weights.grad.lerp(momentum, 0.92).reshape(len(weights), -1)
                tall = update.shape[0] > update.shape[1]
                update = ((update.T if tall else update) / (update.norm() + 1e-12)).to(QUICKEST)
                for _ in range(5):
                    gram = update @ update.T
                    update = 3.4445 * update + (2.0315 * gram @ gram - 4.775 * gram) @ update
                weights.mul_(1 - group["lr"] * group["decay"])
                weights.sub_((update.T if tall else update).reshape(weights.shape), alpha=group["lr"])


def train(
    network: torch.nn.Module,
    inner: list[torch.Tensor],
    losses: Callable[[int, np.random.Generator], dict[str, torch.Tensor]],
    state: Path,
    given: argparse.Namespace,
    rate: float,
) -> None:
    """`losses` draws a step's batch; its entry "loss" is minimised, and the others are printed."""
    others = [each for each in network.parameters() if all(each is not other for other in inner)]
    optimisers = Muon(inner, rate, 0.02), torch.optim.AdamW(others, rate / 5, (0.9, 0.98), weight_decay=0)
    parts, first, steps = (network, *optimisers), 0, given.steps
    if state.exists():
        first, *saved = torch.load(state)
        for part, each in zip(parts, saved, strict=True):
            part.load_state_dict(each)
    seen = defaultdict(list)
    for step in range(first + 1, steps + 1):
        share = min(step / WARM_UP, 1, (steps + 1 - step) / (COOLING_SHARE * steps))
        found = losses(step, np.random.default_rng([step, given.round]))
        network.zero_grad()
        found["loss"].backward()
        if torch.isfinite(torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)):
            for optimiser, full in zip(optimisers, (rate, rate / 5), strict=True):
                optimiser.param_groups[0]["lr"] = full * share
                optimiser.step()
        for name, value in found.items():
            seen[name].append(float(value.detach()))
        if step % SAVE_EVERY == 0 or step == steps:
            torch.save([step, *(part.state_dict() for part in parts)], state.with_suffix(".new"))
            state.with_suffix(".new").replace(state)
            means = (f"{name} {np.nanmean(values):.4f}" for name, values in seen.items())
            print(f"step {step}, {time.process_time() / 60:.1f} min:", *means, flush=True)
            seen.clear()


class Pool:
    """Examples cost more to make than to learn from, so each is used several times while it is kept."""

    def __init__(self, make: Callable[[np.random.Generator], object], size: int, uses: int) -> None:
        self._make, self._size, self._uses, self._kept = make, size, uses, []

    def draw(self, rng: np.random.Generator):
        if len(self._kept) < self._size // 32 or rng.random() < 1 / self._uses:
            self._kept = [*self._kept[1 - self._size :], self._make(rng)]
            return self._kept[-1]
        return self._kept[rng.integers(len(self._kept))]
