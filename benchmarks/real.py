"""`eaad denoise`, told nothing, on the noise that instruments make: simulated, in real repeats, and in traps.

Figures are decibels by which the error fell. The peers are given every advantage: each is tried at several
settings, the score picks the best, and DIPY is told the true noise.
"""

from __future__ import annotations

import argparse
import importlib.util
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
from scipy import ndimage

import eaad
from benchmarks.common import BRAINWEB, print_table
from benchmarks.instruments import INSTRUMENTS, cached_scan, local_deviation
from benchmarks.real_cases import case_rows, denoised
from benchmarks.real_maps import HEADINGS, map_rows, sphere_row
from benchmarks.real_pairs import BASELINES, read_pair
from benchmarks.real_told import told

BLOCK = np.s_[0:96, 60:156, 42:138]
"""Of BrainWeb: air, scalp, cortex and a ventricle."""
TABLES = "instruments", "repeats", "maps", "cases"
OURS, TOLD = "eaad", "engine told the truth"

Trials = Iterator[np.ndarray]
Peer = Callable[[eaad.Volume, np.ndarray], Trials]
Scores = dict[str, dict[str, float]]


def blur(noisy: eaad.Volume, deviation: np.ndarray) -> Trials:
    steps = np.array(noisy.spacing) / min(noisy.spacing)
    for width in (0.3, 0.4, 0.5, 0.6, 0.7, 0.85, 1, 1.25, 1.5, 2, 2.5, 3):
        for widths in {(width,) * 3, tuple(width / steps)}:
            yield ndimage.gaussian_filter(noisy.data, widths)


def ants_denoise(noisy: eaad.Volume, deviation: np.ndarray) -> Trials:
    import ants

    # It compares patches by the ratio of their means, so it needs positive values.
    lift = max(-float(noisy.data.min()), 0)
    image = ants.from_numpy(noisy.data + lift, spacing=list(noisy.spacing))
    yield ants.denoise_image(image, noise_model="Gaussian").numpy() - lift


def non_local_means(noisy: eaad.Volume, deviation: np.ndarray) -> Trials:
    from dipy.denoise.nlmeans import nlmeans

    # DIPY averages squares, which biases values near zero, so the data is lifted.
    lift = 1000 * float(deviation.mean()) - float(noisy.data.min())
    for factor in (0.7, 1.1):
        sigma = factor * deviation.astype(float)
        lifted = noisy.data.astype(float) + lift
        yield nlmeans(lifted, sigma, block_radius=2, rician=False, method="classic") - lift


SLOW_PEERS = {"ANTs": ("ants", ants_denoise), "DIPY": ("dipy", non_local_means)}


def chosen_peers(wanted: str) -> dict[str, Peer]:
    peers: dict[str, Peer] = {} if wanted == "none" else {"best blur": blur}
    for name, (module, peer) in SLOW_PEERS.items() if wanted == "all" else ():
        if importlib.util.find_spec(module):
            peers[name] = peer
        else:
            print(f"{name} is left out: it is not installed")
    return peers


def decibels(before: float, after: float) -> float:
    """NaN where an estimated error is not positive."""
    return float(10 * np.log10(before / after)) if after > 0 else np.nan


def mean_square(values: np.ndarray) -> float:
    return float(np.mean(np.square(values, dtype=np.float64)))


def best(gains: Iterable[float]) -> float:
    return max((gain for gain in gains if not np.isnan(gain)), default=np.nan)


def instrument_scores(name: str, body: np.ndarray, cache: Path, peers: dict[str, Peer]) -> dict[str, float]:
    scan = cached_scan(name, body, cache)
    noisy = eaad.Volume.from_array(scan.noisy)
    trials = {OURS: iter([denoised(noisy)]), TOLD: told(scan.noisy, scan.deviation, scan.noise)}
    trials |= {peer: run(noisy, scan.deviation) for peer, run in peers.items()}
    before = mean_square((scan.noisy - scan.truth)[scan.scored])
    return {
        column: best(decibels(before, mean_square((each - scan.truth)[scan.scored])) for each in results)
        for column, results in trials.items()
    }


