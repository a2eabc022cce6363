"""What a report says of the noise and of the result, in words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from eaad.jobs.denoising.assumption import AUTO, REMOVE, Assumption
from eaad_filters.noise.checks.repeat import CONTAINS_INPUT, OTHER_OBJECT, WITHIN_INPUT

_PHRASES = {
    "gaussian": "Gaussian noise of standard deviation {}",
    "rician": "Rician noise of standard deviation {}",
    "poisson": "Poisson noise of {} a count",
    "speckle": "speckle of {} of the signal",
    "salt-pepper": "salt and pepper on {} of the voxels",
}
_MARKED_RANGE = 1.6
_MOST_STRUCTURE = 1.25
_MOST_SHIFT = 0.02
"""Of the mean, and of the noise: a shift that exceeds both shares is worth a word."""
_MOST_DOUBT = 0.25

NOTHING_FOUND = (
    "if you see noise, give its standard deviation with --noise-level, a second acquisition with --repeat, "
    "or a --mask around the noisy part"
)

_INDEPENDENT = "Give an independent acquisition of the same thing, or leave out --repeat."
REPEAT_FAULTS = {
    OTHER_OBJECT: "the repeat differs from it in structure, and not only in noise: it shows another object, "
    f"or has moved. The result mixes the two. {_INDEPENDENT}",
    CONTAINS_INPUT: "the repeat has hardly any noise of its own, like an average that contains this volume, "
    f"or a filtered copy. So the noise is underrated. {_INDEPENDENT}",
    WITHIN_INPUT: "it has hardly any noise that the repeat lacks, like an average that contains the repeat. "
    f"So the noise is underrated. {_INDEPENDENT}",
}


def cautions(facts: Mapping[str, Any], mean: float, given: Assumption) -> list[str]:
    """What a run's check of its own work has to say."""
    found = []
    if facts["residual_structure"] > _MOST_STRUCTURE:
        found.append(
            "more was removed at edges than elsewhere, so structure may be lost. "
            "Look at --residual, and try a lower --strength."
        )
    if abs(facts["mean_shift"]) > _MOST_SHIFT * max(abs(mean), 5 * facts["noise_sigma"]):
        found.append(
            "filtering moved the mean intensity. Do not measure on the result; see mean_shift in --report."
        )
    if facts["noise_doubt"] > _MOST_DOUBT:
        found.append(
            "noise is hard to tell from structure here, so its level is unsure. "
            "Look at what was removed; --repeat or --noise-level would settle it."
        )
    if given.bias == REMOVE and given.kind != AUTO and not facts["bias_removed"]:
        found.append(
            f"bias has no effect on {given.kind} noise that is not clipped: it has no floor to remove."
        )
    return found


def noise_in_words(volumes: Sequence[Mapping[str, Any]], sought: str = "auto") -> str:
    """Of one volume or a whole series."""
    phrases = []
    for kind in dict.fromkeys(kind for volume in volumes for kind in volume["noise_parts"]):
        having = [volume for volume in volumes if kind in volume["noise_parts"]]
        levels = [volume["noise_parts"][kind] for volume in having]
        shares = kind in ("speckle", "salt-pepper")
        phrase = _PHRASES[kind].format(
            span([100 * each for each in levels]) + "%" if shares else span(levels)
        )
        if kind != "salt-pepper" and (remarks := _remarks(having, kind)):
            phrase += f" ({'; '.join(remarks)})"
        phrases.append(
            phrase + (f" in {len(having)} of {len(volumes)} volumes" * (len(having) < len(volumes)))
        )
    if any(counts := [volume["noise_hot_pixels"] for volume in volumes]):
        phrases.append(f"{span(counts)} hot or dead {'pixel' if max(counts) == 1 else 'pixels'}")
    return " and ".join(phrases) or ("no impulses" if sought == "salt-pepper" else "no measurable noise")


def bias_in_words(volumes: Sequence[Mapping[str, Any]]) -> str:
    usual, most = (min(volume["bias_shift"][at] for volume in volumes) for at in (0, 1))
    return (
        "removed the bias"
        + f" (tissue fell by {-usual:.1%}, a twentieth of it by {-most:.1%} or more)" * (most < 0)
    )


def patterns_in_words(volumes: Sequence[Mapping[str, Any]]) -> list[str]:
    sizes = {name: [each["patterns"][name]["rms"] for each in volumes] for name in volumes[0]["patterns"]}
    return [
        f"removed {name} of {span([*filter(None, own)])} RMS" if any(own) else f"found no {name} to remove"
        for name, own in sizes.items()
    ]


def fill_in_words(value: float) -> str:
    return f"{value:g} lies far beyond all other values, so it was taken for a fill value, and kept."


def span(values: Sequence[float]) -> str:
    low, high = (f"{float(f'{value:.3g}'):g}" for value in (min(values), max(values)))
    return low if low == high else f"{low} to {high}"


def _remarks(volumes: Sequence[Mapping[str, Any]], kind: str) -> list[str]:
    remarks = []
    if kind in ("poisson", "speckle"):
        remarks.append(f"standard deviation about {span([each['noise_sigma'] for each in volumes])}")
    elif any(
        each["noise_range"][1] > _MARKED_RANGE * each["noise_range"][0] and each["noise_uneven"]
        for each in volumes
    ):
        remarks.append(
            f"from {span([end for each in volumes for end in each['noise_range']])} across the volume"
        )
    if any(parts := [each["noise_gaussian_part"] for each in volumes]):
        remarks.append(f"Gaussian part {span(parts)}")
    if axes := [axis for axis in "xyz" if any(each["noise_correlation"][axis] for each in volumes)]:
        remarks.append(f"correlated along {', '.join(axes)}")
    if any(each["noise_clipped"] for each in volumes):
        remarks.append("clipped")
    return remarks
