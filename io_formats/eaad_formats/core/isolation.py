"""Reading in a process of its own, for libraries that may crash or never return on a damaged file."""

from __future__ import annotations

import atexit
import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from eaad_formats.core.errors import Refusal, damaged
from eaad_formats.core.inputs import Input
from eaad_formats.core.opened import Contents, ReadOptions, allocate
from eaad_formats.core.registry import Format
from eaad_formats.core.resources import other_processes

_PIECE_BYTES = 1 << 22
_LEAST_SECONDS, _BYTES_A_SECOND = 10, 10**6
"""Of processor time for one request. A sound file takes far less, even if it is nothing but metadata."""
_START = "import sys; sys.path[:] = sys.argv[1:]; from eaad_formats.core.isolation import serve; serve()"


class Locked(Refusal):
    """Some process has the file open for writing."""


def cause_of_death(status: int | None) -> str:
    with suppress(ValueError):
        return signal.Signals(-(status or 0)).name
    return f"status {status}"


class _Process:
    def __init__(self) -> None:
        self._owner, self._turn = os.getpid(), threading.Lock()
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
        other_processes[self._process.pid] = 1.0

    @property
    def is_usable(self) -> bool:
        return self._owner == os.getpid() and self._process.poll() is None

    def call(self, function: Callable[..., Any], *arguments: Any, into: np.ndarray | None = None) -> Any:
        """With `into`, the function gives an array, whose bytes are put there."""
        requests, replies = self._process.stdin, self._process.stdout
        assert requests and replies
        with self._turn:
            try:
                _send(requests, (function, arguments))
                error, result = pickle.load(replies)
                if into is not None and not error and replies.readinto(_bytes_of(into)) < into.nbytes:  # type: ignore[attr-defined]
                    raise EOFError
            except (EOFError, OSError, pickle.UnpicklingError):
                raise self._failure() from None
            except BaseException:  # Its answer would be taken for the next one.
                self.stop()
                raise
        if error:
            raise error
        return result

    def _failure(self) -> Refusal:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(5)
        self.stop()
        if (cause := cause_of_death(self._process.returncode)) == "SIGKILL":
            return Refusal("the process that read it was killed. Check that there is enough memory.")
        what = "went round in circles" if cause == "SIGPROF" else f"crashed ({cause})"
        return damaged(f"the library that reads it {what}")

    def stop(self) -> None:
        other_processes.pop(self._process.pid, None)
        if self._owner == os.getpid():
            self._process.kill()
            with suppress(OSError), self._process:  # which closes the pipes, and waits
                pass


_idle: list[_Process] = []
"""One is kept for the next file, as it takes longer to start than a small file takes to read."""


@atexit.register
def _stop_idle() -> None:
    while _idle:
        _idle.pop().stop()


@contextmanager
def _borrowed() -> Iterator[_Process]:
    try:
        process = _idle.pop()
    except IndexError:
        process = _Process()
    if not process.is_usable:
        process.stop()
        process = _Process()
    try:
        yield process
    finally:
        with suppress(Refusal):
            if process.is_usable:
                process.call(_close)
        if process.is_usable and not _idle:
            _idle.append(process)
        else:
            process.stop()


def inspect_isolated(function: Callable[[Path], Any], path: Path) -> Any:
    """What a module's function finds in a file."""
    with _borrowed() as process:
        return process.call(_inspect, function, path.absolute())


def read_isolated(format: Format, source: Input, options: ReadOptions) -> Contents:
    path = str(source.plain_file().absolute())
    process = source.resources.enter_context(_borrowed())
    try:
        facts, data_files = process.call(_open, format, path, options)
    except Locked:
        if format.needs[0] not in sys.modules:
            raise
        return format.load(format.reader).read(source, options)  # The lock may be this process's own.
    source.data_files += data_files

    def fill(first: int, out: np.ndarray) -> None:
        step = max(_PIECE_BYTES // out[0].nbytes, 1)
        for start in range(0, len(out), step):
            piece = out[start : start + step]
            process.call(_planes, first + start, len(piece), into=piece)

    return Contents(**facts | {"fill": fill, "work_bytes": facts["work_bytes"] + _PIECE_BYTES})


def _bytes_of(array: np.ndarray) -> memoryview:
    return array.view(np.uint8).data.cast("B")


def _send(pipe: IO[bytes], message: Any, more: memoryview | bytes = b"") -> None:
    pipe.write(pickle.dumps(message))
    pipe.write(more)
    pipe.flush()


# What follows runs in the other process.

_resources = ExitStack()
_opened: list[tuple[Contents, int]] = []


def _limit_time(size: int) -> None:
    """The timer's signal ends the process."""
    if hasattr(signal, "setitimer"):
        signal.setitimer(signal.ITIMER_PROF, _LEAST_SECONDS + size / _BYTES_A_SECOND)


class _TimedInput(Input):
    def data_file(self, name: str) -> Path:
        """Each file that it refers to earns more time."""
        found = super().data_file(name)
        _limit_time(self.path.stat().st_size + found.stat().st_size)
        return found


def _inspect(function: Callable[[Path], Any], path: Path) -> Any:
    _limit_time(path.stat().st_size)
    return function(path)


def _open(format: Format, path: str, options: ReadOptions) -> tuple[dict[str, Any], list[Path]]:
    reader, source = format.load(format.reader), _TimedInput(path)
    _resources.push(source.resources)
    _limit_time(source.path.stat().st_size)
    contents = reader.read(source, options)
    _opened.append((contents, sum(each.stat().st_size for each in {source.path, *source.data_files})))
    return vars(contents) | {"fill": None}, source.data_files


def _planes(first: int, count: int) -> np.ndarray:
    contents, size = _opened[0]
    out = allocate((*contents.header.shape[:2], count), contents.header.dtype)
    _limit_time(size + contents.work_bytes + out.nbytes)
    contents.fill(first, out)
    return out


def _close() -> None:
    _opened.clear()
    with suppress(Exception):
        _resources.close()


def _portable(error: Exception) -> Exception:
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(str(error))
    copy.add_note("".join(traceback.format_exception(error)))
    return copy


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the other process's to handle.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # A library may print.
    while True:
        try:
            function, arguments = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        try:
            result = function(*arguments)
            is_array = isinstance(result, np.ndarray)
            _send(replies, (None, None if is_array else result), _bytes_of(result) if is_array else b"")
        except Exception as error:
            _send(replies, (_portable(error), None))
        result = None
