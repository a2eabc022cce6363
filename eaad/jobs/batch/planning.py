"""Which input goes to which output."""

from __future__ import annotations

import glob
import itertools
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from eaad.errors import DataError, ParameterError
from eaad_formats import VolumeFileError, open_volume, split_suffix
from eaad_formats.core.inputs import files_in, is_dicom_file, is_zarr_store
from eaad_formats.core.registry import DICOM, RAW, TIFF, format_by_suffix
from eaad_formats.core.text import as_utf8

_FALLBACK_SUFFIX = ".nii.gz"
_DATA_SUFFIX_OF = {".nhdr": ".raw", ".mhd": ".raw", ".hdr": ".img"}


@dataclass(frozen=True)
class Pairing:
    source: Path
    target: Path


def read_list(path: str) -> list[str]:
    """One path on each line, as a person or a Windows editor may have saved them."""
    try:
        content = Path("/dev/stdin" if path == "-" else path).read_bytes()
    except OSError as error:
        raise DataError(f"cannot read the list {path}: {error.strerror}") from error
    lines = (os.fsdecode(line).strip() for line in as_utf8(content).splitlines())
    return [line.strip('"') for line in lines if line and not line.startswith("#")]


def plan(
    inputs: Sequence[str], out_dir: Path, suffix: str | None = None, aids: Sequence[str] = ()
) -> list[Pairing]:
    """In a fixed order, with sub-folders mirrored from the deepest folder that all inputs share.

    `aids` are the paths of masks and the like, which are no inputs even where a pattern finds them.
    """
    found = [_expand(text, out_dir) for text in inputs]
    root = Path(os.path.commonpath([_absolute(anchor) for anchor, _ in found]))
    sources = {_absolute(path): path for _, paths in found for path in paths}
    for aid in {aid_of(source, template) for source in sources for template in aids}.difference(inputs):
        sources.pop(_absolute(Path(aid)), None)
    pairings = [
        Pairing(source, out_dir / _output_name(place.relative_to(root), suffix))
        for place, source in sorted(sources.items())
    ]
    _refuse_clashes(pairings)
    return pairings


def aid_of(source: Path, template: str) -> str:
    return template.replace("{dir}", str(source.parent)).replace("{stem}", split_suffix(source.name)[0])


def shard(pairings: Sequence[Pairing], index: int, count: int) -> list[Pairing]:
    """Shard `count` is shard 0, so that arrays numbered from 0 and from 1 both cover everything."""
    return list(pairings[index % count :: count])


def _absolute(path: Path) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100  (links keep the names that the user gave them)


def _expand(text: str, out_dir: Path) -> tuple[Path, list[Path]]:
    """The folder that a path or pattern starts from, and its volumes."""
    path = Path(text)
    if text == "-":
        raise ParameterError("a batch reads files, not standard input; for a list of names use --from-list -")
    if path.exists() or not glob.has_magic(text):
        inner = _without_outputs(list(_volumes_within(path)), path, out_dir) or [path]
        return _absolute(path).parent if path in inner else path, inner
    anchor = Path(*itertools.takewhile(lambda part: not glob.has_magic(part), path.parts))
    matches = _without_outputs([Path(match) for match in glob.glob(text, recursive=True)], anchor, out_dir)  # noqa: PTH207
    if not matches:
        raise DataError(f"no file matches {text}")
    return anchor, matches


def _without_outputs(paths: list[Path], anchor: Path, out_dir: Path) -> list[Path]:
    """Leaves out the results of an earlier run, and the data files of headers that are in the list."""
    outputs = _absolute(out_dir)
    if outputs != _absolute(anchor) and outputs.is_relative_to(_absolute(anchor)):
        paths = [path for path in paths if not _absolute(path).is_relative_to(outputs)]
    companions = set(map(_data_file, paths))
    return [path for path in paths if path not in companions]


def _volumes_within(folder: Path) -> Iterator[Path]:
    """A Zarr store is one volume, and so are the DICOM files, or the TIFF slices, of one folder."""
    if not folder.is_dir():
        return
    if is_zarr_store(folder):
        yield folder
        return
    formats = {path: format_by_suffix(path) for path in files_in(folder)}
    named = [path for path, format in formats.items() if format not in (None, DICOM)]
    others = (path for path, format in formats.items() if format in (None, DICOM))
    dicom = [path for path in others if path.name != "DICOMDIR" and is_dicom_file(path)]
    slices = dicom or (named if all(formats[path] is TIFF for path in named) else [])
    if len(slices) > 1 and _is_one_slice(slices[0]):
        yield from (folder, *(named if dicom else ()))
    else:
        yield from (*named, *dicom)
    for child in folder.iterdir():
        if not child.name.startswith(".") and not child.is_symlink():
            yield from _volumes_within(child)


def _is_one_slice(path: Path) -> bool:
    try:
        with open_volume(path) as source:
            return source.header.shape[2] == 1
    except VolumeFileError:
        return True


def _output_name(relative: Path, suffix: str | None) -> str:
    stem, own = split_suffix(relative)
    format = format_by_suffix(relative)
    # A raw file's name states its type, which the output may not have.
    if format and format.writer and format is not RAW:
        return stem + (suffix or own)
    return (stem if format else str(relative)) + (suffix or _FALLBACK_SUFFIX)


def _data_file(path: Path) -> Path | None:
    stem, suffix = split_suffix(path)
    return Path(stem + _DATA_SUFFIX_OF[suffix.lower()]) if suffix.lower() in _DATA_SUFFIX_OF else None


def _refuse_clashes(pairings: Sequence[Pairing]) -> None:
    """Names that differ only in case clash too, as they would on many file systems."""
    inputs = {pairing.source.resolve(): pairing.source for pairing in pairings}
    writers: dict[str, Path] = {}
    for pairing in pairings:
        for path in filter(None, (pairing.target, _data_file(pairing.target))):
            if (other := writers.setdefault(str(path).casefold(), pairing.source)) != pairing.source:
                raise ParameterError(
                    f"{other} and {pairing.source} would both be written to {path}; rename one"
                )
            if (read := inputs.get(path.resolve(), pairing.source)) != pairing.source:
                raise ParameterError(
                    f"the output of {pairing.source} would replace the input {read}; choose another --out-dir"
                )
