"""Phases, checkpoints, curves, resuming and Ctrl-C, in every trainer."""

import csv
import json
import signal
from pathlib import Path

import numpy as np
import pytest
from stable_baselines3 import PPO

from agents import SavedModel
from agents.decay.prior import load_prior
from agents.models.player import ModelPlayer
from agents.per_file import held_out_length
from agents.training.checkpoint import load_checkpoint, save_checkpoint
from agents.training.run import TrainingRun
from cache_gym import compare, load_trace, replay
from cache_gym.cli.support import terminal
from cache_gym.policy.registry import registered
from tests.test_promises import FIXTURES

TRACE = "zipf:n_files=12,length=120,seed=1"
# Each trainer's arguments, its steps, and the policy that loads what it made.
TRAINERS = {
    "cache": ([TRACE], 3072, "model:path=made"),
    "network": ([TRACE, "--topology", "[[0],[0,1]]"], 3072, "model:path=made"),
    "discount": ([TRACE], 1536, "learned-ftpl:prior=made"),
    "eviction": ([], 1200, "model:path=made"),
    "cache --shortlist 8": ([], 1200, "model:path=made"),
    "network --shortlist 8": ([], 1200, "model:path=made"),
    "decay": ([TRACE], 6000, "learned-decay:prior=made"),
}


def curve():
    with Path("made-curve.csv").open(encoding="utf-8") as file:
        return [(int(row["steps"]), float(row["value"])) for row in csv.DictReader(file)]


def weights():
    arrays = load_checkpoint(Path("made-checkpoint.npz")).arrays
    return np.concatenate(
        [arrays[name].ravel() for name in sorted(arrays) if name.startswith(("ppo/w", "weights"))]
    )


@pytest.fixture
def train(cli, monkeypatch):
    """Run a trainer. At its `at`-th point on the curve, `event` happens."""
    monkeypatch.setattr("agents.discount.train._ROLLOUT", 8)
    note = TrainingRun.note

    def run(name, *more, at=None, event=lambda: signal.raise_signal(signal.SIGINT)):
        points = []

        def noting(self, done, value):
            note(self, done, value)
            points.append(done)
            if len(points) == at:
                event()

        monkeypatch.setattr(TrainingRun, "note", noting)
        return cli("train", *name.split(), *TRAINERS[name][0], "--out", "made", "--no-test", *more)

    return run


def test_every_trainer_is_covered():
    assert {name.split()[0] for name in TRAINERS} == set(registered("trainer"))


@pytest.mark.parametrize("name", TRAINERS)
def test_ctrl_c_keeps_the_model_and_resume_goes_on_from_it(train, name):
    _, steps, policy = TRAINERS[name]
    stopped = train(name, "--steps", steps, at=2)
    first, learned = curve(), weights()
    assert (stopped.status, len(first)) == (130, 2)
    assert f"Stopped after {first[-1][0]:,} of {steps:,} steps" in stopped.err
    assert replay(policy, TRACE, 4).hits > 0

    assert "seed 0, and this run has 1" in train(name, "--resume", "--seed", 1).err
    assert train(name, "--resume").status == 0
    counts = [count for count, _ in curve()]
    assert curve()[:2] == first
    assert counts == sorted(set(counts))
    assert steps <= counts[-1] < 1.1 * steps
    assert not np.array_equal(weights(), learned)
    assert Path("made-curve.png").stat().st_size > 5000


