"""The one owner of all that a run writes: the image, its data file, its sidecars and the side outputs.

Each file is claimed before any work, which shows every clash. All get their names together, at the end.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from eaad_formats.core.errors import Refusal, blame
from eaad_formats.core.opened import OpenVolume, close_readers_of
from eaad_formats.core.registry import PathLike
from eaad_formats.core.staging import Change, publish, tidy

T = TypeVar("T")


def real_path(path: PathLike) -> Path:
    """A symbolic link stays, and its target is replaced."""
    return Path(os.path.realpath(path))


def identity(path: PathLike) -> Path:
    """Equal for all names of one file. Windows and macOS do not tell names apart by their case."""
    real = os.path.realpath(path)
    return Path(real.casefold() if sys.platform in ("win32", "darwin") else real)


@dataclass(frozen=True)
class _Claim:
    path: Path
    output: Path
    """The name that the user gave, of which this may be the data file or a sidecar."""
    is_kept: bool
    """Whether it is there already as it would be written."""

    def __str__(self) -> str:
        return str(self.path) if self.path == self.output else f"{self.path}, a part of {self.output}"


@dataclass(frozen=True)
class _Source:
    name: str
    path: Path
    parts: frozenset[Path]
    is_one_of_several: bool


@dataclass
class OutputSet:
    """The first file that is claimed is the main output. It alone may replace an input, and only whole."""

    _claims: dict[Path, _Claim] = field(default_factory=dict)
    _sources: list[_Source] = field(default_factory=list)
    _changes: dict[Path, tuple[Change, Callable[[], None]]] = field(default_factory=dict)
    _resources: ExitStack = field(default_factory=ExitStack)

    def claim(self, path: Path, output: Path | None = None, is_kept: bool = False) -> None:
        """Say that `path` will be written or taken away, as a part of `output` if that is given."""
        claim, place = _Claim(path, output or path, is_kept), identity(path)
        if self.is_taken(path, claim.output):
            other = self._claims[place].output
            raise Refusal(f"it is wanted both for {other} and for {claim.output}. Rename one.")
        if place not in self._claims:
            own = f"{place}{os.sep}"
            for text, nested in ((f"{each}{os.sep}", nested) for each, nested in self._claims.items()):
                if text.startswith(own) or own.startswith(text):
                    raise Refusal(
                        f"it and {nested} are both written, and one lies within the other. Move one."
                    )
            tidy(real_path(path))
        self._claims[place] = claim
        for source in self._sources:
            self._require_spared(source, place)

    def is_taken(self, path: Path, output: Path) -> bool:
        """Whether another output than this one has claimed it."""
        claim = self._claims.get(identity(path))
        return bool(claim and identity(claim.output) != identity(output))

    def protect(self, volume: OpenVolume) -> None:
        """Say that the run reads this volume."""
        origin = volume.origin
        if str(origin.path) == "-":
            return
        parts = frozenset(map(identity, (*origin.companions, *origin.sidecars)))
        self._sources.append(_Source(volume.name, identity(origin.path), parts, origin.is_one_of_several))
        for place, claim in self._claims.items():
            with blame(str(claim.path), "write"):
                self._require_spared(self._sources[-1], place)

    def _require_spared(self, source: _Source, place: Path) -> None:
        if self._claims[place].is_kept or not any(
            part.is_relative_to(place) for part in (source.path, *source.parts)
        ):
            return
        main, replaced = next(iter(self._claims.values())).output, self._claims.get(source.path)
        is_in_place = replaced and replaced.output == main == self._claims[place].output
        if source.is_one_of_several or not is_in_place:
            raise Refusal(f"writing it would destroy data in {source.name}. Choose another name.")

    def hold(self, resource: AbstractContextManager[T]) -> T:
        """Enter it, and leave it once the files have their names."""
        return self._resources.enter_context(resource)

    def add(self, change: Change, check: Callable[[], None]) -> None:
        """A claimed file is ready. `check` raises if it may no longer take its place."""
        self._changes[identity(change.target)] = change, check

    def files(self) -> Iterator[tuple[Path, Path, Path]]:
        """Of each file that is ready: its output, its name, and where its content is now."""
        for place, claim in self._claims.items():
            if claim.is_kept:
                yield claim.output, claim.path, claim.path
            elif place in self._changes and (change := self._changes[place][0]).suffix is not None:
                yield claim.output, claim.path, change.new

    def _publish(self) -> None:
        ready = [self._changes[place] for place in self._claims if place in self._changes]
        if not ready:
            return
        for _, check in ready:
            check()  # Another job may have written it meanwhile.
        changes = [change for change, _ in ready]
        with blame(str(self._claims[identity(changes[0].target)].path), "write"):
            try:
                publish(changes)
            except PermissionError:  # Windows replaces no open file, such as an input that is overwritten.
                close_readers_of([change.target for change in changes])
                publish(changes)


_current: ContextVar[OutputSet | None] = ContextVar("output set", default=None)


@contextmanager
def output_set(at_once: bool = False) -> Iterator[OutputSet]:
    """All that is written within the block gets its name when the outermost such block ends without an error.

    With `at_once` it does so when this one ends, and the outer set only watches for clashes.
    """
    outer = _current.get()
    if outer and not at_once:
        yield outer
        return
    outputs = OutputSet(outer._claims, outer._sources) if outer else OutputSet()
    token = _current.set(outputs)
    try:
        with outputs._resources:
            yield outputs
            outputs._publish()
    finally:
        _current.reset(token)
