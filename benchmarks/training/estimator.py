"""Train the network that measures noise, and overwrite its weights."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from benchmarks.training.corruption import corrupted
from benchmarks.training.descent import Pool, arguments, train
from benchmarks.training.scenes import Shape, between
from benchmarks.training.signals import Signals
from benchmarks.training.spectra import spectrum_of
from eaad_filters.noise.cells import CELL, ENERGIES, CellGrid
from eaad_filters.noise.measure import network as gauge
from eaad_filters.noise.measure.weights import WEIGHTS
from eaad_filters.noise.model.spectrum import LEAST_VARIANCE, shares_of_block

SHAPES = {
    (32, 32, 64): 0.26,
    (32, 64, 64): 0.14,
    (24, 40, 56): 0.08,
    (42, 48, 48): 0.06,
    (14, 50, 62): 0.1,
    (6, 64, 64): 0.1,
    (11, 64, 64): 0.04,
    (1, 128, 128): 0.1,
    (2, 64, 96): 0.025,
    (3, 64, 64): 0.025,
    (4, 64, 64): 0.025,
    (12, 18, 20): 0.03,
    (1, 24, 40): 0.015,
}
"""And their shares of the batches."""
STRIDES = {(42, 48, 48): 7}
"""For those that stand for large volumes."""
CELLS_A_BATCH, STEPS, RATE = 8000, 24_000, 0.004
WORST_HARM = 14
OVERRATING = 0.53
"""The share of the loss's slope that falls on too high a level, which erases structure."""


class _Box(torch.autograd.Function):
    @staticmethod
    def forward(context, values):
        for axis in (2, 3, 4):
            sums, count = values.clone(), values.shape[axis] - 1
            sums.narrow(axis, 1, count).add_(values.narrow(axis, 0, count))
            sums.narrow(axis, 0, count).add_(values.narrow(axis, 1, count))
            values = sums
        return values

    @staticmethod
    def backward(context, slopes):
        return _Box.apply(slopes)


class Gauge(nn.Module):
    log2, exp2, box = staticmethod(torch.log2), staticmethod(torch.exp2), staticmethod(_Box.apply)

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.ModuleDict(
            {
                name: nn.Linear(*shape) if len(shape) == 2 else nn.Conv3d(*shape[3:], 3, padding=1)
                for name, shape in gauge.LAYERS.items()
            }
        )
        for name, layer in self.layers.items():
            if any(word in name for word in ("back", "guess", "leave", "verdict", "about", "dead", "bright")):
                nn.init.zeros_(layer.weight), nn.init.zeros_(layer.bias)
        self.band_logs, self.present = nn.Parameter(_first_bands()), torch.ones(ENERGIES)

    def layer(self, name: str, values: torch.Tensor) -> torch.Tensor:
        if isinstance(layer := self.layers[name], nn.Linear):
            return layer(values)
        return layer(values.movedim(-1, 1)).movedim(1, -1)

    def band_weights(self) -> torch.Tensor:
        fine, coarse = (3 * self.band_logs).exp().split([gauge.FINE_BANDS, gauge.COARSE_BANDS], 1)
        return torch.block_diag(fine + 1e-6, coarse + 1e-6, torch.eye(8))

    def bands(self, energies: torch.Tensor) -> torch.Tensor:
        weights = self.band_weights() * self.present[:, None]
        return energies @ (weights / (weights.sum(0) + 1e-20))

    @staticmethod
    def join(parts):
        shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
        return torch.cat([part.expand(*shape, -1) for part in parts], -1)


def _first_bands() -> torch.Tensor:
    """Bumps over the frequencies, and shells of their sum."""
    places = np.array(list(itertools.product(range(CELL), repeat=3)), float)
    bumps = [-np.square(places - at).sum(1) / 0.5 for at in itertools.product((0, 1.2, 2.7), repeat=3)][1:]
    shells = [-np.square(places.sum(1) - at) / 0.6 for at in range(1, 9)]
    sides = [-np.square(places[:, axis] - at) / 0.3 for axis in range(3) for at in (2, 3)]
    corners = [-np.square(places - at).sum(1) / 1.0 for at in itertools.product((0.3, 2.7), repeat=3)]
    return torch.tensor(np.array([*bumps, *shells, *sides, *corners, *shells]).T.clip(-12) / 3).float()


