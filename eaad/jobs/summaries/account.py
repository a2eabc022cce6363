"""The words of a result's page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from eaad.citations import METHODS
from eaad.jobs.denoising.words import noise_in_words, span
from eaad.jobs.summaries.paper import MethodsText, steps_taken
from eaad.pictures.pages.result import Account
from eaad.pictures.panel import LENGTH_UNITS
from eaad.running.filtering import Filtering
from eaad.volumes.grids import orientation
from eaad.volumes.history import show

_SHARED_NOISE = (
    "The little noise that remains is shared by many voxels, so do not trust plain voxel-wise p-values."
)


def account_of(
    filtering: Filtering,
    command: str,
    warnings: Sequence[str],
    advice: Sequence[str],
    output: str | None = None,
) -> Account:
    """For a run that has ended."""
    report, header, name = filtering.report(), filtering.source.header, filtering.source.name
    recorded, geometry = filtering.recorded, header.geometry
    is_complex = bool(recorded.get("phase")) or filtering.header.dtype.kind == "c"
    sentences = _denoised(report) if report["command"] == "denoise" else [_ran(report, report["volumes"])]
    if header.frames > 1 and all(volume.get("joint_volumes", 1) == 1 for volume in report["volumes"]):
        sentences.append(f"Each of the {header.frames} volumes was treated on its own.")
    sentences += ["The data is complex, and the pictures show its magnitude."] * is_complex
    sentences += ["Voxels outside the mask keep their values."] * bool(recorded["masked"])
    unit = LENGTH_UNITS.get(geometry.unit or "", geometry.unit or "")
    sides = " × ".join(f"{side:.5g}" for side in geometry.spacing or ())
    facts = {
        "Input": name,
        "Output": output,
        "Size": "×".join(map(str, header.shape)) + " on the BCC lattice" * (header.lattice == "bcc"),
        "Voxel size": f"{sides} {unit}" if sides else "not stated",
        "Axes run towards": orientation(geometry) or "not stated",
        "Output type": filtering.header.dtype.name,
        "Settings": ", ".join(f"{key}={show(value)}" for key, value in recorded.items() if value is not None),
    }
    paper = MethodsText(report, filtering.job.method.source, bool(recorded["masked"]), is_complex)
    return Account(
        name,
        [*without_name(name, warnings), *map(as_sentence, advice)],
        sentences,
        {key: value for key, value in facts.items() if value},
        header.history,
        command,
        paper.text,
        paper.references,
    )


def without_name(name: str, warnings: Sequence[str]) -> list[str]:
    """Each warning once, for a place that already says which file it concerns."""
    start = f"{name}: "
    return [
        as_sentence(each[len(start) :]) if each.startswith(start) else each
        for each in dict.fromkeys(warnings)
    ]


def as_sentence(words: str) -> str:
    return f"{words[:1].upper()}{words[1:].removesuffix('.')}."


def _denoised(report: Mapping[str, Any]) -> list[str]:
    volumes, given = report["volumes"], report["parameters"]
    verb = "assumed" if given["noise_level"] is not None or given["noise_map"] else "found"
    said = [f"eaad {verb} {noise_in_words(volumes, given['noise'])}."]
    said += ["It averaged the two acquisitions."] * bool(given["repeat"])
    if any("salt-pepper" in volume["noise_parts"] or volume["noise_hot_pixels"] for volume in volumes):
        said.append("It filled in the faulty voxels from their neighbours.")
    if not (filtered := [volume for volume in volumes if volume["stopped"] != "clean"]):
        return said + ["It changed nothing."] * (len(said) == 1)
    if any(volume["stabilised"] for volume in filtered):
        said.append("It allowed for noise that depends on the intensity.")
    said.append(_ran(report, filtered))
    if together := [count for volume in filtered if (count := volume.get("joint_volumes", 1)) > 1]:
        said += [f"It denoised {span(together)} volumes together.", _SHARED_NOISE]
    if any(volume["bias_removed"] for volume in filtered):
        said.append("It removed the bias that noise gives to dark or clipped parts, so their mean has moved.")
    return said


def _ran(report: Mapping[str, Any], volumes: Sequence[Mapping[str, Any]]) -> str:
    method, who = report["method"], "It" if report["command"] == "denoise" else "eaad"
    described = f", {METHODS[method][0]}" if method in METHODS else ""
    steps = steps_taken(report, volumes)
    ran = f"{who} ran {f'{steps} of ' if steps else ''}the method “{method}”{described}."
    return ran + " The settings were not fitted to the noise." * (who == "eaad" and bool(steps))
