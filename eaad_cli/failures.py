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
    from eaad.errors import ParameterError, describe_failure

    return describe_failure(error), WRONG_USAGE if isinstance(error, ParameterError) else FAILED
