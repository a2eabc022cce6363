"""Outputs that appear whole or not at all, pipes, and what is checked before any work."""

import gzip
import importlib.util
import io
import os
import resource
import stat
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from formats.samples import files, placed, read, refused, same, volume

import eaad_formats
from eaad_formats import VolumeFileError, atomic_path, check_output, split_suffix


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_permissions_and_links(tmp_path):
    old = os.umask(0o027)
    try:
        eaad_formats.write(tmp_path / "a.nrrd", volume())
    finally:
        os.umask(old)
    assert mode(tmp_path / "a.nrrd") == 0o640
    (tmp_path / "a.nrrd").chmod(0o604)
    (tmp_path / "link.nrrd").symlink_to("a.nrrd")
    eaad_formats.write(tmp_path / "link.nrrd", volume((2, 2, 2)), force=True)
    assert (tmp_path / "link.nrrd").is_symlink() and mode(tmp_path / "a.nrrd") == 0o604
    assert read(tmp_path / "a.nrrd").data.shape == (2, 2, 2)


def test_atomic_path(tmp_path):
    path = tmp_path / f"{'é' * 120}.png"
    with atomic_path(path) as temporary:
        assert (temporary.parent, temporary.suffix, path.exists()) == (tmp_path, ".png", False)
        temporary.write_text("old")
    with pytest.raises(SystemExit), atomic_path(path, force=True) as temporary:
        temporary.write_text("new")
        raise SystemExit
    assert files(tmp_path) == {path.name: b"old"}


def test_a_file_that_appears_meanwhile_is_not_replaced(tmp_path):
    with pytest.raises(VolumeFileError, match="already exists"), atomic_path(tmp_path / "a.csv"):
        (tmp_path / "a.csv").write_text("theirs")
    assert files(tmp_path) == {"a.csv": b"theirs"}


@pytest.mark.parametrize("step", range(4))
@pytest.mark.parametrize("suffix", [".nhdr", ".hdr"])
def test_an_interrupt_between_renames_restores_the_pair(tmp_path, monkeypatch, step, suffix):
    eaad_formats.write(tmp_path / f"a{suffix}", volume())
    before, rename, calls = files(tmp_path), Path.replace, []

    def interrupted(self, target):
        calls.append(rename(self, target))
        if len(calls) == step + 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        eaad_formats.write(tmp_path / f"a{suffix}", volume((2, 2, 2)), force=True)
    assert files(tmp_path) == before


@pytest.mark.parametrize("suffix", [".nrrd", ".nii.gz", ".mhd", ".tif", ".mrc", ".zarr"])
def test_running_out_of_room_keeps_the_old_file(tmp_path, suffix):
    eaad_formats.write(tmp_path / f"a{suffix}", volume())
    before, limits = files(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, limits[1]))
    try:
        with pytest.raises(VolumeFileError, match="cannot write it"):
            eaad_formats.write(tmp_path / f"a{suffix}", volume((40, 40, 8)), force=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert files(tmp_path) == before


def test_checks_before_any_work(tmp_path):
    (tmp_path / "taken.raw").touch()
    (tmp_path / "folder.nii").mkdir()
    eaad_formats.write(tmp_path / "pair.nhdr", volume())
    for name, force, message in [
        ("taken.nhdr", False, "taken.raw: it already exists"),
        ("pair.mhd", True, "belongs to pair.nhdr"),
        ("folder.nii", True, "is a folder"),
        ("nowhere/a.nii", True, "does not exist"),
        ("a.png", True, "names no format"),
    ]:
        with pytest.raises(VolumeFileError, match=message):
            check_output(tmp_path / name, force=force)
    refused(tmp_path / "absent.nii", "No such file")
    refused(tmp_path / "folder.nii", "folder without")


def test_a_missing_library_gives_the_install_command(tmp_path, monkeypatch):
    eaad_formats.write(tmp_path / "a.mrc", volume())
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    refused(tmp_path / "a.mrc", "pip install mrcfile")
    with pytest.raises(VolumeFileError, match="pip install segyio"):
        check_output(tmp_path / "a.sgy")


def test_suffixes():
    assert split_suffix("x.y/a.b.NII.GZ") == ("x.y/a.b", ".NII.GZ")
    assert split_suffix("a.ome.zarr/") == ("a", ".ome.zarr")
    assert [split_suffix(name)[1] for name in ("a.png", "a")] == [".png", ""]
    assert eaad_formats.is_volume_path("a.TIF") and not eaad_formats.is_volume_path("a.json")


@pytest.mark.parametrize("suffix", [".nrrd", ".nii", ".mha", ".tif", ".mrc", ".npy"])
@pytest.mark.parametrize("wrap", [bytes, gzip.compress])
def test_standard_input(tmp_path, monkeypatch, suffix, wrap):
    original = volume((30, 20, 4))
    eaad_formats.write(tmp_path / f"a{suffix}", original, compress=True)
    content = wrap((tmp_path / f"a{suffix}").read_bytes())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    same(read("-").data, original.data)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content[:-600])))
    with pytest.raises(VolumeFileError, match="standard input"):
        read("-")


