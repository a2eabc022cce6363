import json
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from support.misses import MISSES

from eaad_cli import main

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=25,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption(
        "--reseed", type=int, default=0, metavar="N", help="Draw the tests' noise from other seeds."
    )


def pytest_configure(config):
    """A statistical test must hold for any seed. Tests of stored results hold for their own alone."""
    config.addinivalue_line("markers", "own_seed: compares with what --reseed cannot reach, so that skips it")
    if not (shift := config.getoption("--reseed")):
        return
    default_rng = np.random.default_rng

    def reseeded(seed=None):
        caller = Path(sys._getframe(1).f_code.co_filename)
        is_noise = caller.is_relative_to(Path(__file__).parent) or caller.stem == "added_noise"
        return default_rng([shift, seed] if is_noise and isinstance(seed, int) else seed)

    np.random.default_rng = reseeded


def pytest_runtest_setup(item):
    if item.config.getoption("--reseed") and item.get_closest_marker("own_seed"):
        pytest.skip("it compares with a stored result or with another process")


@pytest.fixture(scope="session")
def shared():
    """The folder that holds the real volumes (`data/`) and other projects' files (`formats/`)."""
    folder = Path(os.environ.get("EAAD_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip("the real volumes are not here; set EAAD_SHARED")
    return folder


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command line in this process, in a fresh folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        outcome = Outcome(main.run([str(each) for each in arguments]), *capsys.readouterr())
        assert outcome.status == status, outcome.err
        assert "unexpected" not in outcome.err
        return outcome

    return run


def pytest_itemcollected(item):
    if reason := MISSES.get(item.name):
        item.add_marker(pytest.mark.xfail(reason=reason))
