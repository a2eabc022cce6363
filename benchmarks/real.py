"""`eaad denoise`, told nothing, on the noise that instruments make: simulated, in real repeats, and in traps.

Figures are decibels by which the error fell. The peers are given every advantage: each is tried at several
settings, the score picks the best, and DIPY is told the true noise.
"""

from __future__ import annotations

import argparse
import importlib.util
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
from scipy import ndimage

import eaad
from benchmarks.common import BRAINWEB, print_table
from benchmarks.instruments import INSTRUMENTS, cached_scan, local_deviation
from benchmarks.real_cases import case_rows, denoised
from benchmarks.real_told import told

BLOCK = np.s_[0:96, 60:156, 42:138]
"""Of BrainWeb: air, scalp, cortex and a ventricle."""
REPEATS = {
    "mri_3t_epi_sphere": 1.0,
    "mri_asl_perfusion": 1.5,
    "mri_brain_fmri": 0.0,
    "mri_spine_epi": -2.9,
    "calcium_xyt": 6.4,
    "confocal_hazelnut": 8.8,
    "synchrotron_ct": 17.2,
}
"""With the gain of eaad's first release, which none may fall far below."""
SCORED_IN_FOREGROUND = "mri_3t_epi_sphere", "mri_brain_fmri", "mri_spine_epi"
TABLES = "instruments", "repeats", "cases"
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


def repeat_scores(name: str, folder: Path, peers: dict[str, Peer]) -> dict[str, float]:
    """The error of f is mean((f(a) − b)²) − mean((a − b)²)/2, averaged with a and b swapped."""
    pair = [eaad.read(folder / f"{name}_{half}.nii.gz") for half in "ab"]
    pair = [each.with_data(each.data.astype(np.float32)) for each in pair]
    a, b = (each.data for each in pair)
    scored = np.ones(a.shape, bool)
    if name in SCORED_IN_FOREGROUND:
        mean = ndimage.gaussian_filter((a + b) / 2, 1.5)
        scored = (mean > 0.15 * np.percentile(mean, 99)) & (a != 0) & (b != 0)
    before = mean_square((a - b)[scored]) / 2

    def gain(of_a: np.ndarray, of_b: np.ndarray) -> float:
        return decibels(
            before, (mean_square((of_a - b)[scored]) + mean_square((of_b - a)[scored])) / 2 - before
        )

    deviation = local_deviation((a - b) ** 2 / 2, 3)
    noise = (a - b) / (np.float32(np.sqrt(2)) * deviation)
    scores = {
        OURS: gain(*(denoised(each, bias="keep") for each in pair)),
        "first release": REPEATS[name],
        TOLD: best(map(gain, *(told(each.data, deviation, noise, each.spacing) for each in pair))),
        "eaad, given a repeat": gain(*(given_a_repeat(each, (a - b) / 2**0.5) for each in pair)),
    }
    return scores | {
        peer: best(map(gain, *(run(each, deviation) for each in pair))) for peer, run in peers.items()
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
    scores = {name: repeat_scores(name, data / "repeats", peers) for name in REPEATS if only in name}
    if not scores:
        return
    print_scores("Real repeats: estimated gain in dB", scores)
    gains = {name: row[OURS] for name, row in scores.items()}
    # The estimate for synchrotron_ct is rough, as its error is a tiny share of the noise.
    margin = min(gains[name] - REPEATS[name] + (1 if name == "synchrotron_ct" else 0.3) for name in gains)
    print()
    print_target("none harmed", min(gains.values()), min(gains.values()) >= 0)
    print_target(
        "none over 0.3 dB below the first release (synchrotron_ct: 1); least margin", margin, margin >= 0
    )
    if mri := [gain for name, gain in gains.items() if name.startswith("mri")]:
        print_target("MRI gains 1.3 dB on average", np.mean(mri), np.mean(mri) >= 1.3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="the real volumes")
    parser.add_argument(
        "--cache", type=Path, default=Path("out/instruments"), help="where simulations are kept"
    )
    parser.add_argument("--table", choices=TABLES, action="append", help="only this one; repeatable")
    parser.add_argument("--only", default="", metavar="TEXT", help="only instruments and repeats so named")
    parser.add_argument(
        "--peers", choices=("all", "blur", "none"), default="all", help="ANTs and DIPY are slow"
    )
    arguments = parser.parse_args()
    if not arguments.data.is_dir():
        parser.error(f"{arguments.data} is not a folder; docs/benchmarks.md lists the volumes it must hold")
    tables, peers = arguments.table or TABLES, chosen_peers(arguments.peers)
    if "instruments" in tables:
        measure_instruments(arguments.data, arguments.cache, peers, arguments.only)
    if "repeats" in tables:
        measure_repeats(arguments.data, peers, arguments.only)
    if "cases" in tables:
        headings = ["file", "figure", "input", OURS, "mark", ""]
        print_table("Traps", headings, case_rows(arguments.data.parent / "cases" / "noise"))


if __name__ == "__main__":
    main()
