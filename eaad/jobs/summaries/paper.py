"""A paragraph for a paper's methods. It cites what this run used, and nothing else."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from eaad.citations import CITATIONS, METHODS, STEPS, Citation
from eaad.jobs.denoising.words import noise_in_words
from eaad.volumes.history import show

_TOLD_ELSEWHERE = {"method", "iters", "stop"}


def steps_taken(report: Mapping[str, Any], volumes: Sequence[Mapping[str, Any]]) -> str:
    """Empty for a method that runs once."""
    least, most = (end(volume["iterations"] for volume in volumes) for end in (min, max))
    if report["parameters"]["iters"] == 1 and "dt" not in report["parameters"]:
        return ""
    return f"{least} to {most} steps" if least < most else f"{most} {'step' if most == 1 else 'steps'}"


class MethodsText:
    def __init__(self, report: Mapping[str, Any], source: str, masked: bool, is_complex: bool) -> None:
        """`source` is what the method itself declares. It serves for a plugin."""
        self._report, self._given, self._source = report, report["parameters"], source
        self._cited: set[str] = set()
        tool = f"{' within a mask' * masked} with eaad {report['version']}"
        if report["command"] == "denoise":
            images = "The complex images" if is_complex else "The images"
            self.text = " ".join([f"{images} were processed{tool}.", *self._denoising()])
        else:
            self.text = (
                f"The images were filtered{tool}, by {self._filter(report['volumes'])}{self._settings()}."
            )
        self.references: list[Citation] = [CITATIONS[key] for key in sorted(self._cited)]

    def _cite(self, keys: Iterable[str]) -> str:
        self._cited.update(keys := list(keys))
        return f"(after {'; '.join(CITATIONS[key].short for key in keys)})"

    def _filter(self, volumes: Sequence[Mapping[str, Any]]) -> str:
        method, steps = self._report["method"], steps_taken(self._report, volumes)
        if method in METHODS:
            name, keys = METHODS[method]
            keys = keys[:1] if method == "srad" and self._given.get("variant") != "dpad" else keys
            words = f"{name} {self._cite(keys)}"
        else:
            words = f"the method {method} ({self._source})"
        if self._given["stop"] == "sure":
            cited = self._cite(STEPS["choosing the steps"])
            steps += f", a number chosen by Stein's unbiased risk estimate {cited}"
        elif self._given["stop"] == "auto":
            steps += f", stopping automatically {self._cite(STEPS['stopping automatically'])}"
        return f"{words} for {steps}" if steps else words

    def _settings(self) -> str:
        stated = (
            f"{name} = {value:.4g}" if isinstance(value, float) else f"{name} = {show(value)}"
            for name, value in self._given.items()
            if value is not None and name not in _TOLD_ELSEWHERE and (name, value) != ("tolerance", 0)
        )
        return f", with {listed}" if (listed := ", ".join(stated)) else ""

    def _denoising(self) -> Iterator[str]:
        volumes, given = self._report["volumes"], self._given
        found = noise_in_words(volumes, given["noise"])
        together = any(volume.get("joint_volumes", 1) > 1 for volume in volumes)
        if given["noise_level"] is not None or given["noise_map"]:
            yield f"From a given noise {'map' if given['noise_map'] else 'level'}, it assumed {found}."
        elif given["repeat"]:
            yield f"In the difference of two acquisitions, it measured {found}."
        elif given["noise"] == "salt-pepper" or together:
            yield f"It measured {found}."
        else:
            yield f"A small neural network measured the noise in the images themselves, and found {found}."
        if given["repeat"]:
            yield "The two acquisitions were averaged."
        if any("salt-pepper" in volume["noise_parts"] or volume["noise_hot_pixels"] for volume in volumes):
            yield "Faulty voxels were interpolated from their neighbours."
        for name in volumes[0]["patterns"]:
            if any(volume["patterns"][name]["rms"] for volume in volumes):
                yield f"{name.capitalize()} were removed from each slice {self._cite(STEPS[name])}."
        if not (filtered := [volume for volume in volumes if volume["stopped"] != "clean"]):
            yield "No filter was applied."
            return
        if any(volume["stabilised"] for volume in filtered):
            yield f"The variance was stabilised {self._cite(STEPS['stabilising the variance'])}."
        means = self._filter(filtered) + f", at strength {given['strength']:g}" * (given["strength"] != 1)
        if together:
            analysis = f"global and local principal component analysis {self._cite(STEPS['joint denoising'])}"
            yield f"The volumes were denoised jointly by {analysis}, and the leading components by {means}."
        else:
            yield f"The noise was removed by {means}."
        if any(volume["bias_removed"] for volume in filtered):
            keys = STEPS["removing the bias"] + STEPS["several coils"] * ((given["coils"] or 1) > 1)
            yield f"The bias due to the noise floor was removed {self._cite(keys)}."
