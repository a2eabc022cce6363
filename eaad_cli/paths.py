"""The files that a filter's options name beside IN and OUT."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import click

SIDE_INPUTS = ("mask", "reference", "noise_map", "repeat", "phase")
SIDE_OUTPUTS: tuple[str, ...] = ("report", "preview", "trace", "trace_plot", "residual", "html")
SIDE_OUTPUTS += ("save_map", "save_noise_map", "save_phase")
OTHER_PATHS = ("preset", "scratch", "checkpoint", "save_as")


def changed_paths(
    options: Mapping[str, Any], names: Iterable[str], change: Callable[[str], object]
) -> dict[str, Any]:
    """New values for those of the named options that were given."""
    return {
        name: change(value) if isinstance(value, str) else [(key, change(path)) for key, path in value]
        for name in names
        if (value := options.get(name))
    }


def require_distinct_files(source: str, target: str, options: Mapping[str, Any], *more_outputs: str) -> None:
    outputs = [*named_paths(options, SIDE_OUTPUTS), *more_outputs]
    require_distinct([source, *named_paths(options, SIDE_INPUTS)], target, outputs)


def require_distinct(inputs: Sequence[str | None], target: str, side_outputs: Sequence[str | None]) -> None:
    """Even with --force, a side output must not take the place of an input or of another output."""
    from eaad_formats.core.output_set import identity

    taken = {identity(path) for path in inputs if path and path != "-"} | {identity(target)}
    for path in filter(None, side_outputs):
        if identity(path) in taken:
            raise click.UsageError(f"{path} is named twice; give each output a file of its own")
        taken.add(identity(path))


def named_paths(options: Mapping[str, Any], names: Iterable[str]) -> list[str]:
    found: list[Any] = []
    changed_paths(options, names, found.append)
    return found
