"""`CacheEviction-v0` and its agents. All parts but `steps` need the suite: `cache-gym fetch suite`."""

import itertools
import json
import runpy
import tempfile
import time
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from public import main, show
from speed import stepper, zipf
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from timing import command, interleaved

from agents import CandidatePolicy, EvictionVecEnv, SavedModel, save_model
from agents.eviction.courses import IMITATION_ROWS, EvictionCourse, with_generated
from agents.eviction.imitation import Imitation
from agents.eviction.train import train_eviction
from agents.models.isolation import isolated
from baselines import as_policy
from cache_gym import load_suite, load_trace, replay
from cache_gym.studies.benchmark import benchmark

SECONDS = 40
COPIES = 128


def steps(_: Path) -> None:
    small, large = zipf(10**3), zipf(10**6)
    envs = {
        "10³ files": gym.make("CacheEviction-v0", trace=small, capacity="1%"),
        "10⁶ files": gym.make("CacheEviction-v0", trace=large, capacity="1%"),
        "CartPole-v1": gym.make("CartPole-v1"),
    }
    seconds = interleaved({name: stepper(env, 50_000) for name, env in envs.items()}, 7)
    rows = [
        [name, taken / 50_000 * 1e6, taken / seconds["10³ files"], taken / seconds["CartPole-v1"]]
        for name, taken in seconds.items()
    ]
    show("A step, with C = 1%", ["environment", "µs", "÷ 10³ files", "÷ CartPole"], rows, ".2f")
    vectors = {
        mode: stepper(gym.make_vec("CacheEviction-v0", 256, mode, trace=small[:100_000], capacity=50), 200)
        for mode in ("vector_entry_point", "sync")
    }
    seconds = interleaved(vectors, 7)
    rows = [[mode, 256 * 200 / taken / 1e6, seconds["sync"] / taken] for mode, taken in seconds.items()]
    show("256 copies", ["form", "M decisions/s", "÷ sync"], rows, ".2f")


def trainer(_: Path) -> None:
    rows = []
    for seed in range(3):
        with tempfile.TemporaryDirectory() as folder:
            printed, seconds = command(
                "train", "eviction", "--suite", "--seed", seed, "--json", "-o", f"{folder}/a.zip"
            )
        ratios = defaultdict(list)
        for row in json.loads(printed):
            name = "agent" if row["policy"].startswith("model:") else row["policy"]
            ratios[name].append(row["hit_ratio"])
        means = [float(np.mean(by_case)) for by_case in ratios.values()]
        above = int(np.greater(ratios["agent"], ratios["s3-fifo"]).sum())
        rows.append([seed, round(seconds), *means, above])
    columns = ["seed", "seconds", *ratios, "cases above s3-fifo"]
    show("cache-gym train eviction --suite: means on the 12 test cases", columns, rows, ".4f")


class Deadline(BaseCallback):
    """Stops training after `SECONDS`, and lowers the learning rate to 0 by then."""

    def _on_training_start(self) -> None:
        self._end = time.perf_counter() + SECONDS
        first = self.model.lr_schedule(1)
        self.model.lr_schedule = lambda _: first * max(0, self._end - time.perf_counter()) / SECONDS

    def _on_step(self) -> bool:
        return time.perf_counter() < self._end


def imitate(scores: Any, envs: Any, decisions: int, seed: int) -> None:
    imitation = Imitation(EvictionCourse({}), scores, envs, decisions, seed)
    imitation.play()
    imitation.finish()


def train_by(method: str, episodes: dict[str, Any]) -> tuple[PPO, int]:
    """A model with 32 candidates that holds the weights which `method` learned with 8, and the decisions it took."""
    holder = PPO(CandidatePolicy, gym.make("CacheEviction-v0"), seed=0)
    if method == "untrained":
        return holder, 0
    envs = EvictionVecEnv(
        COPIES,
        candidates=IMITATION_ROWS,
        reward="hits" if "hits" in method else "hindsight",
        **episodes,
    )
    if method == "imitation":
        trial = PPO(CandidatePolicy, envs).policy.scores
        # Part of its time is fixed, so scaling a trial errs toward less than the time allowed.
        seconds = interleaved({"trial": partial(imitate, trial, envs.native, 2**20, 1)}, 1)["trial"]
        decisions = round(2**20 * SECONDS / seconds)
        imitate(holder.policy.scores, envs.native, decisions, 0)
        return holder, decisions
    if method.startswith("DQN"):
        example = runpy.run_path(str(Path(__file__).parents[1] / "examples/evict_with_dqn.py"))
        model = example["candidate_dqn"](envs, seed=0)
        model.exploration_schedule = lambda _: model.exploration_final_eps
        scores = model.policy.q_net.features_extractor
    else:
        gamma = 0.99 if "hits" in method else 0
        model = PPO(CandidatePolicy, envs, 3e-3, n_steps=64, batch_size=512, n_epochs=2, gamma=gamma, seed=0)
        scores = model.policy.scores
    model.learn(10**9, callback=Deadline())
    holder.policy.scores.load_state_dict(scores.state_dict())
    return holder, model.num_timesteps


def methods(_: Path) -> None:
    episodes = with_generated([(case.trace, case.capacity) for case in load_suite("train")])
    names = ("untrained", "PPO, hits reward", "PPO, hindsight reward", "DQN, hindsight reward", "imitation")
    decisions = []
    with tempfile.TemporaryDirectory() as folder:
        for number, name in enumerate(names):
            with isolated(0):
                model, taken = train_by(name, episodes)
            save_model(model, f"{folder}/{number}.zip")
            decisions.append(taken)
        board = benchmark(
            [f"model:path={folder}/{number}.zip" for number in range(len(names))], "test", out=folder
        )
    rows = [
        [name or row["policy"], "" if taken is None else f"{taken:,}", row["hit_ratio"], row["wins"]]
        for name, taken, row in itertools.zip_longest(names, decisions, board.summary_rows())
    ]
    show(
        f"{SECONDS} s of training each; the 12 test cases",
        ["method", "decisions", "mean", "wins"],
        rows,
        ".4f",
    )


def replaying(folder: Path) -> None:
    trace = load_trace(folder / "orm-busy.trace.xz", format="cache2k", limit=500_000)
    with tempfile.TemporaryDirectory() as scratch:
        train_eviction([], f"{scratch}/agent.zip", steps=200_000, test=False)
        compiled = SavedModel(f"{scratch}/agent.zip")
        stepped = as_policy(PPO.load(f"{scratch}/agent.zip"), partial(gym.make, "CacheEviction-v0"))
    replay(compiled)
    with isolated():
        policies = {"compiled": compiled, "stepped": stepped, "lrb": "lrb"}
        results = {name: replay(policy, trace, "1%") for name, policy in policies.items()}
    rows = [
        [
            name,
            f"{result.hit_ratio:.4f}",
            len(trace) / result.seconds / 1e6,
            results["lrb"].seconds / result.seconds,
        ]
        for name, result in results.items()
    ]
    show("500,000 requests of orm-busy at 1%", ["policy", "hit ratio", "M requests/s", "÷ LRB"], rows)


if __name__ == "__main__":
    main(
        __doc__,
        {"steps": steps, "trainer": trainer, "methods": methods, "replay": replaying},
    )
