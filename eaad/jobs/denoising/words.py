"""The noise of a report, in words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

_PHRASES = {
    "gaussian": "Gaussian noise of standard deviation {}",
    "rician": "Rician noise of standard deviation {}",
    "poisson": "Poisson noise of {} a photon",
    "speckle": "speckle of {} of the signal",
    "salt-pepper": "salt and pepper on {} of the voxels",
}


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
    return " and ".join(phrases) or ("no impulses" if sought == "salt-pepper" else "no measurable noise")


def span(values: Sequence[float]) -> str:
    low, high = (f"{float(f'{value:.3g}'):g}" for value in (min(values), max(values)))
    return low if low == high else f"{low} to {high}"


def _remarks(volumes: Sequence[Mapping[str, Any]], kind: str) -> list[str]:
    remarks = []
    if kind in ("poisson", "speckle"):
        remarks.append(f"standard deviation about {span([each['noise_sigma'] for each in volumes])}")
    if any(parts := [each["noise_gaussian_part"] for each in volumes]):
        remarks.append(f"Gaussian part {span(parts)}")
    if axes := [axis for axis in "xyz" if any(each["noise_correlation"][axis] for each in volumes)]:
        remarks.append(f"correlated along {', '.join(axes)}")
    if any(each["noise_clipped"] for each in volumes):
        remarks.append("clipped")
    return remarks
