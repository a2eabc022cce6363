"""The on-disk cache of machine code.

A file's name is the hash of everything that shaped its code, it carries a checksum, and it appears by
rename. So a damaged or unwritable cache, or one whose locks do not work, only costs a compilation.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
from collections.abc import Callable
from pathlib import Path

from eaad_filters.core.locking import exclusively

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_PATIENCE_SECONDS = 60


def cache_folder() -> Path:
    if chosen := os.environ.get("EAAD_CACHE_DIR"):
        return Path(chosen)
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(base or Path.home() / ".cache") / "eaad"


def cached(key: str, make: Callable[[], bytes]) -> bytes:
    """Of several processes that need the same code, one makes it while the others wait a while."""
    if code := fetch(key):
        return code
    with contextlib.ExitStack() as turn:
        with contextlib.suppress(OSError, RuntimeError):
            cache_folder().mkdir(parents=True, exist_ok=True)
            turn.enter_context(exclusively(cache_folder() / f"{key}.lock", _PATIENCE_SECONDS))
        if not (code := fetch(key)):
            keep(key, code := make())
    return code


def fetch(key: str) -> bytes | None:
    try:
        stored = (cache_folder() / f"{key}.o").read_bytes()
    except (OSError, RuntimeError):  # RuntimeError: the user has no home
        return None
    code = stored[_CHECKSUM_BYTES:]
    return code if stored[:_CHECKSUM_BYTES] == _checksum(key, code) else None


def keep(key: str, code: bytes) -> None:
    with contextlib.suppress(OSError, RuntimeError):
        folder = cache_folder()
        folder.mkdir(parents=True, exist_ok=True)
        temporary = folder / f"{key}.{os.urandom(8).hex()}.tmp"
        try:
            temporary.write_bytes(_checksum(key, code) + code)
            temporary.replace(folder / f"{key}.o")
        finally:
            temporary.unlink(missing_ok=True)


def _checksum(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()
