"""Which input goes to which output."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from eaad.errors import ParameterError
from eaad.jobs.batch import bids
from eaad.jobs.batch.finding import absolute, data_file, expand
from eaad.jobs.batch.receipts import Receipt, holds_receipts
from eaad_formats import split_suffix
from eaad_formats.core.registry import RAW, format_by_suffix

_FALLBACK_SUFFIX = ".nii.gz"


@dataclass(frozen=True)
class Pairing:
    source: Path
    target: Path
    is_named: bool
    """Whether the user named it, where others were found in a folder or by a pattern."""


@dataclass(frozen=True)
class Layout:
    """How outputs are named."""

    out_dir: Path
    suffix: str | None = None
    desc: str | None = None
    """A label for BIDS's entity `desc`."""
    as_folders: bool = False

    def target(self, source: Path, root: Path | None) -> Path:
        """Without a root, as for inputs on several drives, each drive becomes a folder."""
        place = absolute(source)
        drive = [part for part in place.drive.replace(":", "").split(os.sep) if part]  # noqa: PTH206
        relative = place.relative_to(root) if root else Path(*drive, *place.parts[1:])
        (stem, own), format = split_suffix(relative), format_by_suffix(relative)
        # A raw file's name states its type, which the output may not have.
        own = own if format and format.writer and format is not RAW else _FALLBACK_SUFFIX
        stem = stem if format else str(relative)
        own = "" if self.as_folders else own
        return self.out_dir / (
            (bids.with_desc(stem, self.desc) if self.desc else stem) + (self.suffix or own)
        )


@dataclass(frozen=True)
class Plan:
    layout: Layout
    root: Path | None
    pairings: list[Pairing]
    """In a fixed order."""

    @classmethod
    def of(cls, inputs: Sequence[str], layout: Layout, root: str | None, aids: Sequence[str]) -> Plan:
        """Sub-folders are mirrored from `root`; by default from the deepest folder that all inputs share.

        `aids` are the paths of masks and the like, which are no inputs even where a pattern finds them.
        """
        inputs = _without_results(inputs, layout.out_dir)
        found = [expand(text, layout.out_dir) for text in inputs]
        sources = {absolute(path): path for _, paths in found for path in paths}
        for aid in {aid_of(source, template) for source in sources for template in aids}.difference(inputs):
            sources.pop(absolute(Path(aid)), None)
        top = absolute(Path(root)) if root else _shared_folder([anchor for anchor, _ in found])
        for place, source in sources.items():
            if top and top not in place.parents:
                raise ParameterError(
                    f"{source} is not below --root {root}; give a folder that holds every input"
                )
        named = set(map(Path, inputs))
        pairings = [
            Pairing(each, layout.target(each, top), each in named) for _, each in sorted(sources.items())
        ]
        _refuse_clashes(pairings, {})
        return cls(layout, top, pairings)

    def require_room_for(self, side_outputs: Mapping[Path, Sequence[str]]) -> None:
        """One input's side output must not take the place of another input, or of its output."""
        if any(side_outputs.values()):
            _refuse_clashes(self.pairings, side_outputs)

    def shard(self, index: int, count: int) -> list[Pairing]:
        """Shard `count` is shard 0, so that arrays numbered from 0 and from 1 both cover everything."""
        return self.pairings[index % count :: count]

    def earlier_output(self) -> tuple[Pairing, Path, Path, bool] | None:
        """An input that has an output under another root: with that output, the root, and whether it is sure.

        An output without a receipt is known by its name alone.
        """
        targets, likely = {each.target for each in self.pairings}, None
        for pairing in self.pairings:
            for root in () if os.path.lexists(pairing.target) else absolute(pairing.source).parents:
                if os.path.lexists(other := self.layout.target(pairing.source, root)):
                    receipt = Receipt.of(other)
                    if receipt and receipt.names(pairing.source, other):
                        return pairing, other, root, True
                    if not (
                        receipt or likely or other in targets or other.resolve() == pairing.source.resolve()
                    ):
                        likely = pairing, other, root, False
        return likely


def aid_of(source: Path, template: str) -> str:
    return template.replace("{dir}", str(source.parent)).replace("{stem}", split_suffix(source.name)[0])


def _shared_folder(folders: Sequence[Path]) -> Path | None:
    try:
        return Path(os.path.commonpath([absolute(each) for each in folders]))
    except ValueError:
        return None


def _without_results(inputs: Sequence[str], out_dir: Path) -> Sequence[str]:
    """A pattern that a shell expands finds an earlier batch's results beside their inputs."""
    outputs = absolute(out_dir)
    inside = {text for text in inputs if absolute(Path(text)).is_relative_to(outputs)}
    if inside == set(inputs):
        return inputs
    return [text for text in inputs if not (text in inside and holds_receipts(Path(text).parent))]


def _refuse_clashes(pairings: Sequence[Pairing], side_outputs: Mapping[Path, Sequence[str]]) -> None:
    """Names that differ only in case clash too, as they would on many file systems."""
    inputs = {pairing.source.resolve(): pairing.source for pairing in pairings}
    writers: dict[str, Path] = {}
    for pairing in pairings:
        outputs = [pairing.target, *map(Path, side_outputs.get(pairing.source, ()))]
        for path in filter(None, (*outputs, *map(data_file, outputs))):
            if (other := writers.setdefault(str(path).casefold(), pairing.source)) != pairing.source:
                raise ParameterError(
                    f"{other} and {pairing.source} would both be written to {path}; rename one"
                )
            if (read := inputs.get(path.resolve(), pairing.source)) != pairing.source:
                raise ParameterError(
                    f"the output of {pairing.source} would replace the input {read}; choose another --out-dir"
                )
