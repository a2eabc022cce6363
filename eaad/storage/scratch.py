"""The folder in which a cluster's workers keep one run's fields."""

from __future__ import annotations

import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from eaad.storage.stores import blaming
from eaad_filters.core.locking import exclusively

_LOCK = "eaad.lock"


@contextmanager
def shared_scratch(parent: Path, output: str) -> Iterator[Path]:
    """It is named after the output, so that a rerun can remove what a killed run left."""
    # Standard output is no name: runs that share it have nothing to do with each other.
    owner = os.urandom(8) if output == "-" else os.fsencode(os.path.realpath(output))
    prefix = f".eaad-{hashlib.sha256(owner).hexdigest()[:12]}-"
    with blaming(parent):
        for earlier in parent.glob(f"{prefix}*"):
            with exclusively(earlier / _LOCK) as abandoned:
                pass
            if abandoned:
                shutil.rmtree(earlier, ignore_errors=True)
        folder = Path(tempfile.mkdtemp(prefix=prefix, dir=parent)).resolve()
    try:
        with exclusively(folder / _LOCK):
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
