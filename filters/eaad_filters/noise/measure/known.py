"""What need not be measured, because the user or the file has said it."""

from __future__ import annotations

from dataclasses import dataclass

from eaad_filters.noise.model.laws import KINDS, POWERS


@dataclass(frozen=True)
class Known:
    kinds: tuple[str, ...] = KINDS
    """Those that the noise may be. If there is only one, it needs no evidence."""
    slope: float | None = None
    """The level, as `Law.slope` of the first kind."""
    coils: int = 1
    """Of a magnitude."""
    level_only: bool = False
    """Whether to leave the intensities as they are, and so put all variation into the map."""

    @property
    def may_grow(self) -> bool:
        return any(kind in POWERS for kind in self.kinds)

    @property
    def must_grow(self) -> bool:
        return all(kind in POWERS for kind in self.kinds)
