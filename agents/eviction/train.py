"""`cache-gym train eviction`: `CandidatePolicy` on `CacheEviction-v0`, by imitation and then PPO."""

import copy
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3 import PPO

from agents.curriculum import draw_episode
from agents.eviction.candidate_policy import CandidatePolicy
from agents.eviction.imitation import Imitation
from agents.eviction.vec_env import EvictionVecEnv
from agents.held_out import RIVALS, Split, compare_held_out, fingerprints, listed_capacities
from agents.isolation import isolated
from agents.model import SavedModel
from agents.model_file import save_model
from agents.training import falling_rate, learn, log_folder, ppo_state, resume_ppo
from agents.training_run import Arrays, Resume, TrainingRun
from cache_gym import checks
from cache_gym.envs.eviction import EvictionVectorEnv
from cache_gym.errors import CacheGymError
from cache_gym.evaluation.comparison import compare
from cache_gym.evaluation.runs import Runs
from cache_gym.evaluation.watcher import Watcher, watching
from cache_gym.problem.capacity import Capacity, is_in_bytes
from cache_gym.progress import Progress, shares_of_progress
from cache_gym.traces.generators import DEFAULT_TRACE
from cache_gym.traces.suite.cases import Case, load_suite
from cache_gym.traces.trace import Trace

STEPS = 8_000_000
CANDIDATES = 32
IMITATION_CANDIDATES = 8  # the weights serve any number, and fewer train faster
_PPO_SHARE = 0.01
_GENERATED_AN_OWN = 3  # episodes
_MOST_COPIES = 128
_LEAST_STEPS_A_COPY = 500
_EPISODE = 60_000
_SUITE_SEEDS = 3
_SIZED_DEFAULT = f"{DEFAULT_TRACE}:size=4096"


def train_eviction(
    traces: Sequence[Any],
    out: str | os.PathLike[str],
    *,
    steps: int | None = None,
    seed: int = 0,
    capacity: Capacity | Sequence[Capacity] | None = None,
    suite: bool = False,
    tensorboard: str | os.PathLike[str] | None = None,
    reader: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    test: bool = True,
    resume: Resume = False,
    watcher: Watcher | None = None,
) -> list[Runs]:
    """Train, save to `out`, and compare with the untrained network and the baselines on held-out requests.

    It trains on the first 70% of each trace, by default at 1% and at 10% of its files. Most episodes are
    generated traffic, which keeps the agent fit for what the traces lack; without `traces`, all are.

    :param steps: decisions. If a resumed training's imitation has ended, any more go to PPO.
    :param suite: train on the suite's training split instead, and test on its test split.
    """
    watcher = watching(watcher, progress)
    seed = checks.whole_number("seed", seed, minimum=0)
    if suite and (traces or capacity is not None or reader):
        raise CacheGymError(
            "--suite has its own traces and capacities, so it takes no trace, capacity or reader option."
        )
    in_bytes = is_in_bytes(listed_capacities(capacity)[0])
    splits = (
        []
        if suite
        else [Split(source, reader) for source in traces or [_SIZED_DEFAULT if in_bytes else DEFAULT_TRACE]]
    )
    capacities = [split.capacities(capacity) for split in splits]
    test_cases = load_suite("test") if suite and test else []
    own: list[tuple[Trace, Capacity]] = (
        [(case.trace, case.capacity) for case in load_suite("train")] if suite else []
    )
    if traces:
        own = [
            (split.training(seed), size)
            for split, sizes in zip(splits, capacities, strict=True)
            for size in sizes
        ]

    known_by = {
        "trainer": "eviction",
        "seed": seed,
        "suite": suite,
        "traces": fingerprints(splits if traces else []),
        "capacity": capacities if traces else None,
        "bytes": in_bytes,
    }
    run = TrainingRun(out, known_by, steps, STEPS, resume, watcher)
    with isolated(seed):
        phases = _TwoPhases(run, with_generated(own, in_bytes), seed, tensorboard)
        untrained = SavedModel(copy.deepcopy(phases.model.policy))
        phases.prepare()
        with run.keeping(phases.state, lambda: save_model(phases.model, out, [trace for trace, _ in own])):
            phases.learn(watcher)
    if not test:
        return []
    policies: dict[str, Any] = {f"model:path={out}": SavedModel(out), "untrained": untrained}
    policies |= {name: name for name in (*RIVALS, "belady")}
    if suite:
        return _compare_on_cases(policies, test_cases, watcher)
    return compare_held_out(policies, splits, capacities, watcher)


