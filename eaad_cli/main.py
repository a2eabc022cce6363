"""The entry point: finds the command, and turns every outcome into a message and an exit status."""

from __future__ import annotations

import gc
import importlib
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from eaad.version import __version__
from eaad_cli.crashes import report_crashes
from eaad_cli.failures import INTERRUPTED, Terminated, explain
from eaad_cli.messages import console
from eaad_cli.options import ARGUMENTS, message_options
from eaad_cli.streams import abandon_output, prepare_streams


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(
            path.stem.replace("_", "-") for path in Path(__file__).parent.glob("commands/[a-z]*.py")
        )

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        names = self.list_commands(ctx)
        if name in names:
            return importlib.import_module(f"eaad_cli.commands.{name.replace('-', '_')}").command
        if ctx.resilient_parsing:
            return None
        from eaad.errors import did_you_mean

        raise click.UsageError(f"there is no command {name!r}.{did_you_mean(name, names)}", ctx)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[ARGUMENTS] = list(args)
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:  # Click would end with status 1, as for a failure
            raise Terminated(13) from None


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(__version__, prog_name="eaad", message="%(prog)s %(version)s")
@message_options
def cli() -> None:
    """Remove noise from 3D volumes and keep their edges and fine structure."""


def run(arguments: Sequence[str] | None = None) -> int:
    """Run one command line and return its exit status."""
    console.reset()
    try:
        status = cli.main(_own_arguments() if arguments is None else arguments, "eaad", standalone_mode=False)
        sys.stdout.flush()
        return status or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return error.exit_code
    except (click.Abort, KeyboardInterrupt):
        console.error("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        return 128 + 13
    except Terminated as stop:
        return 128 + stop.signal
    except Exception as error:
        message, status = explain(error)
        if not isinstance(error, click.UsageError):
            console.show_traceback()
        console.error(message)
        return status


def main() -> None:
    # The kernels bring their own threads, and idle BLAS threads only slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), _terminate)
    sys.unraisablehook = _raise_again
    # Starting makes some 100,000 objects that live for ever. Python would search them again and again.
    gc.set_threshold(100_000)
    # eaad says in its own words where a result does not fit its type.
    warnings.filterwarnings("ignore", "overflow encountered in cast", RuntimeWarning)
    prepare_streams()
    report_crashes()
    if status := run():
        abandon_output()
    gc.freeze()  # or the exit would search them once more
    sys.exit(status)


def _own_arguments() -> list[str] | None:
    """None leaves them to Click, which on Windows expands patterns. A batch must see them as typed."""
    command = next((word for word in sys.argv[1:] if not word.startswith("-")), None)
    if os.name == "nt" and command == "batch":
        return [os.path.expandvars(os.path.expanduser(word)) for word in sys.argv[1:]]  # noqa: PTH111
    return None


def _raise_again(lost: Any) -> None:
    """Python drops what is raised within a finaliser, and a signal may land there."""
    if not isinstance(lost.exc_value, KeyboardInterrupt | Terminated):
        sys.__unraisablehook__(lost)
        return
    returned = threading.Lock()

    def send(number: int) -> None:
        with returned:  # or it would land in this hook, and be dropped for good
            time.sleep(0.05)
        if hasattr(signal, "pthread_kill"):  # which also ends a wait of the main thread
            signal.pthread_kill(threading.main_thread().ident or 0, number)
        else:
            signal.raise_signal(number)

    with returned:
        threading.Thread(
            target=send, args=[getattr(lost.exc_value, "signal", signal.SIGINT)], daemon=True
        ).start()


def _terminate(number: int, frame: object) -> None:
    raise Terminated(number)
