"""A stored kernel is used again, unless anything that went into it has changed or its file is damaged."""

import importlib
import subprocess
import sys

import pytest

from tests.test_architecture import run

HELPER = "from cache_gym.core.jit.compiled import inlined\nSTEP = {}\n@inlined\ndef add(x):\n    return x {} STEP\n"
KERNEL = "import helper\nfrom cache_gym.core.jit.compiled import kernel\n@kernel\ndef outer(x): return helper.add(x)\n"


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Import a kernel afresh and call it. Returns its value, and whether it was compiled."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    (tmp_path / "own.py").write_text(KERNEL)

    def call(step=1, operator="+"):
        (tmp_path / "helper.py").write_text(HELPER.format(step, operator))
        importlib.invalidate_caches()
        outer = importlib.import_module("own").outer
        try:
            return outer(10), not outer._cache_hits
        finally:
            del sys.modules["own"], sys.modules["helper"]

    return call


def test_an_edit_to_a_helper_in_another_file_compiles_again(call):
    assert [call(), call(), call(2), call(2, "-")] == [(11, True), (11, False), (12, True), (8, True)]


def flip_a_bit_of_machine_code(content):
    place = content.index(b"\x7fELF") + 70 if b"\x7fELF" in content else len(content) // 2
    return content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda content: content[:40], lambda _: b"", flip_a_bit_of_machine_code])
def test_a_damaged_file_is_rebuilt(call, tmp_path, suffix, damage):
    call()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    value, compiled = call()
    assert value == 11
    assert compiled or (damage, suffix) == (flip_a_bit_of_machine_code, "nbi")  # which may hit an unused byte
    assert call() == (11, False)


def test_a_file_that_holds_another_kernel_is_not_run(call, tmp_path):
    call(1)
    call(2)
    first, second = sorted(tmp_path.rglob("*.nbc"))
    first.write_bytes(second.read_bytes())
    assert call(1) == (11, True)


@pytest.mark.parametrize("missing", ["FunctionCache", "Cache._index_key"])
def test_kernels_run_unstored_if_numbas_private_classes_differ(call, tmp_path, monkeypatch, missing):
    monkeypatch.delitem(sys.modules, "cache_gym.core.jit.kernel_store", raising=False)
    monkeypatch.delattr(f"numba.core.caching.{missing}")
    assert [call(1), call(2)] == [(11, True), (12, True)]
    assert not list(tmp_path.rglob("*.nbc"))


def test_disabling_the_compiler_is_refused_in_one_line(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    done = subprocess.run(
        [sys.executable, "-m", "cache_gym", "compare"], capture_output=True, text=True, check=False
    )
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2
    assert "Unset NUMBA_DISABLE_JIT" in line


def test_the_eviction_driver_is_stored_for_each_policy(tmp_path):
    code = "from cache_gym import replay; print(replay('lru').hits != replay('fifo').hits)"
    run(code, tmp_path)
    again = run(code, tmp_path)
    assert (again.stdout, again.stderr) == ("True\n", "")
