"""The files that describe a volume from beside it: .json, .bval and .bvec, as in BIDS and FSL."""

from __future__ import annotations

import itertools
import os
from pathlib import Path

from eaad_formats.core.atomic import check_path, keep_if_equal, retire, write_small
from eaad_formats.core.errors import Refusal, blame
from eaad_formats.core.output_set import identity, output_set
from eaad_formats.core.registry import FORMATS, is_volume_path, split_suffix
from eaad_formats.core.volume import Companion, Header

SUFFIXES = (".json", ".bval", ".bvec", ".bvals", ".bvecs")
_LARGEST = 1 << 26


def beside(volume: Path, suffix: str) -> Path:
    """A folder's name may hold dots that are no suffix."""
    return Path((split_suffix(volume)[0] if is_volume_path(volume) else str(volume)) + suffix)


def read_companions(volume: Path, frames: int, warnings: list[str]) -> tuple[Companion, ...]:
    found = []
    for suffix in SUFFIXES:
        path = beside(volume, suffix)
        try:
            if path == volume or not path.is_file() or path.stat().st_size > _LARGEST:
                continue
            content = path.read_bytes()
        except OSError as error:
            warnings += [f"{path.name} is not carried along: {error.strerror}."] * isinstance(
                error, PermissionError
            )
            continue
        if b'"report_version"' not in content[:64]:  # A report describes a run, not the scan.
            found.append(Companion(suffix, content, None if suffix == ".json" else frames))
    return tuple(found)


def companions_of(volume: Path, header: Header) -> dict[Path, bytes]:
    """Those that still fit. The .json gives way, as in `out.nii --report out.json`."""
    with output_set() as outputs:
        skipped = ".json" if outputs.is_taken(beside(volume, ".json"), volume) else None
    fitting = (c for c in header.companions if c.frames in (None, header.frames) and c.suffix != skipped)
    return {beside(volume, each.suffix): each.content for each in fitting}


def _namesake(names: list[Path]) -> Path | None:
    """Another volume of the same stem, which the sidecars of that stem describe too."""
    own = set(map(identity, names))
    suffixes = (suffix for format in FORMATS for suffix in format.suffixes if not suffix.startswith(".raw"))
    others = (beside(names[0], suffix) for suffix in suffixes)
    return next((path for path in others if os.path.lexists(path) and identity(path) not in own), None)


def check_companions(names: list[Path], header: Header, force: bool) -> None:
    """`names` are the volume's own files."""
    for path, content in companions_of(names[0], header).items():
        if keep_if_equal(path, content, names[0]):
            continue
        check_path(path, force, of=names[0])
        if path.exists() and (other := _namesake(names)):
            with blame(str(path), "write"):
                raise Refusal(f"it describes {other.name}, and will not be replaced. Choose another name.")


def write_companions(names: list[Path], header: Header, force: bool) -> list[str]:
    """Also sets aside those of the scan that is replaced. Gives the warnings."""
    volume, warnings = names[0], []
    wanted = companions_of(volume, header)
    for path, content in wanted.items():
        write_small(path, content, force, of=volume)
    with output_set() as outputs:
        found = (beside(volume, each.suffix) for each in read_companions(volume, 0, []))
        stale = [path for path in found if path not in wanted and not outputs.is_taken(path, volume)]
    for path in stale:
        if not volume.exists() or path.is_symlink() or _namesake(names):
            warnings.append(
                f"{path.name} lies beside it and does not come from its input. Check that it fits."
            )
            continue
        # It may have been written by hand, so it is not deleted.
        numbered = (f"{path.name}.old{number or ''}" for number in itertools.count())
        aside = next(name for name in numbered if not os.path.lexists(path.with_name(name)))
        retire(path, volume, aside)
        warnings.append(f"{path.name} described the volume that was replaced, and is now {aside}.")
    return warnings
