"""What scripts and stored files rely on. These lists may grow, and never shrink."""

import hashlib
import json
import sys
import zlib
from pathlib import Path

import numpy as np
from support.volumes import random_volume

import eaad
from eaad import plugin

DATA = random_volume((6, 5, 4))


def test_the_exported_names():
    names = "read write diffuse denoise measure_noise add_noise evaluate phantom Volume Header Geometry"
    names += " NoiseEstimate Scores DataError ParameterError VolumeFileError"
    assert all(callable(getattr(eaad, name)) for name in names.split())
    names = "Expr Field Grid Method Operator Parameter Scene Staged Stored U Values along exp gaussian"
    names += " gradient hessian maximum means minimum sample sqrt sweep total where"
    assert set(names.split()) <= set(plugin.__all__)


def test_the_keys_of_a_version_1_report(cli):
    eaad.write("in.nrrd", DATA)
    keys = "report_version version command input output shape relative_spacing axes method parameters"
    keys += " intensity_range estimates iterations stopped volumes clipped threads storage timings"
    for command, more in (("diffuse", ""), ("denoise", " noise noise_level noise_parts noise_sigma")):
        (report,) = cli(command, "in.nrrd", f"{command}.nrrd", "--report", "-").json
        assert set((keys + more).split()) <= set(report)


def write_version_1_checkpoint(method, values):
    """Written out here field by field, so that a change of the format cannot pass unseen."""
    eaad.write("in.nrrd", DATA)
    planes, state = np.ascontiguousarray(DATA.T), np.full((4, 5, 6), 7, np.float32)
    values = {**values, "eta": 0.0, "order": 2, "dt": 0.4, "iters": 25, "stop": "iters", "tolerance": 0.0}
    run = {"command": "diffuse", "method": method, **values, "intensity_range": [0.0, 255.0]}
    run |= {"ignore_spacing": None, "masked": None, "shape": [6, 5, 4], "spacing": [1.0, 1.0, 1.0]}
    run |= {"lattice": "cc", "input_type": "float32", "observers": [], "byte_order": sys.byteorder}
    save = {
        "folder": "a",
        "planes": 4,
        "fields": {"u": {"dtype": "float32", "crc32": [zlib.crc32(state)]}},
        "state": {"values": values, "step": 20, "measured": {}, "stopped": None},
    }
    digest = hashlib.sha256(b"".join(hashlib.sha256(plane).digest() for plane in planes)).hexdigest()
    Path("saved/eaad-frame-0/a/u").mkdir(parents=True)
    state.tofile("saved/eaad-frame-0/a/u/0")
    Path("saved/checkpoint.json").write_text(json.dumps({"format_version": 1, "run": run}))
    Path("saved/eaad-frame-0/saves.json").write_text(
        json.dumps({"input_sha256": digest, "saves": {"loop 1": save}})
    )
    return "diffuse", "in.nrrd", "out.nrrd", "--intensity-range", 0, 255, "--checkpoint", "saved"


def test_a_version_1_checkpoint_resumes(cli):
    assert "after step 20" in cli(*write_version_1_checkpoint("km", {"k": 40.0}), "--method", "km").err
    np.testing.assert_allclose(eaad.read("out.nrrd").data, 7, atol=1e-4)


def test_a_version_1_checkpoint_of_a_method_that_has_changed_starts_again(cli):
    assert (
        "starts again"
        in cli(*write_version_1_checkpoint("eaad", {"sigma": 1.0, "rho": 1.0, "lambda": 2})).err
    )
    np.testing.assert_array_equal(eaad.read("out.nrrd").data, eaad.diffuse(DATA, intensity_range=(0, 255)))
