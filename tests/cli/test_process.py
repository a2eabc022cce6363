"""What only a real process shows: pipes, signals, imports and the compile cache."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.process import EAAD, wait_for
from support.volumes import noisy_ball

import eaad
from eaad_formats.core import resources

DATA = noisy_ball((64, 48, 40))[0]


@pytest.fixture(autouse=True)
def volume(cli):
    eaad.write("in.nii.gz", DATA)


def modules_after(*arguments):
    script = "import sys; from eaad_cli.main import run; run(sys.argv[1:]); print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script, *arguments], text=True).split())


@pytest.mark.parametrize("arguments", ["--help", "diffuse --help", "diffuse only-one", "difuse"])
def test_help_and_usage_errors_import_nothing_heavy(arguments):
    assert not modules_after(*arguments.split()) & {"numpy", "numba", "rich", "scipy"}


def test_a_warm_run_imports_no_compiler(cli):
    cli("diffuse", "in.nii.gz", "first.nrrd")
    heavy = {
        "eaad_filters.noise.measure.fitting",
        "psutil",
        "numba",
        "scipy.ndimage",
        "scipy.special",
        "scipy.linalg",
        "matplotlib",
        "filelock",
    }
    assert not modules_after("diffuse", "in.nii.gz", "second.nrrd") & heavy
    assert Path("first.nrrd").read_bytes() == Path("second.nrrd").read_bytes()


def test_commands_chain_through_pipes():
    with Path("in.nii.gz").open("rb") as source:
        first = subprocess.Popen(
            [*EAAD, "diffuse", "-", "-", "--iters", "2"], stdin=source, stdout=subprocess.PIPE
        )
        subprocess.run([*EAAD, "convert", "-", "out.nii"], stdin=first.stdout, check=True)
    assert first.wait() == 0
    np.testing.assert_array_equal(eaad.read("out.nii").data, eaad.diffuse(DATA, iters=2))


@pytest.mark.parametrize("arguments", ["convert in.nii.gz -", "methods"])
def test_a_closed_pipe_ends_quietly(arguments):
    reader, writer = os.pipe()
    os.close(reader)
    ended = subprocess.run([*EAAD, *arguments.split()], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (ended.returncode, ended.stderr) == (141, b"")


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_leaves_the_old_output_and_nothing_else(stop, status):
    Path("out.nrrd").write_text("old")
    process = subprocess.Popen(
        [*EAAD, "diffuse", "-", "out.nrrd", "--force"],
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background shell ignores it
    )
    try:
        # Half of a series, so that the signal finds the output half written.
        process.stdin.write(
            b"NRRD0004\ntype: uchar\ndimension: 4\nsizes: 64 64 64 2\nencoding: raw\n\n" + bytes(64**3)
        )
        process.stdin.flush()
        wait_for(lambda: len(list(Path().iterdir())) > 2)
        process.send_signal(stop)
        process.wait(60)
        assert b"Traceback" not in process.communicate()[1]
    finally:
        process.kill()
    assert process.returncode == status
    assert sorted(path.name for path in Path().iterdir()) == ["in.nii.gz", "out.nrrd"]
    assert Path("out.nrrd").read_text() == "old"


@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", 143)])
def test_a_signal_that_lands_in_a_finaliser_is_not_lost(name, status):
    script = (
        "import signal, time; from eaad_cli import main; from eaad_cli.commands.methods import command\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"Doomed = type('Doomed', (), {{'__del__': lambda self: signal.raise_signal(signal.{name})}})\n"
        "command.callback = lambda **options: (bool(Doomed()), time.sleep(30)) and 0\n"
        "main.main()"
    )
    assert subprocess.run([sys.executable, "-c", script, "methods"]).returncode == status


def test_threads_are_the_least_of_what_was_granted(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(resources, "CGROUP_ROOT", Path())
    monkeypatch.setattr(resources, "OWN_CGROUPS", Path("own"))
    monkeypatch.setenv("OMP_NUM_THREADS", "many")
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    Path("own").write_text("0::/job/step\n")
    Path("job/step").mkdir(parents=True)
    Path("job/step/cpu.max").write_text("max 100000\n")
    assert resources.default_threads() == 64
    Path("job/cpu.max").write_text("1150000 100000\n")
    assert resources.default_threads() == 12
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "8")
    assert resources.default_threads() == 8
    monkeypatch.setenv("OMP_NUM_THREADS", "4,2")
    assert resources.default_threads() == 4
