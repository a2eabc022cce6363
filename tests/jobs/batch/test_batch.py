import json
import os
import subprocess
from pathlib import Path

import click
import numpy as np
import pytest
import tifffile
from support.process import EAAD
from support.volumes import noisy_layers

import eaad
from eaad.jobs.batch.pools import in_processes
from eaad_cli.batch_task import single_command
from eaad_cli.paths import OTHER_PATHS, SIDE_INPUTS, SIDE_OUTPUTS

NAMES = ["a.nrrd", "one/b [1].nii.gz", "two/deep/c.nhdr"]
BATCH = "batch", "diffuse", "--out-dir", "out", "--iters", 2


@pytest.fixture(autouse=True)
def study(cli):
    for seed, name in enumerate(NAMES):
        Path("study", name).parent.mkdir(parents=True, exist_ok=True)
        eaad.write(f"study/{name}", noisy_layers(seed=seed)[0] * 10**seed)


def statuses(outcome):
    return {line["input"].removeprefix("study/"): line["status"] for line in outcome.json}


@pytest.mark.parametrize(
    "inputs", [["study"], ["study/**/*.*", "--jobs", 2], ["--from-list", "list.txt"]], ids=str
)
def test_outputs_mirror_the_folders_and_equal_single_runs(cli, inputs):
    Path("list.txt").write_text("# scans\r\n" + "".join(f"study/{name}\r\n" for name in NAMES), "utf-16")
    assert statuses(cli(*BATCH, *inputs)) == dict.fromkeys(NAMES, "done")
    for name in NAMES:
        np.testing.assert_array_equal(
            eaad.read(f"out/{name}").data, eaad.diffuse(eaad.read(f"study/{name}"), iters=2).data
        )


def test_a_bad_file_fails_alone_and_resume_does_the_rest(cli):
    whole = Path("study/a.nrrd").read_bytes()
    Path("study/a.nrrd").write_bytes(whole[:-9])
    outcome = cli(*BATCH, "study", "missing.nii", "--summary", "log.jsonl", status=1)
    lines = [json.loads(line) for line in Path("log.jsonl").read_text().splitlines()]
    assert [line["status"] for line in lines] == ["failed", "failed", "done", "done"]
    assert "study/a.nrrd" in lines[1]["error"]
    assert "2 done, 0 skipped, 2 failed" in outcome.err
    Path("study/a.nrrd").write_bytes(whole)
    again = "batch", "diffuse", "study", "--out-dir", "out/study"
    assert "--resume" in cli(*again, "--iters", 2, status=1).err
    assert list(statuses(cli(*again, "--iters", 2, "--resume")).values()) == ["done", "skipped", "skipped"]
    assert "other settings" in cli(*again, "--iters", 3, "--resume", status=1).err


@pytest.mark.parametrize("first", [0, 1])
def test_shards_cover_every_file_once(cli, first):
    done = [
        name
        for index in (first, first + 1)
        for name in statuses(cli(*BATCH, "study", "--shard", f"{index}/2"))
    ]
    assert sorted(done) == NAMES


def test_each_file_gets_its_own_mask_and_report(cli):
    mask = noisy_layers()[1] > 100
    eaad.write("study/a_mask.nii", mask.astype(np.uint8))
    cli(
        *BATCH,
        "study/a.nrrd",
        "--mask",
        "{dir}/{stem}_mask.nii",
        "--report",
        "report.json",
        "--suffix",
        "nii",
    )
    np.testing.assert_array_equal(
        eaad.read("out/a.nii").data, eaad.diffuse(noisy_layers()[0], mask=mask, iters=2)
    )
    assert json.loads(Path("out/a.report.json").read_text())["iterations"] == 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["study", "--suffix", ".mha"], "would both be written to out/a.mha"),
        (["study", "--sigma", 0], "sigma must be"),
        (["study", "--shard", "3/2"], "I/N"),
        (["study", "--suffix", ".doc"], "no format"),
        (["study", "--trace", "-"], "needs a file name"),
        ([], "no input"),
    ],
)
def test_mistakes_are_found_before_any_work(cli, arguments, words):
    eaad.write("study/a.nii", np.zeros((2, 2, 2)))
    assert words in cli(*BATCH, *arguments, status=2).err
    assert not list(Path().glob("out/*"))


