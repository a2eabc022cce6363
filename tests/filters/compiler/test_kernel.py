import pickle
import sys
import types
from pathlib import Path

import numpy as np
import pytest
from support.lanes import at_every_width
from support.volumes import noisy_ball

import eaad
from eaad_filters.compiler import expr
from eaad_filters.compiler.expr import LANES, exp, maximum, sqrt, where
from eaad_filters.compiler.jit import cache, loader, numba_support
from eaad_filters.compiler.jit.fingerprint import fingerprint
from eaad_filters.compiler.jit.kernel import fitted_kernel, kernel
from eaad_filters.compiler.jit.vectors import any_lane, load, splat, store


@kernel
def vector_sums(values, result, flags, scale):
    running = splat(0.0)
    for row in range(values.shape[0]):
        value = load(values, row * LANES)
        running += where((value > 0) & ~(value >= 2), sqrt(maximum(value, 0)), -exp(value) / 2) * scale
        flags[row] = any_lane(value > 1.9)
    store(result, 0, running)


@kernel
def allocating(result):
    result[0] = np.zeros(3)[0]


def test_vectors_in_a_kernel_agree_with_numpy():
    values = np.random.default_rng(0).normal(size=(9, LANES)).astype(np.float32)
    result, flags = np.empty(LANES, np.float32), np.empty(9, bool)
    pickle.loads(pickle.dumps(vector_sums))(values, result, flags, 0.5)
    expected = np.where((values > 0) & (values < 2), np.sqrt(np.abs(values)), -np.exp(values) / 2).sum(0) / 2
    np.testing.assert_allclose(result, expected, atol=1e-5)
    np.testing.assert_array_equal(flags, (values > 1.9).any(1))


@kernel
def cross_products(a, b, c, d, result):
    for at in range(len(result)):
        result[at] = a[at] * b[at] - c[at] * d[at]


def test_plain_numbers_in_a_kernel_round_at_each_step_as_on_any_processor():
    a, b, c, d, result = np.random.default_rng(0).normal(size=(5, 100))
    cross_products(a, b, c, d, result)
    np.testing.assert_array_equal(result, a * b - c * d)


def test_a_kernel_reads_and_writes_arrays_at_odd_addresses():
    values, result = (np.zeros(4 * LANES + 1, np.uint8)[1:].view(np.float32) for _ in range(2))
    values[:] = 0.25
    vector_sums(values.reshape(1, -1), result, np.empty(1, bool), 4.0)
    np.testing.assert_array_equal(result, 2)


def test_a_kernel_refuses_what_it_cannot_do_safely():
    with pytest.raises(TypeError, match="contiguous"):
        allocating(np.zeros(8)[::2])
    with pytest.raises(Exception, match=r"NRT|allocate|returning of array"):
        allocating(np.zeros(1))


def test_an_edit_to_a_helper_or_a_constant_changes_the_fingerprint():
    def version(helper_body, constant):
        names = {"LIMIT": constant}
        exec(f"def helper(x): return {helper_body}\ndef outer(a): a[0] = helper(a[0])", names)
        return fingerprint(names["outer"])

    assert version("x + LIMIT", 1) == version("x + LIMIT", 1)
    assert len({version("x + LIMIT", 1), version("x - LIMIT", 1), version("x + LIMIT", 2)}) == 3


def test_what_a_kernel_reaches_through_a_module_is_compiled_as_it_is_now():
    module, result = types.ModuleType("settings"), np.zeros(1)

    def outer(result):
        result[0] = module.helper(module.LIMIT)

    for limit, helper in ((1, lambda x: x + 1), (5, lambda x: x + 1), (5, lambda x: x - 1)):
        module.LIMIT, module.helper = limit, helper
        kernel(outer)(result)
        assert result[0] == helper(limit)


@fitted_kernel
def mark_lanes(result):
    store(result, 0, LANES + expr.LANES)


def test_a_fitted_kernel_sees_the_processors_width():
    def marked():
        mark_lanes(result := np.zeros(LANES, np.float32))
        return result[result > 0].tolist()

    assert at_every_width(marked) == [[2 * lanes] * lanes for lanes in (16, 8, 4)]


