"""The files that describe a volume from beside it: .json, .bval and .bvec, as in BIDS and FSL."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from eaad_formats.core.atomic import atomic_paths, check_path
from eaad_formats.core.errors import blame
from eaad_formats.core.registry import PathLike, is_volume_path, split_suffix
from eaad_formats.core.volume import Companion, Header

SUFFIXES = (".json", ".bval", ".bvec", ".bvals", ".bvecs")
_LARGEST = 1 << 26


def is_companion(path: PathLike) -> bool:
    return Path(path).suffix.lower() in SUFFIXES


def _beside(volume: Path, suffix: str) -> Path:
    """A folder's name may hold dots that are no suffix."""
    return Path((split_suffix(volume)[0] if is_volume_path(volume) else str(volume)) + suffix)


def read_companions(volume: Path, frames: int, warnings: list[str]) -> tuple[Companion, ...]:
    found = []
    for suffix in SUFFIXES:
        path = _beside(volume, suffix)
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


def without_companion(header: Header, volume: PathLike, taken: PathLike) -> Header:
    """For an output one of whose companions' names the user has given to something else."""
    kept = (
        c for c in header.companions if _beside(Path(volume), c.suffix).resolve() != Path(taken).resolve()
    )
    return replace(header, companions=tuple(kept))


def companions_to_write(volume: Path, header: Header, force: bool) -> dict[Path, bytes]:
    """Those that still fit the volume, and that are not there already with the same content."""
    wanted = {}
    for companion in header.companions:
        path = _beside(volume, companion.suffix)
        with blame(str(path), "write"):
            is_there = path.is_file() and path.read_bytes() == companion.content
        if not is_there and companion.frames in (None, header.frames):
            check_path(path, force)
            wanted[path] = companion.content
    return wanted


@contextmanager
def writing_companions(volume: Path, header: Header, force: bool) -> Iterator[None]:
    """They get their names once the block has ended well."""
    wanted = companions_to_write(volume, header, force)
    with atomic_paths(list(wanted), force=True) as places:
        for place, content in zip(places, wanted.values(), strict=True):
            place.write_bytes(content)
        yield
        companions_to_write(volume, header, force)  # Another job may have written one meanwhile.
