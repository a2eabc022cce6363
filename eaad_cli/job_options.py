"""Options that choose and set a filter or a score, for every command that runs one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import click

from eaad_cli.options import Decorator, file_option, together


def complete_methods(context: click.Context, option: click.Parameter, typed: str) -> list[str]:
    from eaad.jobs.catalogue import method_names

    return [name for name in method_names() if name.startswith(typed)]


def complete_presets(context: click.Context, option: click.Parameter, typed: str) -> list[Any]:
    from click.shell_completion import CompletionItem

    from eaad.jobs.presets import preset_names

    return [name for name in preset_names() if name.startswith(typed)] or [CompletionItem(typed, "file")]


def method_option(*names: str, metavar: str = "NAME", **settings: Any) -> Decorator:
    return click.option("--method", *names, metavar=metavar, shell_complete=complete_methods, **settings)


def _split_names(context: click.Context, option: click.Parameter, texts: Sequence[str]) -> list[str]:
    names = [name.strip() for text in texts for name in text.split(",")]
    if not all(names):
        raise click.BadParameter("a name is empty; write NAME or NAME,NAME")
    return names


def methods_option(help: str) -> Decorator:
    return method_option("methods", multiple=True, callback=_split_names, metavar="NAME,...", help=help)


def preset_option(*names: str, **settings: Any) -> Decorator:
    return file_option("--preset", *names, metavar="NAME|FILE", shell_complete=complete_presets, **settings)


def _split_assignments(
    context: click.Context, option: click.Parameter, texts: Sequence[str]
) -> dict[str, str]:
    for text in texts:
        if "=" not in text:
            raise click.BadParameter(f"write KEY=VALUE, not {text!r}")
    return {key.strip(): value for key, _, value in (text.partition("=") for text in texts)}


def given_parameters(assignments: Mapping[str, str], flags: Mapping[str, Any]) -> dict[str, Any]:
    """What --set and the parameters' own flags say together."""
    flags = {name: value for name, value in flags.items() if value is not None}
    for name in flags.keys() & assignments.keys():
        raise click.UsageError(f"{name} is given twice, by --{name} and by --set")
    return {**assignments, **flags}


set_option = click.option(
    "--set",
    "assignments",
    multiple=True,
    callback=_split_assignments,
    metavar="KEY=VALUE",
    help="Any parameter of the method; see `eaad methods NAME`.",
)
allow_unstable_option = click.option(
    "--allow-unstable",
    is_flag=True,
    help="Accept a time step above the stable limit, and drop eaad's guard against ripples.",
)
scope_options = together(
    file_option("--mask", help="Filter and measure only where this volume is not zero."),
    click.option(
        "--intensity-range",
        type=float,
        nargs=2,
        metavar="LO HI",
        help="The values of grey levels 0 and 255. [default: the whole volume's range]",
    ),
    click.option("--ignore-spacing", is_flag=True, help="Filter as if the voxels were cubes."),
)
score_options = together(
    click.option("--foreground", is_flag=True, help="Score only where the reference is above zero."),
    click.option(
        "--data-range",
        type=click.FloatRange(0, float("inf"), min_open=True, max_open=True),
        metavar="R",
        help="The peak of PSNR, SSIM and QILV. [default: the reference's maximum less its minimum]",
    ),
)