@pytest.mark.parametrize("method", ["ball-scale", "directional"])
def test_the_width_changes_no_byte_of_a_method(method):
    data = noisy_ball((21, 12, 10))[0]
    assert len(set(at_every_width(lambda: eaad.diffuse(data, method, iters=1).tobytes(), (16, 8)))) == 1


def test_the_users_own_numba_code_still_runs(tmp_path, monkeypatch):
    import numba

    def largest(values):
        values[0] = max(values[0], values[1] ** 2)

    monkeypatch.setenv("EAAD_CACHE_DIR", str(tmp_path))
    for compiler in (kernel, numba.njit(error_model="numpy")):
        compiler(largest)(values := np.array([1.0, 2.0]))
        assert values[0] == 4


@pytest.fixture
def future_numba(tmp_path, monkeypatch):
    """Gives a kernel that must be compiled, though the cache holds it for another Numba."""

    def double(values):
        store(values, 0, load(values, 0) * 2)

    monkeypatch.setenv("EAAD_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(loader, "_addresses", {})
    kernel(double)(np.ones(LANES, np.float32))
    monkeypatch.setattr(numba_support, "numba_identity", lambda: "a later one")
    monkeypatch.setattr("numba.version_info", types.SimpleNamespace(short=(9, 0)))
    monkeypatch.delattr("eaad_filters.compiler.jit.through_numba._only_lowering")
    return kernel(double)


def test_an_unknown_numba_is_used_without_its_private_parts(future_numba):
    future_numba(values := np.ones(LANES, np.float32))
    np.testing.assert_array_equal(values, 2)


@pytest.mark.parametrize("broken", [lambda *_: 1 / 0, lambda function, kinds: lambda words: None])
def test_an_unknown_numba_that_fails_or_is_wrong_is_refused(future_numba, monkeypatch, broken):
    monkeypatch.setattr("eaad_filters.compiler.jit.through_numba.unpacking", broken)
    with pytest.raises(OSError, match=r"cannot work with the Numba that is installed .*pip install"):
        future_numba(np.ones(LANES, np.float32))


@pytest.mark.parametrize("damage", [lambda code: b"", lambda code: code[:-1], lambda code: code[:-1] + b"!"])
def test_a_damaged_cache_file_is_a_miss(tmp_path, monkeypatch, damage):
    monkeypatch.setenv("EAAD_CACHE_DIR", str(tmp_path))
    cache.keep("key", b"machine code")
    assert cache.fetch("key") == b"machine code"
    (path,) = tmp_path.iterdir()
    path.with_name("other.o").write_bytes(path.read_bytes())
    path.write_bytes(damage(path.read_bytes()))
    assert cache.fetch("key") is None
    assert cache.fetch("other") is None


def test_a_cache_that_cannot_be_written_is_passed_over(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("EAAD_CACHE_DIR", str(tmp_path / "file" / "cache"))
    cache.keep("key", b"machine code")
    assert cache.fetch("key") is None


@pytest.mark.parametrize("setting", ["DISABLE_JIT", "BOUNDSCHECK", "DUMP_IR"])
def test_numbas_debugging_settings_are_not_for_eaads_kernels(tmp_path, monkeypatch, capsys, setting):
    def count(values):
        values[0] += 1

    monkeypatch.setenv("EAAD_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(loader, "_addresses", {})
    monkeypatch.setattr(f"numba.core.config.{setting}", 1)
    kernel(count)(values := np.ones(1, np.float32))
    assert (values[0], capsys.readouterr().out) == (2, "")
    assert getattr(sys.modules["numba.core.config"], setting) == 1


def test_an_untested_llvmlite_is_refused_and_pip_would_not_install_it(monkeypatch):
    (major, first), (_, last) = loader.TESTED_LLVMLITE
    project = (Path(__file__).parents[3] / "pyproject.toml").read_text()
    assert f'"llvmlite>={major}.{first},<{major}.{last + 1}"' in project
    monkeypatch.setattr("llvmlite.__version__", f"{major}.{last + 1}.0")
    with pytest.raises(OSError, match=r"MCJIT.*pip install"):
        loader._engine.__wrapped__()