def repeat_scores(name: str, data: Path, peers: dict[str, Peer]) -> dict[str, float]:
    pair = read_pair(data, name)
    deviation = local_deviation(pair.noise**2, 3)
    noise = pair.noise / deviation
    scores = {
        OURS: pair.gain(*(denoised(each, bias="keep") for each in pair.inputs)),
        TOLD: best(
            map(pair.gain, *(told(each.data, deviation, noise, each.spacing) for each in pair.inputs))
        ),
        "eaad, given a repeat": pair.gain(*(given_a_repeat(each, pair.noise) for each in pair.inputs)),
    }
    if pair.own_share == 1:  # only one slice's noise is known
        scores |= dict.fromkeys([*scores][1:], np.nan)
    return scores | {
        peer: best(map(pair.gain, *(run(each, deviation) for each in pair.inputs)))
        for peer, run in peers.items()
    }


def given_a_repeat(half: eaad.Volume, noise: np.ndarray) -> np.ndarray:
    """A result that drew on both halves could be scored by neither.

    So eaad gets two volumes whose mean is one half, and whose difference is as strong as that asks for.
    """
    first, second = (half.with_data(half.data + sign * noise) for sign in (1, -1))
    return denoised(first, repeat=second, bias="keep")


def print_scores(title: str, scores: Scores) -> None:
    columns = list(next(iter(scores.values())))
    rows = [
        [case, *(f"{row[name]:.2f}".replace("nan", "–") for name in columns)] for case, row in scores.items()
    ]
    print_table(title, ["", *columns], rows)


def print_target(target: str, figure: float, met: bool) -> None:
    print(f"{'pass' if met else 'FAIL'}: {target} ({figure:.2f})")


def measure_instruments(data: Path, cache: Path, peers: dict[str, Peer], only: str) -> None:
    body = eaad.read(data / BRAINWEB).data[BLOCK].astype(np.float32)
    scores = {name: instrument_scores(name, body, cache, peers) for name in INSTRUMENTS if only in name}
    if not scores:
        return
    behind = [row[TOLD] - row[OURS] for row in scores.values()]
    means = {name: np.mean([row[name] for row in scores.values()]) for name in next(iter(scores.values()))}
    print_scores("Simulated instruments: gain in dB", scores | {"mean": means})
    print()
    print_target(
        "on average within 0.5 dB of the engine told the truth", np.mean(behind), np.mean(behind) <= 0.5
    )
    print_target("none more than 1.5 dB behind it", max(behind), max(behind) <= 1.5)


def measure_repeats(data: Path, peers: dict[str, Peer], only: str) -> None:
    scores = {name: repeat_scores(name, data, peers) for name in BASELINES if only in name}
    if not scores:
        return
    print_scores("Real pairs: estimated gain in dB", {Path(name).name: row for name, row in scores.items()})
    gains = {name: row[OURS] for name, row in scores.items()}
    # A large gain is estimated roughly, as the error is a tiny share of the noise.
    margin = min(
        gain - BASELINES[name] + (1 if BASELINES[name] > 15 else 0.2) for name, gain in gains.items()
    )
    print()
    print_target("none harmed", min(gains.values()), min(gains.values()) >= 0)
    print_target(
        "none over 0.2 dB below version 0.2 (1 dB where it gained 15); least margin", margin, margin >= 0
    )


def measure_maps(data: Path, only: str) -> None:
    print_table("Real scans: factors in the noise map of tissue", HEADINGS, map_rows(data, only))
    if only in "pet_nema":
        print_table(
            "Grain that is left", ["", "spheres", "background", "background's mean"], [sphere_row(data)]
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="the real volumes")
    parser.add_argument(
        "--cache", type=Path, default=Path("out/instruments"), help="where simulations are kept"
    )
    parser.add_argument("--table", choices=TABLES, action="append", help="only this one; repeatable")
    parser.add_argument("--only", default="", metavar="TEXT", help="only instruments and scans so named")
    parser.add_argument(
        "--peers", choices=("all", "blur", "none"), default="all", help="ANTs and DIPY are slow"
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    if not arguments.data.is_dir():
        parser.error(f"{arguments.data} is not a folder; docs/benchmarks.md lists the volumes it must hold")
    tables, peers = arguments.table or TABLES, chosen_peers(arguments.peers)
    if "instruments" in tables:
        measure_instruments(arguments.data, arguments.cache, peers, arguments.only)
    if "repeats" in tables:
        measure_repeats(arguments.data, peers, arguments.only)
    if "maps" in tables:
        measure_maps(arguments.data, arguments.only)
    if "cases" in tables:
        headings = ["file", "figure", "input", OURS, "mark", ""]
        print_table("Traps", headings, case_rows(arguments.data.parent / "cases" / "noise"))


if __name__ == "__main__":
    main()
