"""The options for opening volumes, gathered into one `Reader`."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, Literal

import click

from eaad_cli.messages import console
from eaad_cli.options import together

if TYPE_CHECKING:
    from eaad.volumes.sources import VolumeSource
    from eaad_formats import OpenVolume


@dataclasses.dataclass
class Reader:
    spacing: tuple[float, float, float] | None = None
    layout: dict[str, Any] = dataclasses.field(default_factory=dict)
    """Fields of `ReadOptions`."""
    lattice: Literal["cc", "bcc"] | None = None
    _used_stdin: bool = False

    @classmethod
    def take(cls, options: dict[str, Any]) -> Reader:
        """The reader that the reading options describe. It removes them from `options`."""
        layout = {name: options.pop(name) for name in _LAYOUT}
        return cls(options.pop("spacing"), layout, options.pop("lattice", None))

    def open(self, path: str, *, allow_complex: bool = False) -> OpenVolume:
        """The volume's header, with its voxels on demand. Use it as a context manager."""
        from eaad.volumes.sources import require_real, with_spacing
        from eaad_formats import ReadOptions, open_volume, output_set

        if path == "-":
            if self._used_stdin:
                raise click.UsageError("only one volume can come from standard input")
            self._used_stdin = True
        source = open_volume(path, ReadOptions(**self.layout))
        with ExitStack() as on_failure:
            on_failure.push(source)
            if not allow_complex:
                require_real(source)
            with output_set() as outputs:
                outputs.protect(source)
            source.header = with_spacing(source.header, self.spacing)
            console.warn(source.warnings)
            if self.lattice not in (None, source.header.lattice):
                _declare_bcc(source)
            on_failure.pop_all()
        return source

    def open_rereadable(self, path: str, resources: ExitStack) -> VolumeSource:
        """For several passes: a pipe's voxels are kept in memory."""
        from eaad.volumes.sources import rereadable

        return rereadable(resources.enter_context(self.open(path)), path)


def _declare_bcc(source: OpenVolume) -> None:
    if source.header.lattice == "bcc":
        raise click.UsageError(
            f"{source.name} is on the BCC lattice; resample it with `eaad convert --lattice cc`"
        )
    source.header = dataclasses.replace(source.header, lattice="bcc")
    taken = f"{source.name} names no lattice, so its odd z slices are taken to be shifted by half a cell."
    console.warn([f"{taken} To resample a Cartesian volume, use `eaad convert --lattice bcc`."])


_LAYOUT = ("shape", "raw_dtype", "endian", "offset", "series", "axes", "line_bytes", "gaps")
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
    click.option("--series", metavar="N|NAME", help="Which volume of a folder or file that holds several."),
    click.option(
        "--axes", metavar="LETTERS", help="TIFF, npy, Zarr, HDF5, MRC: their axes, slowest first, as in ZYX."
    ),
    click.option(
        "--line-bytes",
        type=int,
        nargs=2,
        metavar="IN CROSS",
        help="SEG-Y: where the line numbers are. [default: 189 193]",
    ),
    click.option(
        "--gaps",
        type=click.Choice(["empty", "interpolate"]),
        help="DICOM: take all slices although some are missing, with NaN or interpolated planes there.",
    ),
)


def layout_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Adds the reading options but --lattice, and passes them on as `reader`."""

    @functools.wraps(function)
    def gathered(**options: Any) -> Any:
        reader = Reader.take(options)
        return function(reader=reader, **options)

    return _options(gathered)


read_options = together(
    click.option(
        "--lattice", type=click.Choice(["cc", "bcc"]), help="The input's lattice, if its header does not say."
    ),
    layout_options,
)