def test_a_pattern_passes_over_earlier_outputs(cli):
    cli(*BATCH, "**/*.nrrd")
    assert statuses(cli(*BATCH, "**/*.nrrd", "--resume")) == {"a.nrrd": "skipped"}


def test_a_dead_worker_costs_one_task():
    tasks = ["1 + 1", "__import__('os')._exit(7)", "2 + 2", "3 + 3"]
    results = list(in_processes(eval, tasks, 2, lambda task, cause: cause))
    assert sorted(map(str, results)) == ["2", "4", "6", "its worker process died with status 7"]


def test_eight_processes_share_a_cold_cache_and_survive_a_ruined_one(cli):
    def start(name):
        environment = os.environ | {"EAAD_CACHE_DIR": "cache"}
        command = [*EAAD, "diffuse", "study/a.nrrd", name, "--method", "mean-curvature"]
        return subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True)

    processes = [start(f"{number}.nrrd") for number in range(8)]
    messages = [process.communicate()[1] for process in processes]
    assert [process.returncode for process in processes] == [0] * 8
    assert any("compiling" in message for message in messages)
    for path in Path("cache").iterdir():
        path.write_bytes(path.read_bytes()[:100])
    assert "compiling" in start("8.nrrd").communicate()[1]
    assert len({Path(f"{number}.nrrd").read_bytes() for number in range(9)}) == 1


@pytest.mark.parametrize("name", ["diffuse", "denoise"])
def test_every_path_option_has_a_meaning_in_a_batch(name):
    def is_path(kind):
        return isinstance(kind, click.Path) or any(map(is_path, getattr(kind, "types", ())))

    options = [each for each in single_command(name).command.params if isinstance(each, click.Option)]
    assert {each.name for each in options if is_path(each.type)} <= {
        *SIDE_INPUTS,
        *SIDE_OUTPUTS,
        *OTHER_PATHS,
    }


def test_a_folder_gives_every_kind_of_volume_and_no_mask(cli):
    data = noisy_layers()[0]
    for folder in ("mix/slices", "mix/stacks"):
        Path(folder).mkdir(parents=True)
    names = ["a.nii", "b.tif", "c_24x22x20_float32.raw", "d.zarr", "stacks/e1.tif", "stacks/e2.tif"]
    for name in names:
        eaad.write(f"mix/{name}", data)
    for z in range(20):
        tifffile.imwrite(f"mix/slices/z{z}.tif", data[:, :, z].T)
    eaad.write("mix/mask.nii", np.ones(data.shape, np.uint8))
    lines = cli(*BATCH, "mix", "--mask", "mix/mask.nii").json
    assert sorted(line["input"] for line in lines) == sorted(f"mix/{name}" for name in [*names, "slices"])
    np.testing.assert_array_equal(eaad.read("out/slices.nii.gz").data, eaad.diffuse(data, iters=2))


@pytest.mark.parametrize(
    "other",
    ["--intensity-range 0 9", "--mask study/a.nrrd", "--dtype uint8", "--spacing 1 1 3", "--out-dir study"],
)
def test_resume_accepts_only_what_this_run_would_write(cli, other):
    run = *BATCH, "study/a.nrrd", "--spacing", 1, 1, 1
    cli(*run)
    assert statuses(cli(*run, "--resume")) == {"a.nrrd": "skipped"}
    assert statuses(cli(*run, "--resume", *other.split(), status=1)) == {"a.nrrd": "failed"}


@pytest.mark.parametrize("suffix", [".mrc", ".tif", ".mgz", ".mha", ".npy", ".ome.zarr"])
def test_denoise_runs_and_resumes_in_any_format(cli, suffix):
    run = (
        "batch",
        "denoise",
        "study/a.nrrd",
        "--out-dir",
        "out",
        "--suffix",
        suffix,
        "--residual",
        "noise.nii",
    )
    assert cli(*run).json[0]["report"]["noise"] == "gaussian"
    assert Path("out/a.noise.nii").exists()
    assert statuses(cli(*run, "--resume")) == {"a.nrrd": "skipped"}


def test_a_side_output_must_not_take_another_files_place(cli):
    eaad.write("study/a.gone.nii", np.zeros((2, 2, 2)))
    line = "batch", "denoise", "study", "--out-dir", "out", "--residual", "gone.nii"
    assert "would both be written" in cli(*line, status=2).err