@pytest.mark.parametrize("name", ["cache", "eviction", "cache --shortlist 8"])
def test_resuming_starts_from_the_saved_weights(train, name):
    steps = TRAINERS[name][1]
    train(name, "--steps", steps // 3)
    learned = PPO.load("made").policy.parameters_to_vector()
    Path("made").unlink()
    train(name, "--resume", "made-checkpoint.npz")
    assert np.array_equal(PPO.load("made").policy.parameters_to_vector(), learned)
    train(name, "--resume", "made", "--steps", steps // 3 + 1024)
    assert 0 < np.abs(PPO.load("made").policy.parameters_to_vector() - learned).max() < 0.1


def test_a_killed_training_goes_on_from_its_last_checkpoint_to_the_same_prior(train, monkeypatch):
    def kill():
        raise MemoryError

    train("decay", "--steps", 6000)
    whole = load_prior("made").weights
    Path("made").unlink()
    monkeypatch.setattr("agents.training.run.CHECKPOINT_SECONDS", 0)
    train("decay", "--steps", 6000, at=1, event=kill)
    assert (Path("made").exists(), len(curve())) == (False, 1)
    train("decay", "--resume")
    assert np.array_equal(load_prior("made").weights, whole)


def test_a_new_training_loses_neither_an_earlier_model_nor_an_unfinished_one(train):
    Path("made").write_text("earlier")
    assert "made-previous" in train("decay", "--steps", 6000, at=1).err
    assert Path("made-previous").read_text() == "earlier"
    assert "--resume made-previous-checkpoint.npz" in train("decay", "--steps", 10).err
    assert load_checkpoint(Path("made-previous-checkpoint.npz")).done == 2000
    finished = Path("made").read_bytes()
    train("decay", "--resume", "made-previous-checkpoint.npz", at=1)
    assert (Path("made-previous").read_text(), Path("made-previous2").read_bytes()) == ("earlier", finished)


def test_out_never_names_a_trace_and_a_dot_in_it_is_kept(cli):
    Path("log.txt").write_text("a\nb\na\n")
    assert "overwrite the trace" in cli("train", "decay", "log.txt", "--out", "./log.txt").err
    assert Path("log.txt").read_text() == "a\nb\na\n"
    cli("train", "decay", "--steps", 10, "--no-test", "--out", "rate0.01")
    assert Path("rate0.01-checkpoint.npz").exists()


def test_steps_count_those_already_taken_and_equal_capacities_resume(train):
    train("decay", "--steps", 20, "-c", "50%", "25%")
    assert "has taken 20" in train("decay", "--resume", "--steps", 10, "-c", "6,3").err
    assert "give a larger --steps" in train("decay", "--resume", "-c", 0.5, 3).err
    assert "no checkpoint typo.zip" in train("decay", "--resume", "typo.zip").err
    assert "one capacity" in train("cache", "-c", "25%", "50%").err


def test_a_checkpoint_that_cannot_serve_says_why(train, cli):
    assert "no checkpoint made-checkpoint.npz" in train("decay", "--resume").err
    train("decay", "--steps", 10)
    assert "other traces" in cli("train", "decay", "--resume", "zipf", "--out", "made").err
    assert "trainer decay, and this run has cache" in train("cache", "--resume").err
    Path("made-checkpoint.npz").write_bytes(Path("made-checkpoint.npz").read_bytes()[:900])
    assert "damaged" in train("decay", "--resume").err


@pytest.mark.parametrize("name", TRAINERS)
def test_phases_have_names_and_the_table_has_the_strong_rivals(cli, monkeypatch, name):
    monkeypatch.setattr(terminal, "_SECONDS_A_LINE", 0)
    arguments = TRAINERS[name][0] or [TRACE]
    outcome = cli("train", *name.split(), *arguments, "-c", 3, "--steps", 16, "--json")
    phases = [line for line in outcome.err.splitlines() if line.endswith("...") and "compiling" not in line]
    assert len(set(phases)) == len(phases) >= 3
    assert phases[-1].startswith("Testing")
    assert any(line.startswith("Testing") and line.endswith(" left") for line in outcome.err.splitlines())
    assert {row["policy"] for row in json.loads(outcome.out)} > {"s3-fifo", "arc", "learned-decay"}


def test_the_test_of_a_slow_model_is_cut_aloud_and_a_large_catalogue_gets_a_pointer(cli, monkeypatch):
    monkeypatch.setattr(held_out_length, "_MOST_FILES_SCORED", 150_000)
    command = ["train", "cache", "zipf:n_files=1500,length=400,seed=1", "--steps", 16, "--json"]
    cut = cli(*command)
    assert "first 70 of 120 held-out requests" in cut.err
    assert cut.err.count("shortlist=32") == 1
    for outcome, length in ((cut, 70), (cli(*command, "--test-length", "all"), 120)):
        assert {(row["trained_on"], row["requests"], row["n_files"]) for row in json.loads(outcome.out)} == {
            (280, length, 1500)
        }
    assert "above the 120 held-out" in cli(*command, "--test-length", 500, "--out", "never.zip").err
    assert not Path("never.zip").exists()


@pytest.mark.parametrize("trainer", [["cache"], ["network", "--topology", "[[0]]"]], ids=["cache", "network"])
@pytest.mark.parametrize(("capacity", "warned"), [(3, False), (4, True)])
def test_a_test_that_never_fills_the_cache_says_so(cli, trainer, capacity, warned):
    trained_on = list(range(10)) * 7
    tested_on = [0, 1, 2, 3] * 5
    left_out = list(range(10))
    Path("log.txt").write_text("\n".join(map(str, trained_on + tested_on + left_out)))
    kind, *options = trainer
    outcome = cli("train", kind, "log.txt", *options, "-c", capacity, "--steps", 16, "--test-length", 20)
    assert "learned-decay" in outcome.out
    assert ("never fills" in outcome.err) == warned


def test_a_model_is_run_once_for_all_seeds_only_on_a_fixed_trace(monkeypatch):
    starts, reset = [], ModelPlayer.reset
    monkeypatch.setattr(ModelPlayer, "reset", lambda *given: starts.append(1) or reset(*given))
    model = SavedModel(FIXTURES / "model-v1.zip")
    for trace, runs in ((load_trace(TRACE), 1), ("zipf:n_files=12,length=60", 3)):
        starts.clear()
        results = compare([model], trace, 3, seeds=3)[0].results
        assert len(starts) == runs
        assert [(r.seed, r.hits) for r in results] == [(s, replay(model, trace, 3, s).hits) for s in range(3)]


def test_a_stored_checkpoint_of_format_1_still_resumes(cli):
    outcome = cli(
        "train",
        "decay",
        "--resume",
        FIXTURES / "checkpoint-v1.npz",
        "--steps",
        30,
        "--out",
        "made",
        "--no-test",
    )
    assert (outcome.status, [steps for steps, _ in curve()]) == (0, [10, 30])


@pytest.mark.parametrize("name", ["cache", "network", "eviction"])
def test_a_checkpoint_from_before_prefetch_costs_and_shortlists_resumes(train, name):
    path = Path("made-checkpoint.npz")
    train(name, "--steps", 64)
    checkpoint = load_checkpoint(path)
    for newer in ("prefetch_cost", "shortlist"):
        checkpoint.settings.pop(newer, None)
    save_checkpoint(checkpoint, path)
    assert train(name, "--resume", "--steps", 200).status == 0
    assert load_checkpoint(path).done >= 200
