import shutil
import sys
import sysconfig
import time

EAAD = [sys.executable, "-m", "eaad_cli"]


def program(name):
    """Its path, or None. The environment that pip put it in need not be activated."""
    return shutil.which(name, path=sysconfig.get_path("scripts")) or shutil.which(name)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.005)
