"""Programs keep working and stored files keep opening. After adding to the interface, pin the addition with:

python tests/test_promises.py
"""

import importlib
import inspect
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import typer

from agents import LearnedFTPL, SavedModel
from cache_gym import Trace, load_trace, moved, replay, replay_network
from cache_gym.cli.app import app
from cache_gym.policy.base import SlotPolicy
from cache_gym.policy.registry import find, registered
from cache_gym.problem import bounds
from cache_gym.traces.generators import GENERATORS

FIXTURES = Path(__file__).parent / "fixtures"
PINNED = FIXTURES / "interface.json"
PACKAGES = ("cache_gym", "cache_gym.wrappers", "baselines", "baselines.forecasters", "agents")
# What the released manual and examples import from deeper down, and what saved models name.
PATHS = {
    "cache_gym.evaluation.policy": "Policy BlockPolicy SlotPolicy",
    "cache_gym.evaluation.problem": "Problem resolve_capacity",
    "cache_gym.evaluation.bounds": "ftpl_bound lower_bound",
    "cache_gym.evaluation.network": "NetworkProblem NetworkResult PerCache Topology best_static make_topology "
    "match_users random_topology replay_network within_hops",
    "cache_gym.evaluation.network.bounds": "oga_bound ftpl_bound elastic_lower_bound inelastic_lower_bound",
    "cache_gym.envs.shortlist.env": "ShortlistSpace",
    "cache_gym.envs.parallel": "parallel_env",
    "cache_gym.traces.load": "load_trace load_traces",
    "cache_gym.core.compiled": "kernel inlined",
    "cache_gym.core.heap": "rekey slot_heap",
    "cache_gym.core.intrinsics": "look_ahead",
    "cache_gym.core.slots": "SlotLog Shelf occupy",
    "cache_gym.wrappers.features": "FeatureSpace",
    "cache_gym.wrappers.neighbours": "NeighbourSpace",
    "cache_gym.wrappers.scaling": "ShareSpace",
    "agents.per_file": "PerFilePolicy",
}
HOOKS = ("_start", "_configuration", "serve", "_fill", "advance")


def arguments(thing):
    """Those that can be given by position, in order; then those that must be named, marked with *."""
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return []
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return [f"*{p.name}" if p.kind is p.KEYWORD_ONLY else p.name for p in named]


def flags(command, name="cache-gym"):
    yield name, [f"*{flag}" for option in command.params for flag in option.opts if flag.startswith("-")]
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from flags(subcommand, f"{name} {word}")


def interface():
    things = {f"generator {name}": generator for name, generator in GENERATORS.items()}
    things |= {
        f"{kind} {name}": find(kind, name) for kind in ("policy", "forecaster") for name in registered(kind)
    }
    for module in map(importlib.import_module, PACKAGES):
        things |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    for name, function in inspect.getmembers(bounds, inspect.isfunction):
        if not name.startswith("_"):
            things[f"bounds.{name}"] = function
    for owner in ("Trace", "Result", "Problem", "LearnedFTPL"):
        kind = things.get(f"cache_gym.{owner}") or things[f"agents.{owner}"]
        things |= {f"{owner}.{name}": getattr(kind, name) for name in vars(kind) if not name.startswith("_")}
    for path, names in PATHS.items():
        things |= {f"{path}.{name}": getattr(importlib.import_module(path), name) for name in names.split()}
    things |= {f"SlotPolicy.{name}": getattr(SlotPolicy, name) for name in HOOKS}
    ids = {f"env {name}": [] for name, spec in gym.registry.items() if "cache_gym" in str(spec.entry_point)}
    return (
        {name: arguments(thing) for name, thing in things.items()}
        | ids
        | dict(flags(typer.main.get_command(app)))
    )


def test_every_pinned_name_argument_and_flag_is_still_offered():
    offered = interface()
    for name, pinned in json.loads(PINNED.read_text()).items():
        positional = [argument for argument in pinned if not argument.startswith("*")]
        assert offered[name][: len(positional)] == positional, name
        assert {argument.lstrip("*") for argument in pinned} <= {a.lstrip("*") for a in offered[name]}, name


def test_every_forwarded_path_and_name_leads_somewhere():
    for old in moved._MODULES:
        assert importlib.import_module(f"cache_gym.{old}").__name__ == f"cache_gym.{old}"
    for module, names in moved._NAMES.items():
        assert all(getattr(importlib.import_module(module), name) for name in names)


def test_a_copy_of_the_released_lfu_runs_unchanged(tmp_path, monkeypatch):
    (tmp_path / "my_lfu.py").write_bytes((FIXTURES / "released_lfu.py.txt").read_bytes())
    monkeypatch.syspath_prepend(tmp_path)
    np.testing.assert_equal(vars(replay("my_lfu:LFU").curve), vars(replay("lfu").curve))


@pytest.mark.parametrize(("spec", "expected"), json.loads((FIXTURES / "results-v1.json").read_text()).items())
def test_seeded_results_are_those_of_the_release(spec, expected, monkeypatch):
    if spec.startswith("libcachesim"):
        pytest.importorskip("libcachesim")
    monkeypatch.chdir(FIXTURES.parents[1])
    trace = f"drift:n_files=120,length={300 if spec == 'lead-cache' else 1500}"
    results = [
        replay(spec, trace, 24, 3),
        replay(spec, trace, 24, 4, [7, 2], 1.5, action="binary"),
        replay_network(spec, trace, "makela-mismatched", 24, "elastic", 5, split="blocks"),
        replay_network(spec, trace, "makela-matched", 24, "inelastic", 6, 3, split="turns", checkpoints=2),
    ]
    # torch rounds differently on other processors.
    tolerance = 0.05 if spec.startswith(("model", "learned")) else 1e-9
    np.testing.assert_allclose(
        [[r.hits, r.fetches, r.best_static_hits] for r in results], expected, tolerance
    )


SLOTS = np.arange(1500)
REQUESTS = Trace((SLOTS**2 % 97 * (SLOTS % 89) % 101) ** 2 // 700 + SLOTS // 300 * 3, 30)


def test_a_stored_model_still_makes_its_decisions():
    assert replay(SavedModel(FIXTURES / "model-v1.zip"), REQUESTS, 4).hits == pytest.approx(731, abs=3)


def test_a_stored_prior_still_makes_its_decisions():
    choices = replay(LearnedFTPL(FIXTURES / "prior-v1.npz", online=False), REQUESTS, 4).details["choices"]
    assert [series.mean() for series in choices.series.values()] == pytest.approx([11.0617, 0.029], rel=0.02)


def test_a_stored_trace_still_opens_whole():
    trace = load_trace(FIXTURES / "trace-v1.parquet")
    assert trace.keys[trace.requests].tolist() == ["/a", "007", "/a", "é"]
    assert trace.users.tolist() == [0, 1, 1, 0]


if __name__ == "__main__":
    pins = json.loads(PINNED.read_text()) | interface()
    lines = (f"  {json.dumps(name)}: {json.dumps(pins[name])}" for name in sorted(pins))
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