def example(signals: Signals, shape: Shape, rng: np.random.Generator) -> dict[str, np.ndarray]:
    thick = shape[0] > 1 and rng.random() < (0.65 if shape[0] < 15 else 0.3)
    thickness = between(rng, 1.3, 20 if shape[0] < 15 else 6) if thick else 1.0
    found = corrupted(rng, signals, shape, thickness)
    kept = np.ones(shape, bool) if found.kept is None else found.kept
    values = found.values * kept
    unit = 255 / max(float(np.ptp(values)), 1e-9)
    # The darkest value may be a stray one, or padding.
    darkest = values.min() - (rng.random() < 0.15) * between(rng, 0.01, 3) * np.ptp(values)
    values, grid = np.float32((values - darkest) * unit), CellGrid(shape, STRIDES.get(shape))

    def cell_means(volume: np.ndarray) -> np.ndarray:
        for axis, (starts, side) in enumerate(zip(grid.starts, grid.sides, strict=True)):
            volume = sum(volume.take(starts + step, axis) for step in range(side)) / side
        return volume

    share = cell_means(np.float32(kept)).clip(1e-6)
    variance, strength = (
        cell_means(np.float32(each * kept)) / share for each in (found.variance, np.log2(found.strength))
    )
    level = np.log2(variance.clip(1e-12)) / 2 + strength + np.log2(unit)
    rows, clean = [], np.float32((found.expected * kept - darkest) * unit)
    for corner in itertools.product(*grid.corners):
        box = tuple(slice(each.start, each.stop) for each in grid.voxels_of(corner))
        voxels, signal = values[box], grid.examine(corner, clean[box]).energies[..., :64]
        cells, blocks = grid.examine(corner, voxels), grid.block_energies(corner, voxels, grid.spaced(1))
        scalars = (each[..., None] for each in (cells.live, cells.heights, level[grid.cells_of(corner)]))
        rows.append((cells.energies, *scalars, blocks, signal))
    energies, live, heights, level, blocks, signal = map(np.float32, zip(*rows, strict=True))
    if live.sum() < 8:
        return example(signals, shape, rng)
    typical = np.mean(found.variance) / 100  # where there is next to no noise, rare events would rule
    pure = (found.values - found.expected).clip(
        -12 * (deviation := np.sqrt(found.variance + typical) * found.strength), 12 * deviation
    )
    spectrum = spectrum_of(np.float32(pure / deviation)).variances
    about = gauge.circumstances(shape, (thickness if rng.random() < 0.8 else 1, 1, 1))
    return {
        "energies": energies,
        "live": live,
        "heights": heights,
        "level": level,
        "blocks": blocks,
        "signal": signal,
        "spectrum": np.log2((spectrum / spectrum.mean()).clip(LEAST_VARIANCE)),
        "about": np.reshape(about, (3, 2)),
        "noisy": np.array(found.noisy),
        "decided": np.array(found.noisy or not found.rounded),
    }


def transposed(given: dict[str, np.ndarray], order: np.ndarray) -> dict[str, np.ndarray]:
    """The example that the volume would have given with its axes in this order."""
    cells = {
        name: given[name].transpose(0, *order + 1, 4)
        for name in ("energies", "live", "heights", "level", "blocks", "signal")
    }
    slots, spectrum = np.arange(64).reshape(4, 4, 4).transpose(order).ravel(), given["spectrum"]
    cells["energies"] = cells["energies"].take(np.r_[slots, slots + 64, 128:ENERGIES], -1)
    cells["signal"] = cells["signal"].take(slots, -1)
    cells["blocks"] = cells["blocks"].take(
        np.arange(spectrum.size).reshape(spectrum.shape).transpose(order).ravel(), -1
    )
    return (
        given
        | cells
        | {"spectrum": spectrum.transpose(order), "about": given["about"][order].reshape(1, 1, 1, 1, 6)}
    )


