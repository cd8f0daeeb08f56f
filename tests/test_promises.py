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
from cache_gym import Trace, load_trace, replay
from cache_gym.cli.app import app
from cache_gym.evaluation import bounds
from cache_gym.evaluation.registry import find, registered
from cache_gym.traces.generators import GENERATORS

FIXTURES = Path(__file__).parent / "fixtures"
PINNED = FIXTURES / "interface.json"
PACKAGES = ("cache_gym", "cache_gym.wrappers", "baselines", "baselines.forecasters", "agents")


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
        things |= {
            f"{owner}.{name}": member for name, member in vars(kind).items() if not name.startswith("_")
        }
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
