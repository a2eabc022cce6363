import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support.process import EAAD, wait_for
from support.volumes import noisy_layers

import eaad
from eaad.storage import resuming
from eaad.storage.saves import Saves

DATA = noisy_layers()[0]
RUN = "diffuse", "in.nrrd", "out.nrrd", "--checkpoint", "saved"


@pytest.fixture
def interrupt(cli, monkeypatch):
    """Runs a command that saves at every chance, and stops it after so many saves."""
    eaad.write("in.nrrd", DATA)

    def run(saves, *arguments):
        save, left = Saves.save, [saves]

        def save_and_count(*given):
            save(*given)
            left[0] -= 1
            if not left[0]:
                raise KeyboardInterrupt

        with monkeypatch.context() as patch:
            patch.setattr(resuming, "LEAST_SECONDS_BETWEEN_SAVES", 0)
            patch.setattr(resuming, "_WORK_FOR_EACH_SAVE", 0)
            patch.setattr(Saves, "save", save_and_count)
            cli(*arguments, status=130)
        assert not Path("out.nrrd").exists()

    return run


def assert_same_as_whole(cli, *options, command="diffuse"):
    cli(command, "in.nrrd", "whole.nrrd", *options)
    assert Path("out.nrrd").read_bytes() == Path("whole.nrrd").read_bytes()
    assert not list(Path("saved").iterdir())


@pytest.mark.parametrize("method", ["eaad", "complex", "directional", "srnrad", "thin-edge"])
def test_a_run_resumes_to_the_same_bytes(cli, interrupt, method):
    options = "--method", method, "--set", "stop=auto" if method == "thin-edge" else "iters=6"
    interrupt(5, *RUN, *options)
    assert "resuming from the checkpoint after step" in cli(*RUN, *options, "--threads", 3).err
    assert_same_as_whole(cli, *options)


def test_a_series_resumes_with_its_trace(cli, interrupt):
    eaad.write("in.nrrd", np.stack([DATA, DATA[::-1], DATA / 2], -1), force=True)
    options = "--iters", 5, "--trace", "-"
    interrupt(10, *RUN, *options)
    resumed = cli(*RUN, *options)
    assert "after step 5" in resumed.err
    assert "after step 3" in resumed.err
    assert resumed.out == cli("diffuse", "in.nrrd", "traced.nrrd", *options).out
    assert_same_as_whole(cli, *options)


def test_a_run_resumes_after_sigkill(cli):
    eaad.write("in.nrrd", noisy_layers((96, 96, 96))[0])
    eaad.diffuse(DATA, iters=1)
    eager = (
        "from eaad.storage import resuming; resuming.LEAST_SECONDS_BETWEEN_SAVES = 0;"
        "from eaad_cli.main import main; main()"
    )
    process = subprocess.Popen([EAAD[0], "-c", eager, *RUN, "--iters", "500"])
    index = Path("saved/eaad-frame-0/saves.json")
    try:
        wait_for(lambda: index.exists() and '"loop 1"' in index.read_text())
    finally:
        process.kill()
    assert process.wait() == -9
    assert "resuming" in cli(*RUN, "--iters", 500).err
    assert_same_as_whole(cli, "--iters", 500)
    assert sorted(path.name for path in Path().iterdir()) == ["in.nrrd", "out.nrrd", "saved", "whole.nrrd"]


def test_the_checkpoint_of_another_run_is_refused_and_kept(cli, interrupt):
    interrupt(3, *RUN)
    assert "its sigma is 1.0, not 2.0" in cli(*RUN, "--sigma", 2, status=1).err
    assert "another run" in cli(*RUN, "--trace", "t.csv", status=1).err
    changed = DATA.copy()
    changed[5, 5, 5] += 1
    eaad.write("other.nrrd", changed)
    assert "other voxels" in cli("diffuse", "other.nrrd", *RUN[2:], status=1).err
    assert "after step 2" in cli(*RUN).err


def test_a_damaged_or_newer_checkpoint_is_refused(cli, interrupt):
    interrupt(3, *RUN)
    for planes in Path("saved").glob("*/*/u/0"):
        planes.write_bytes(planes.read_bytes()[:-1] + b"!")
    assert "is damaged" in cli(*RUN, status=1).err
    index = Path("saved/checkpoint.json")
    index.write_text(json.dumps(json.loads(index.read_text()) | {"format_version": 2}))
    assert "format version 2" in cli(*RUN, status=1).err


def test_denoise_resumes_without_its_finished_passes(cli, interrupt, monkeypatch):
    run = "denoise", *RUN[1:]
    interrupt(2, *run)
    restore, restored = Saves.restore, []
    monkeypatch.setattr(Saves, "restore", lambda *given: restored.append(restore(*given)) or restored[-1])
    cli(*run)
    assert sum(state is not None for state in restored) == 2
    assert_same_as_whole(cli, command="denoise")