def losses(network: Gauge, pools: dict[Shape, Pool], rng: np.random.Generator) -> dict[str, torch.Tensor]:
    shape = list(SHAPES)[rng.choice(len(SHAPES), p=list(SHAPES.values()))]
    order = rng.permutation(3) if rng.random() < 0.6 else np.r_[0, 1 + rng.permutation(2)]
    grid = CellGrid([shape[axis] for axis in order], STRIDES.get(shape))
    examples = [
        transposed(pools[shape].draw(rng), order)
        for _ in range(min(max(CELLS_A_BATCH // np.prod(grid.counts), 5), 12))
    ]
    batch = {
        name: torch.from_numpy(np.array([each[name] for each in examples], np.float32))
        for name in examples[0]
    }
    network.present = torch.from_numpy(grid.present)
    live, noisy = batch["live"], batch["noisy"].view(-1, 1, 1, 1, 1, 1)
    seen = gauge.glance(network, batch["energies"], batch["heights"], live, batch["about"])
    summary = gauge.summarise(network, seen)
    reading = gauge.read(network, seen, summary)

    def mean(values: torch.Tensor) -> torch.Tensor:
        return (values * live).sum((1, 2, 3, 4, 5)) / live.sum((1, 2, 3, 4, 5))

    def size(error: torch.Tensor) -> torch.Tensor:
        """A clean volume's level may be as low as it likes."""
        return 2 * (
            OVERRATING * error.clip(min=0) - (1 - OVERRATING) * error.clip(max=0) * (0.1 + 0.9 * noisy)
        )

    error, doubt = reading.level - batch["level"], reading.doubt
    some = (slice(None), slice(None), *grid.spaced(1))
    blocks = batch["blocks"] * torch.exp2(-2 * reading.level[some].detach().clip(-30, 30))
    frequencies = np.stack(np.meshgrid(*(np.arange(side) / side for side in grid.block), indexing="ij"), -1)
    spectrum = gauge.read_spectrum(
        network,
        blocks.flatten(1, 4),
        reading.attention[some].flatten(1, 4),
        summary,
        torch.tensor(frequencies).float(),
    )
    # What the cells' levels miss on average is the spectrum's to make good.
    missed = (spectrum - batch["spectrum"]) / 2 + mean(error.detach()).view(-1, 1, 1, 1)
    shares = (torch.exp2(batch["spectrum"] * 0.9) + 0.1) * noisy[..., 0, 0]
    missed = (size(missed[:, None, ..., None])[:, 0, ..., 0] * shares).sum((1, 2, 3)) / (
        shares.sum((1, 2, 3)) + 1e-9
    )
    # Rounding is known by the values' step, and needs no verdict. Clean volumes are few, and count for more.
    verdicts = batch["decided"].view(noisy.shape) * (3 - 2 * noisy)
    found = {
        # Roots, so that the many cases that could be read more finely count beside the few hopeless ones.
        "level": (mean(size(error)) + 0.03).sqrt().mean() * 2,
        "spectrum": (missed + 0.05).sqrt().mean() * 2,
        "risk": 2.5
        * (_risk(grid, batch, reading.level, spectrum, mean) * (0.3 + 0.7 * noisy.ravel())).mean(),
        "early": 0.2 * (mean(size(seen.level - batch["level"])) + 0.1).sqrt().mean(),
        "doubt": 0.05 * mean(error.detach().abs() * torch.exp2(-doubt) + doubt * np.log(2)).mean(),
        "verdict": 0.3 * functional.binary_cross_entropy_with_logits(summary.noisy, noisy, verdicts),
    }
    return {"loss": sum(found.values()), **found, "median": mean(error.abs()).median()}


def _risk(
    grid: CellGrid, batch: dict, level: torch.Tensor, spectrum: torch.Tensor, mean: Callable
) -> torch.Tensor:
    """The logarithm of the error that a threshold at the measured level would leave, over the noise.

    Where noise and texture look alike, this makes the gauge lean to the mistake that costs less.
    """
    places = [np.eye(CELL)[np.rint(np.arange(side) * CELL / side).astype(int)].T for side in grid.sides]
    shares = [
        each @ shares_of_block(*pair) for each, *pair in zip(places, grid.sides, grid.block, strict=True)
    ]
    matrix = torch.tensor(functools.reduce(np.kron, shares).T * grid.present[:64]).float()
    true, assumed = (
        (torch.exp2(each.clip(-20, 20)).flatten(1) @ matrix)[:, None, None, None, None]
        for each in (batch["spectrum"], spectrum)
    )
    signal = (batch["signal"] * torch.exp2(-2 * batch["level"])).clip(max=1e6)
    threshold = 3.5 * assumed * torch.exp2(2 * (level - batch["level"]).clip(-10, 10))
    lost = 1 / (1 + ((signal + true + 1e-6) / (threshold + 1e-6)) ** 2)
    errors = (lost**2 * signal + (1 - lost) ** 2 * true).sum(-1, keepdim=True) / true.sum(-1, keepdim=True)
    # Bounded, or a few clean textures would make it shy of all coarse noise.
    return (0.1 + 1 / (1 / mean(errors) + 1 / WORST_HARM)).log()


def _as_stored(network: Gauge) -> Iterator[tuple[str, torch.Tensor]]:
    """Views of the layers' weights, which end in [input, output]."""
    for name, layer in network.layers.items():
        weights = layer.weight.detach()
        yield name, weights.T if weights.ndim == 2 else weights.permute(2, 3, 4, 1, 0)
        yield f"{name}_bias", layer.bias.detach()


def export(network: Gauge) -> None:
    np.savez(WEIGHTS, bands=network.band_weights().detach(), **dict(_as_stored(network)))


def adopt(network: Gauge) -> None:
    with np.load(WEIGHTS) as stored:
        for name, tensor in _as_stored(network):
            if name in stored:  # a layer that is new starts at zero
                tensor.copy_(torch.from_numpy(stored[name]))
        bands = torch.from_numpy(stored["bands"])
    fine, coarse = bands[:64, : gauge.FINE_BANDS], bands[64:128, gauge.FINE_BANDS : -8]
    network.band_logs.data = (torch.cat([fine, coarse], 1) - 1e-6).clip(1e-9).log() / 3


def main() -> None:
    given = arguments(__doc__, STEPS)
    network, state = Gauge(), given.work / "gauge.pt"
    if given.round:
        adopt(network)
    if not given.export:
        signals = Signals(given.data, given.work)
        pools = {
            shape: Pool(functools.partial(example, signals, shape), round(5000 * share), uses=5)
            for shape, share in SHAPES.items()
        }
        inner = [layer.weight for layer in network.layers.values() if min(layer.weight.shape[:2]) >= 32]
        train(
            network,
            inner,
            functools.partial(losses, network, pools),
            state,
            given,
            RATE / (1 + given.round) ** 0.5,
        )
    network.load_state_dict(torch.load(state)[1])
    export(network)


if __name__ == "__main__":
    main()
