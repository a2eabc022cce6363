"""Reading and writing volumes. Internal: users go through the `eaad` package."""

from eaad_formats.core.atomic import atomic_path, check_path, is_special
from eaad_formats.core.binary import gather_blocks
from eaad_formats.core.companions import is_companion, without_companion
from eaad_formats.core.errors import VolumeFileError
from eaad_formats.core.opened import OpenVolume, ReadOptions
from eaad_formats.core.registry import FORMATS, is_volume_path, split_suffix
from eaad_formats.core.volume import Geometry, Header, Scaling, SeriesAxis, Volume
from eaad_formats.reading import open_volume, read
from eaad_formats.writing import check_input_survives, check_output, shared_output, write, write_blocks

__all__ = [
    "FORMATS",
    "Geometry",
    "Header",
    "OpenVolume",
    "ReadOptions",
    "Scaling",
    "SeriesAxis",
    "Volume",
    "VolumeFileError",
    "atomic_path",
    "check_input_survives",
    "check_output",
    "check_path",
    "gather_blocks",
    "is_companion",
    "is_special",
    "is_volume_path",
    "open_volume",
    "read",
    "shared_output",
    "split_suffix",
    "without_companion",
    "write",
    "write_blocks",
]