class _TwoPhases:
    """The two phases of learning. A checkpoint of the first also holds the decisions that it remembers."""

    def __init__(
        self,
        run: TrainingRun,
        episodes: Mapping[str, Any],
        seed: int,
        tensorboard: str | os.PathLike[str] | None,
    ) -> None:
        self._run = run
        self._episodes = episodes
        self._seed = seed
        self._copies = int(np.clip(run.steps // _LEAST_STEPS_A_COPY, 2, _MOST_COPIES))
        ppo_steps = int(run.steps * _PPO_SHARE) + 1
        self._imitated = int(run.resumed.get("imitated", max(run.steps - ppo_steps, run.done)))
        self._imitation: Imitation | None = None
        self.model = candidate_ppo(episodes, self._copies, run.steps - self._imitated, seed, tensorboard)

    def prepare(self) -> None:
        resume_ppo(self.model, self._run)
        if "imitated" not in self._run.resumed:
            envs = EvictionVectorEnv(
                self._copies,
                autoreset_mode=AutoresetMode.SAME_STEP,
                candidates=IMITATION_CANDIDATES,
                **self._episodes,
            )
            scores: Any = self.model.policy.scores
            self._imitation = Imitation(scores, envs, self._imitated, self._seed, self._run.resumed)

    def learn(self, watcher: Watcher) -> None:
        run = self._run
        if self._imitation is not None:
            self._imitation.play(run.phase("Imitating hindsight", "mean hindsight reward"), run.note)
            self._imitation.finish(watcher.phase("Fitting the remembered decisions"))
            run.done = self._imitated
            self._imitation = None
        learn(self.model, run, "Training with PPO", self._imitated)

    def state(self) -> Arrays:
        first = {"imitated": np.array(self._imitated)} if self._imitation is None else self._imitation.state()
        return ppo_state(self.model) | first


def with_generated(own: Sequence[tuple[Trace, Capacity]], in_bytes: bool = False) -> dict[str, Any]:
    """The environment's arguments for episodes from these traces, at their capacities, and generated ones."""
    return {
        "traces": [
            *own,
            *[_generated_with_sizes if in_bytes else _generated] * max(1, _GENERATED_AN_OWN * len(own)),
        ],
        "episode_length": _EPISODE,
    }


def _generated(seed: int) -> tuple[Trace, int]:
    return draw_episode(np.random.default_rng([seed, 0xE71C]))


def _generated_with_sizes(seed: int) -> tuple[Trace, str]:
    trace, capacity = _generated(seed)
    rng = np.random.default_rng([seed, 0x512E])
    sizes = np.ceil(1000 * rng.lognormal(0, rng.uniform(0, 2), trace.n_files))
    return Trace(trace.requests, trace.n_files, sizes=sizes), f"{capacity * sizes.mean():.0f}B"


def candidate_ppo(
    episodes: Mapping[str, Any],
    copies: int,
    steps: int,
    seed: int,
    tensorboard: str | os.PathLike[str] | None = None,
) -> PPO:
    """An untrained PPO for the hindsight reward, with a rate low enough to keep what imitation taught."""
    envs = EvictionVecEnv(copies, candidates=CANDIDATES, reward="hindsight", **episodes)
    rollout = int(np.clip(steps // copies, 2, 64))
    return PPO(
        CandidatePolicy,
        envs,
        learning_rate=falling_rate(1e-4, steps, copies * rollout),
        n_steps=rollout,
        batch_size=copies * rollout // 8 if rollout % 8 == 0 else copies * rollout,
        n_epochs=1,
        gamma=0.0,
        seed=seed,
        device="cpu",
        tensorboard_log=log_folder(tensorboard),
    )


def _compare_on_cases(policies: Mapping[str, Any], cases: Sequence[Case], watcher: Watcher) -> list[Runs]:
    next_part = shares_of_progress(watcher.phase("Testing"), len(cases))
    return [
        runs
        for _, trace, capacity in cases
        for runs in compare(
            policies,
            trace,
            capacity,
            seeds=_SUITE_SEEDS,
            train=0,
            progress=next_part(),
            finished=watcher.finished,
        )
    ]
