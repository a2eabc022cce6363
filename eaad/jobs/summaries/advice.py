"""What to try next, if a run did nothing or too much."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from eaad_filters.solver.loss import CLEARLY


def advice_on(report: Mapping[str, Any]) -> list[str]:
    volumes, given = report["volumes"], report["parameters"]
    if report["command"] == "denoise":
        from eaad.jobs.denoising.words import NOTHING_FOUND

        told = given["noise_level"] is not None or given["noise_map"] or given["repeat"]
        found = any(
            each["noise_parts"] or each["noise_hot_pixels"] or each["stopped"] != "clean" for each in volumes
        )
        seen = volumes[0].get("patterns_seen", []) if found else []
        hints = [
            f"it seems to have {name}, which denoising makes plainer; try --remove {name}" for name in seen
        ]
        return hints if told or found or "remove" in given else [NOTHING_FOUND]
    if (ratio := max(volume.get("removed_over_noise") or 0 for volume in volumes)) <= CLEARLY:
        return []
    better = f"`eaad denoise --method {report['method']}`"
    return [f"this removed {ratio:.1f} times as much as the noise, so detail too; {better} picks the steps"]
