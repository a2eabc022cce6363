"""One error type for every failure, and the translation of what libraries raise."""

from __future__ import annotations

import errno
from collections.abc import Iterator
from contextlib import contextmanager

FETCH_AGAIN = "Copy or export it again."
at_work: list[str] = []
"""The files that are being read or written, for the report of a crash."""


class VolumeFileError(Exception):
    """A file could not be read or written. The text names the file, the cause and the remedy."""


class Refusal(Exception):
    """A cause and its remedy; `blame` adds the file's name."""


def damaged(cause: str) -> Refusal:
    return Refusal(f"{cause}; the file is damaged or incomplete. {FETCH_AGAIN}")


def not_real(what: str) -> Refusal:
    return Refusal(f"holds {what}, not real numbers. Save the magnitude, or one part, as its own volume.")


def one_line(text: object, limit: int = 200) -> str:
    """Text from a file or a library, made safe to show inside a message."""
    line = "".join(c if c.isprintable() else "?" for c in " ".join(str(text)[: 4 * limit].split()))
    return line if len(line) <= limit else line[: limit - 1] + "…"


_REMEDIES = {
    errno.ENOENT: "Check the path.",
    errno.ENOTDIR: "Check the path.",
    errno.EISDIR: "Name a file.",
    errno.EACCES: "Check its permissions and its folder's.",
    errno.EPERM: "Check its permissions and its folder's.",
    errno.EROFS: "Choose another folder.",
    errno.ENOSPC: "Free some space or choose another folder.",
    errno.EDQUOT: "Free some space or choose another folder.",
    errno.EFBIG: "Raise the file size limit or choose another disk.",
    errno.ENAMETOOLONG: "Choose a shorter name.",
}


def _explain(error: Exception, verb: str) -> str:
    if isinstance(error, Refusal):
        return str(error)
    if isinstance(error, MemoryError):
        return f"there is not enough memory to {verb} it. Free some, or use a larger machine."
    if isinstance(error, OSError) and error.strerror:
        return f"cannot {verb} it: {error.strerror}. {_REMEDIES.get(error.errno or 0, 'Check the storage.')}"
    detail = one_line(error).rstrip(".") or type(error).__name__
    if verb == "read":
        return f"cannot read it ({detail}); it is damaged or of an unsupported kind. {FETCH_AGAIN}"
    if isinstance(error, OSError):  # NumPy reports a short write without its cause.
        return f"cannot write it ({detail}). {_REMEDIES[errno.ENOSPC]}"
    return f"cannot write it ({detail}). Try another format, such as .nrrd."


@contextmanager
def blame(name: str, verb: str) -> Iterator[None]:
    """Report whatever goes wrong while one `verb`s (reads or writes) the file as a VolumeFileError."""
    at_work.append(name)
    try:
        yield
    except (VolumeFileError, BrokenPipeError):
        raise
    except Exception as error:
        raise VolumeFileError(f"{one_line(name, 1000)}: {_explain(error, verb)}") from error
    finally:
        at_work.remove(name)
