"""Reading and writing volumes. Internal: users go through the `eaad` package."""

from io_formats.atomic import atomic_path, check_path, is_special
from io_formats.binary import gather_blocks
from io_formats.errors import VolumeFileError
from io_formats.reading import open_volume, read, read_source
from io_formats.registry import FORMATS, is_volume_path, split_suffix
from io_formats.source import ReadOptions, Source
from io_formats.volume import Geometry, Header, Scaling, SeriesAxis, Volume
from io_formats.writing import check_input_survives, check_output, shared_output, write, write_blocks

__all__ = [
    "FORMATS",
    "Geometry",
    "Header",
    "ReadOptions",
    "Scaling",
    "SeriesAxis",
    "Source",
    "Volume",
    "VolumeFileError",
    "atomic_path",
    "check_input_survives",
    "check_output",
    "check_path",
    "gather_blocks",
    "is_special",
    "is_volume_path",
    "open_volume",
    "read",
    "read_source",
    "shared_output",
    "split_suffix",
    "write",
    "write_blocks",
]