def test_standard_output(tmp_path, capsysbinary, monkeypatch):
    eaad_formats.write("-", volume(geometry=placed()))
    eaad_formats.write(tmp_path / "a.nrrd", volume(geometry=placed()))
    assert capsysbinary.readouterr().out == (tmp_path / "a.nrrd").read_bytes()
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    with pytest.raises(VolumeFileError, match="terminal"):
        check_output("-")


@pytest.mark.parametrize("name", ["pipe", "pipe.nii.gz", "pipe.mrc"])
def test_named_pipes(tmp_path, name):
    os.mkfifo(tmp_path / name)
    original = volume((100, 100, 9))
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(eaad_formats.write, tmp_path / name, original)
        with eaad_formats.open_volume(tmp_path / name) as source:
            same(source.volume().data, original.data)
            with pytest.raises(VolumeFileError, match="only once"):
                source.volume()
        writing.result()
    assert (tmp_path / name).is_fifo()


def test_a_closed_pipe_passes_through():
    reader, writer = os.pipe()

    def blocks():
        os.close(reader)
        yield volume().data.T

    with pytest.raises(BrokenPipeError):
        eaad_formats.write_blocks(f"/dev/fd/{writer}", volume().header, blocks())
    os.close(writer)


@pytest.mark.parametrize("suffix", [".nrrd", ".nii.gz", ".tif", ".mrc"])
def test_no_second_copy_is_made(tmp_path, suffix):
    original = volume((256, 256, 64), "float32")
    eaad_formats.write(tmp_path / f"a{suffix}", original)
    tracemalloc.start()
    try:
        with eaad_formats.open_volume(tmp_path / f"a{suffix}") as source:
            eaad_formats.write_blocks(tmp_path / f"b{suffix}", source.header, source.blocks(1))
        assert tracemalloc.get_traced_memory()[1] < 0.4 * original.data.nbytes
        read(tmp_path / f"b{suffix}")
        assert tracemalloc.get_traced_memory()[1] < 1.2 * original.data.nbytes
    finally:
        tracemalloc.stop()


def test_the_common_formats_import_nothing_heavy_and_repeat_their_bytes(tmp_path):
    original = volume((100, 100, 60), geometry=placed())
    original.data[...] //= 4096
    eaad_formats.write(tmp_path / "a.nrrd", original)
    eaad_formats.write(tmp_path / "a.nii.gz", read(tmp_path / "a.nrrd"))
    script = (
        "import sys, eaad_formats as f; f.write('b.mha', f.read('a.nrrd')); f.read('b.mha');"
        "print({'nibabel', 'scipy', 'tifffile', 'pydicom', 'zarr'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True) == "set()\n"
    eaad_formats.write(tmp_path / "b.nii.gz", read(tmp_path / "b.mha"))
    assert (tmp_path / "b.nii.gz").read_bytes() == (tmp_path / "a.nii.gz").read_bytes()


@pytest.mark.parametrize("suffix", [".nrrd", ".zarr"])
def test_a_rerun_removes_what_a_killed_run_left_and_spares_a_live_one(tmp_path, suffix):
    path = tmp_path / f"{'long' * 10}{suffix}"
    script = "import sys, eaad_formats as f, numpy\n"
    script += "f.write_blocks(sys.argv[1], f.Header((1, 1, 1), numpy.dtype('u1')),"
    script += "(print(flush=True) or input() for _ in 'a'))"
    with subprocess.Popen([sys.executable, "-c", script, path], stdin=-1, stdout=-1) as other:
        other.stdout.readline()
        theirs = set(tmp_path.iterdir())
        eaad_formats.write(path, volume())
        assert any(".part" in each.name for each in theirs) and set(tmp_path.iterdir()) == {path, *theirs}
        other.kill()
    eaad_formats.write(path, volume(), force=True)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(sys.platform != "linux", reason="it looks in /proc")
@pytest.mark.parametrize("suffix", [".nii", ".nhdr", ".tif", ".h5", ".sgy"])
def test_an_open_input_is_closed_where_it_could_not_be_replaced(tmp_path, monkeypatch, suffix):
    path, rename = tmp_path / f"a{suffix}", Path.replace

    def as_on_windows(self, target):
        if {self, target} & {each.resolve() for each in Path("/proc/self/fd").iterdir()}:
            raise PermissionError(13, "in use")
        return rename(self, target)

    eaad_formats.write(path, volume())
    monkeypatch.setattr(Path, "replace", as_on_windows)
    with eaad_formats.open_volume(path) as source:
        eaad_formats.write_blocks(path, source.header, (block // 2 for block in source.blocks(1)), force=True)
    same(read(path).data, volume().data // 2)
