"""The two SLURM examples of docs/clusters.md, as they are written. `make test-slurm` runs this."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.volumes import noisy_layers

import eaad

BLOCKS = re.findall(
    r"```\w+\n(.*?)```", (Path(__file__).parents[2] / "docs/clusters.md").read_text("utf-8"), re.DOTALL
)


@pytest.fixture(autouse=True)
def in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def example(mark):
    (text,) = (block for block in BLOCKS if mark in block)
    return text


def test_the_array_job():
    names = [f"study/s{number}/scan.nii.gz" for number in range(23)]
    for seed, name in enumerate(names):
        Path(name).parent.mkdir(parents=True)
        eaad.write(name, noisy_layers(seed=seed)[0])
    Path("scans.txt").write_text("\n".join(names))
    Path("array.sh").write_text(example("#SBATCH"))
    for _ in range(2):
        subprocess.run(["sbatch", "--wait", "array.sh"], check=True, timeout=1800)
    lines = [json.loads(line) for path in Path().glob("summary-*") for line in path.read_text().splitlines()]
    expected = [(name, status) for name in names for status in ("done", "skipped")]
    assert sorted((line["input"], line["status"]) for line in lines) == sorted(expected)
    for line in lines:
        np.testing.assert_array_equal(
            eaad.read(line["output"]).data, eaad.denoise(eaad.read(line["input"])).data
        )


def test_dask_jobqueue():
    data = noisy_layers((40, 36, 90))[0]
    eaad.write("big.ome.zarr", data)
    Path("example.py").write_text(example("SLURMCluster"))
    subprocess.run([sys.executable, "example.py"], check=True, timeout=1800)
    np.testing.assert_array_equal(eaad.read("clean.ome.zarr").data, eaad.denoise(data))
