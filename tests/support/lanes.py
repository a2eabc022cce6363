"""Runs code as processors with narrower registers would."""

from unittest import mock

from eaad_filters.compiler.jit import loader, processor


def at_every_width(function, widths=(16, 8, 4)):
    """The function's result with sweeps and fitted kernels compiled for each width."""
    results, real = [], loader.entry_address
    for lanes in widths:

        def entry_address(description, emit, lanes=lanes):
            if lanes != processor.fitting_lanes():
                description += f" in {lanes} lanes"
            return real(description, lambda builder, _: emit(builder, lanes))

        with mock.patch.object(loader, "entry_address", entry_address):
            results.append(function())
    return results
