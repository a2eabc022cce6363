"""The options for opening volumes, gathered into one `Reader`."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from eaad_cli.messages import console
from eaad_cli.options import together

if TYPE_CHECKING:
    from io_formats import Source, Volume


@dataclasses.dataclass
class Reader:
    spacing: tuple[float, float, float] | None = None
    layout: dict[str, Any] = dataclasses.field(default_factory=dict)
    """Fields of `ReadOptions`."""
    _used_stdin: bool = False

    def open(self, path: str) -> Source:
        """The volume's header, with its voxels on demand. Use it as a context manager."""
        from eaad.sources import with_spacing
        from io_formats import ReadOptions, open_volume

        if path == "-":
            if self._used_stdin:
                raise click.UsageError("only one volume can come from standard input")
            self._used_stdin = True
        source = open_volume(path, ReadOptions(**self.layout))
        source.header = with_spacing(source.header, self.spacing)
        console.warn(source.warnings)
        return source

    def read(self, path: str) -> Volume:
        from io_formats import read_source

        with self.open(path) as source:
            return read_source(source)


_LAYOUT = ("shape", "raw_dtype", "endian", "offset", "series", "axes", "line_bytes")
_positive = click.FloatRange(0, float("inf"), min_open=True, max_open=True)
_options = together(
    click.option(
        "--spacing", type=_positive, nargs=3, metavar="X Y Z", help="Voxel size, in place of the header's."
    ),
    click.option("--shape", type=click.IntRange(1), nargs=3, metavar="X Y Z", help="Raw input: its size."),
    click.option("--raw-dtype", metavar="TYPE", help="Raw input: its type, such as uint16."),
    click.option(
        "--endian", type=click.Choice(["big", "little"]), help="Raw input: its byte order. [default: little]"
    ),
    click.option(
        "--offset", type=click.IntRange(0), metavar="BYTES", help="Raw input: bytes before the voxels."
    ),
    click.option("--series", metavar="N|UID", help="Which volume of a folder or file that holds several."),
    click.option(
        "--axes", metavar="LETTERS", help="TIFF, npy and Zarr: their axes, slowest first, as in ZYX."
    ),
    click.option(
        "--line-bytes",
        type=int,
        nargs=2,
        metavar="IN CROSS",
        help="SEG-Y: where the line numbers are. [default: 189 193]",
    ),
)


def read_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Adds the reading options, and passes them on as `reader`."""

    @functools.wraps(function)
    def gathered(spacing: tuple[float, float, float] | None, **options: Any) -> Any:
        layout = {name: options.pop(name) for name in _LAYOUT}
        return function(reader=Reader(spacing, layout), **options)

    return _options(gathered)
