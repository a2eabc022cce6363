"""What only HDF5 can store again. It is apart from the reader, so that holding it needs no h5py."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from eaad_formats.core.axes import NamedAxes


@dataclass(frozen=True)
class Hdf5Native:
    path: str
    axes: NamedAxes
    attributes: dict[str | bytes, Any]
    shape: tuple[int, ...]
    left_out: tuple[str, ...] = ()
    """The attributes that no other file can be given."""
    format = "HDF5"

    @property
    def only_here(self) -> list[str]:
        """What no other format has room for, in words."""
        names = [name.decode("latin-1") if isinstance(name, bytes) else name for name in self.attributes]
        return [f"attribute {name}" for name in (*names, *self.left_out)]
