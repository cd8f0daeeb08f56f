import json
import sys

import pytest

from cache_gym import sweep

OWN_POLICIES = '''
import os
import time
from pathlib import Path

import numpy as np


class Fixed:
    """Caches C files in a row, from the number in the file `path`, or else from FIRST."""

    def __init__(self, path=None):
        self.first = FIRST if path is None else int(Path(path).read_text())

    def reset(self, problem, seed):
        self.held = np.zeros(problem.n_files)
        self.held[self.first : self.first + problem.capacity] = 1

    def act(self):
        return self.held

    def observe(self, requests):
        pass


class Gated(Fixed):
    """From seed 2 on, leaves its process id and waits while the file `closed` is there."""

    def reset(self, problem, seed):
        super().reset(problem, seed)
        while seed >= 2 and Path("closed").exists():
            Path(f"waiting-{os.getpid()}").touch()
            time.sleep(0.02)


class Faulty(Fixed):
    """While the file `broken` is there, raises on seed 1 and ends its process on seed 2."""

    def reset(self, problem, seed):
        super().reset(problem, seed)
        if Path("broken").exists() and seed == 1:
            raise RuntimeError("[red] <b>")
        if Path("broken").exists() and seed == 2:
            os._exit(3)


class Crashing(Fixed):
    """Leaves its process id in the folder `folder` + "/crashes", and ends its process."""

    def __init__(self, folder):
        self.folder = Path(folder, "crashes")

    def reset(self, problem, seed):
        (self.folder / str(os.getpid())).touch()
        os._exit(3)
'''


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with the module `own_policies`, which imports `own_settings`."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own_policies.py").write_text("from own_settings import FIRST\n" + OWN_POLICIES)
    (tmp_path / "own_settings.py").write_text("FIRST = 0\n")
    yield tmp_path
    for name in ("own_policies", "own_settings"):
        sys.modules.pop(name, None)


@pytest.fixture(scope="session")
def small():
    """A study with any keys changed, as a dict or written to a path."""

    def study(path=None, **changes):
        content = {"traces": ["zipf:n_files=30,length=300"], "policies": ["lru", "ftpl"], "capacities": [3]}
        content = {key: value for key, value in (content | {"seeds": [0, 1]} | changes).items() if value}
        if path is None:
            return content
        path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in content.items()))
        return path

    return study


@pytest.fixture(scope="session")
def grid():
    """A study with every axis, on one cache and on networks."""
    single = {
        "name": "one cache",
        "traces": ["zipf:n_files=30,length=400", {"source": "drift:length=500", "limit": 400}],
        "policies": ["lru", {"name": "ftpl", "discount": [0.9, 1]}, "oftrl:forecaster=recommender"],
        "capacities": [2, "20%"],
        "switch_costs": [0, 0.5],
        "requests_per_step": [1, [3, 5]],
        "horizons": [300],
    }
    network = {
        "name": "network",
        "traces": [["zipf:n_files=12,length=60"] * 3],
        "policies": ["ftpl", "oga"],
        "topologies": [[[0], [0, 1], [1]], "matched:caches=2"],
        "rewards": ["elastic", "inelastic"],
        "capacities": [2, [1, 3]],
        "checkpoints": 2,
    }
    return {"seeds": [0, 7], "experiments": [single, network]}


@pytest.fixture(scope="session")
def swept(grid, tmp_path_factory):
    """The folder and table of `grid`, run by one process."""
    out = tmp_path_factory.mktemp("swept")
    return out, sweep(grid, out, jobs=1, report=False)
