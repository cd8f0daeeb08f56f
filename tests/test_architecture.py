"""Imports run one way, slow ones wait until they are needed, and the install can be read-only."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def run(code, cwd, **variables):
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=cwd,
        env=os.environ | variables,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [
        ("cache_gym", {"baselines", "agents", "torch", "stable_baselines3"}),
        ("baselines", {"agents", "torch", "stable_baselines3"}),
    ],
)
def test_imports_run_one_way(package, forbidden):
    for path in (ROOT / package).rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
        names += [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        assert not forbidden & {name.partition(".")[0] for name in names}, path


def test_importing_and_asking_for_help_load_nothing_slow(tmp_path):
    code = """
import sys, cache_gym
from cache_gym.cli.app import app
app(["--help"], standalone_mode=False)
print("loaded:", {"torch", "polars", "matplotlib", "numba", "scipy"} & set(sys.modules))
"""
    assert run(code, tmp_path).stdout.endswith("loaded: set()\n")


def test_a_users_agents_file_breaks_only_what_needs_ours(tmp_path):
    (tmp_path / "agents.py").touch()
    code = """
import gymnasium as gym
gym.make("cache_gym:Cache-v0").reset()
import cache_gym
cache_gym.make_policy("lru")
try:
    cache_gym.make_policy("learned-ftpl")
except ValueError as error:
    print(error)
"""
    assert str(tmp_path / "agents.py") in run(code, tmp_path).stdout


def test_only_the_first_run_says_that_it_is_compiling(tmp_path):
    code = "from cache_gym.core.top import top_files; top_files([1, 2], 1)"
    first, second = (run(code, tmp_path, NUMBA_CACHE_DIR=str(tmp_path)).stderr for _ in range(2))
    assert first.count("compiling") == 1
    assert "compiling" not in second


def test_kernels_run_where_no_folder_is_writable(tmp_path):
    code = """
import tempfile
def refuse(*arguments, **options):
    raise PermissionError
tempfile.TemporaryFile = refuse  # how numba tries a folder
from cache_gym.core.top import top_files
print(top_files([1, 3, 2], 1))
"""
    done = run(code, tmp_path)
    assert done.stdout == "[1]\n"
    assert "compiling" in done.stderr
