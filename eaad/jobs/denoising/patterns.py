"""`--remove`: which patterns go before the noise is measured, and what is said of them."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from eaad.errors import ParameterError, did_you_mean
from eaad.volumes.sources import as_numbers
from eaad_filters.noise.repair.patterns import patterns_seen, remove_rings, remove_stripes
from eaad_filters.solver.run import Run

RINGS, STRIPES = PATTERNS = "rings", "stripes"

_FARTHEST = 100_000
"""In voxels. Beyond this, float32 no longer tells one ring from the next."""


@dataclass(frozen=True)
class Patterns:
    names: tuple[str, ...] = ()
    centre: tuple[float, float] | None = None

    @classmethod
    def parse(cls, remove: str | Sequence[str] | None, centre: Sequence[float] | None) -> Patterns:
        names = [remove] if isinstance(remove, str) else list(remove or ())
        for name in (each for each in names if each not in PATTERNS):
            raise ParameterError(
                f"remove must be rings or stripes, not {name!r}.{did_you_mean(str(name), PATTERNS)}"
            )
        wanted = tuple(each for each in PATTERNS if each in names)
        if centre is None:
            return cls(wanted)
        if RINGS not in names:
            raise ParameterError("a centre is that of rings; give it together with --remove rings")
        if len(place := as_numbers(centre)) != 2 or not all(abs(each) <= _FARTHEST for each in place):
            raise ParameterError(
                f"the centre must be x and y, within {_FARTHEST} voxels of the first, not {centre}"
            )
        return cls(wanted, (place[0], place[1]))

    @property
    def parameters(self) -> dict[str, Any]:
        """Only those that were given, so that the receipts of runs without them still match."""
        return {name: [*value] for name, value in (("remove", self.names), ("centre", self.centre)) if value}

    def remove(self, run: Run) -> dict[str, Any]:
        """Gives what the report says of each."""
        found = {}
        for name in self.names:
            taken = remove_rings(run.scene, self.centre) if name == RINGS else remove_stripes(run.scene)
            found[name] = dataclasses.asdict(taken) | {"rms": float(f"{taken.rms * run.scale.step:.4g}")}
        return found

    def seen(self, run: Run) -> list[str]:
        """Those that were not asked for. The first volume stands for a series."""
        return [] if run.frame or self.names else patterns_seen(run.scene)
