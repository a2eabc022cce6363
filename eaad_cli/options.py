"""Options that several commands share, each declared once."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable
from typing import Any

import click

from eaad_cli.messages import console

Decorator = Callable[[Any], Any]

DTYPES = "same int8 uint8 int16 uint16 int32 uint32 int64 uint64 float16 float32 float64 complex64 complex128"

ARGUMENTS = "eaad.arguments"
"""Where the context keeps the command line."""


def typed_command() -> str:
    import shlex
    import subprocess

    words = ["eaad", *click.get_current_context().meta[ARGUMENTS]]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def together(*decorators: Decorator) -> Decorator:
    return lambda function: functools.reduce(lambda inner, each: each(inner), reversed(decorators), function)


def _switch_on(context: click.Context, option: click.Parameter, value: bool) -> None:
    if value:
        setattr(console, str(option.name), True)


_switch = functools.partial(
    click.option, is_flag=True, is_eager=True, expose_value=False, callback=_switch_on
)
message_options = together(
    _switch("--quiet", "-q", help="Print nothing but errors."),
    _switch("--debug", help="Show the traceback of a failure."),
)


def eaad_command(name: str, **settings: Any) -> Callable[[Callable[..., Any]], click.Command]:
    """A command with the options that every command has. Its function is given `threads`, a whole number."""

    def decorate(function: Callable[..., Any]) -> click.Command:
        @functools.wraps(function)
        def run(threads: int | None, **options: Any) -> Any:
            from eaad_formats.core.registry import own_the_process
            from eaad_formats.core.resources import default_threads

            own_the_process()
            relay_notes()
            return function(threads=threads or default_threads(), **options)

        command = click.command(name, **settings)(run)
        threads = click.option(
            "--threads",
            type=click.IntRange(1, 4096),
            metavar="N",
            help="Threads to use. [default: the cores granted]",
        )
        return together(message_options, threads)(command)

    return decorate


@functools.cache
def relay_notes() -> None:
    """The packages never print; they log what a user may want to know, such as that they are compiling."""
    import logging

    class Relay(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            console.note_once(record.getMessage())

    log = logging.getLogger("eaad")
    log.setLevel(logging.INFO)
    log.addHandler(Relay())
    log.propagate = False


def with_output_set(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a command that draws a picture, which must then take the place of no part of an input."""

    @functools.wraps(function)
    def run(**options: Any) -> Any:
        from eaad_formats import output_set

        with output_set():
            return function(**options)

    return run


def volume_argument(name: str, metavar: str, **settings: Any) -> Decorator:
    """A path or `-`. The readers check it, with better messages than Click's; the type gives completion."""
    return click.argument(name, metavar=metavar, type=click.Path(readable=False, allow_dash=True), **settings)


def file_option(*names: str, metavar: str = "FILE", **settings: Any) -> Decorator:
    return click.option(*names, metavar=metavar, type=click.Path(readable=False, allow_dash=True), **settings)


def dtype_option(default: str) -> Decorator:
    text = f"Output type, such as uint8 or int16, or same; rounds and clips. [default: {default}]"
    return click.option(
        "--dtype", type=click.Choice(DTYPES.split()), default=default, metavar="TYPE", help=text
    )


force_option = click.option("--force", "-f", is_flag=True, help="Replace existing outputs.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, one object a line.")
write_options = together(
    force_option,
    click.option("--compress", is_flag=True, help="Compress NRRD, MetaImage, TIFF or HDF5 output."),
    click.option(
        "--zarr-version",
        type=click.IntRange(2, 3),
        metavar="2|3",
        help="For Zarr output. [default: the input's, or 3]",
    ),
    click.option(
        "--format",
        type=click.Choice(["dicom", "tiff-slices"]),
        help="Write a folder. DICOM needs a DICOM input, and keeps the patient's identifiers.",
    ),
    click.option(
        "--pack",
        type=click.Choice(["int8", "uint8", "int16", "uint16"]),
        metavar="TYPE",
        help="NIfTI: store as int16 or the like, with a slope so that nothing is clipped.",
    ),
)
"""The fields of `Destination`."""
