from pathlib import Path

import pytest

from eaad.jobs.presets import load_preset, preset_names
from eaad_filters.core.grid import Grid
from eaad_filters.methods.registry import method_names

CLEAN = "# für später\nmethod: km\nk: 80\ndt: 0.001\n"


@pytest.mark.parametrize("name", preset_names())
def test_every_shipped_preset_is_stable_and_prints_as_a_usable_file(cli, name):
    preset = load_preset(name)
    assert preset.method.resolve(preset.values, Grid((9, 9, 9))).items() >= preset.values.items()
    Path("copy.yaml").write_text(cli("presets", name).out, "utf-8")
    assert load_preset("copy.yaml") == preset


def test_the_listings_name_everything(cli):
    assert [each["name"] for each in cli("methods", "--json").json] == method_names()
    assert all(name in cli("presets").out for name in ("smoothing", "ultrasound", "km-40"))
    assert "grey levels" in cli("methods", "eaad").out


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("0.001", "1e-3").replace(": ", ":\t").encode(),
        CLEAN.replace("80", "080").encode(),
    ],
)
def test_a_preset_loads_however_it_was_saved(tmp_path, content):
    (tmp_path / "mine.yaml").write_bytes(content)
    preset = load_preset(tmp_path / "mine.yaml")
    assert (preset.method.name, preset.values) == ("km", {"k": 80, "dt": 0.001})


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("sigmma: 2", "Did you mean 'sigma'?"),
        ("iterations: 2", "Did you mean 'iters'?"),
        ("metod: km", "Did you mean 'method'?"),
        ("sigma: 1\nsigma: 2", "line 2 gives 'sigma' a second time"),
        ("sigma: 1,5", "not '1,5'"),
        ("sigma:", "sigma must be"),
        ("sigma: [1", "not valid YAML"),
        ("parameters:\n  sigma: 1", "one `key: value`"),
        ("", "key: value"),
        ("\0\1\2 binary", "mine.yaml"),
    ],
)
def test_a_faulty_preset_names_the_file_and_the_fault(cli, content, words):
    Path("mine.yaml").write_text(content)
    error = cli("presets", "mine.yaml", status=2).err
    assert "mine.yaml" in error
    assert words in error
