"""Reading and writing volumes. Internal: users go through the `eaad` package."""

from eaad_formats.core.atomic import atomic_path, check_path, is_special
from eaad_formats.core.binary import gather_blocks
from eaad_formats.core.errors import VolumeFileError
from eaad_formats.core.opened import OpenVolume, ReadOptions
from eaad_formats.core.output_set import output_set
from eaad_formats.core.registry import FORMATS, is_volume_path, split_suffix
from eaad_formats.core.volume import Geometry, Header, Scaling, SeriesAxis, Volume
from eaad_formats.reading import open_volume, read
from eaad_formats.writing import check_output, shared_output, sidecars_of, write, write_blocks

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
    "check_output",
    "check_path",
    "gather_blocks",
    "is_special",
    "is_volume_path",
    "open_volume",
    "output_set",
    "read",
    "shared_output",
    "sidecars_of",
    "split_suffix",
    "write",
    "write_blocks",
]
