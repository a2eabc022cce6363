"""What a failure is called, and its exit status."""

from __future__ import annotations

import click

FAILED = 1
WRONG_USAGE = 2
INTERRUPTED = 130


class Terminated(BaseException):
    """A signal asked the process to end. Raising it lets temporary files be removed."""

    def __init__(self, signal: int) -> None:
        self.signal = signal


def explain(error: Exception) -> tuple[str, int]:
    if isinstance(error, click.UsageError):
        hint = f"\nSee `{error.ctx.command_path} --help`." if error.ctx else ""
        return " ".join(error.format_message().split()) + hint, WRONG_USAGE
    if isinstance(error, click.ClickException):
        return error.format_message(), error.exit_code
    from eaad.errors import DataError, ParameterError

    if isinstance(error, ParameterError):
        return str(error), WRONG_USAGE
    from eaad_formats import VolumeFileError

    if isinstance(error, DataError | VolumeFileError):
        return str(error), FAILED
    if isinstance(error, MemoryError):
        return (
            "there is not enough memory. `diffuse` and `denoise` work in slabs if given --max-memory.",
            FAILED,
        )
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror, FAILED
    cause = str(error).strip().partition("\n")[0]
    return f"unexpected {type(error).__name__}: {cause}\nRun again with --debug for the details.", FAILED
