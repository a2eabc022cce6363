"""Whether an output that exists is the one that a run would write."""

from __future__ import annotations

from pathlib import Path

from eaad.errors import DataError
from eaad.running.filtering import Filtering
from eaad.volumes.grids import require_same_grid
from eaad.volumes.history import records
from eaad_formats import open_volume
from eaad_formats.core.registry import format_by_suffix


def require_made_by(filtering: Filtering, source: str, target: str) -> None:
    """As far as its header tells. A format that keeps no history is trusted."""
    if Path(source).resolve() == Path(target).resolve():
        raise DataError(f"{target} is its own output, so it cannot count as finished. Choose another folder.")
    format = format_by_suffix(target)
    if not (format and format.keeps_notes):
        return
    with open_volume(target) as output:
        found, wanted = output.header, filtering.header
    same_type = found.dtype == wanted.dtype or wanted.dtype.name not in format.dtypes
    if not (
        same_type and found.history and records(found.history[-1], filtering.job.command, filtering.recorded)
    ):
        raise DataError(f"{target} was made with other settings. Delete it, or choose another --out-dir.")
    require_same_grid(source, wanted, target, found)
