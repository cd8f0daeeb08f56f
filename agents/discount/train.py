"""`cache-gym train discount`: a prior for `learned-ftpl`."""

import functools
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv

from agents.discount.curriculum import CurriculumEnv
from agents.discount.learner import REWARD_SCALE, SHARED, weights_of
from agents.discount.policy import LearnedFTPL
from agents.discount.prior import save_prior
from agents.held_out import RIVALS, Split, compare_held_out, fingerprints
from agents.isolation import isolated
from agents.training import learn, log_folder, ppo_state, resume_ppo
from agents.training_run import Resume, TrainingRun
from cache_gym import checks
from cache_gym.envs.discount import DiscountEnv
from cache_gym.evaluation.runs import Runs
from cache_gym.evaluation.watcher import Watcher, watching
from cache_gym.problem.capacity import Capacity, resolve_capacity
from cache_gym.progress import Progress
from cache_gym.traces.generators import DEFAULT_TRACE
from cache_gym.traces.marks import training_marks

STEPS = 1_500_000
_COPIES, _ROLLOUT = 64, 128


def _scaled(make: Callable[[], gym.Env]) -> gym.Env:
    return gym.wrappers.TransformReward(make(), lambda reward: REWARD_SCALE * float(reward))


def train_discount(
    traces: Sequence[Any],
    out: str | os.PathLike[str],
    *,
    steps: int | None = None,
    seed: int = 0,
    capacity: Capacity | None = None,
    tensorboard: str | os.PathLike[str] | None = None,
    reader: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    test: bool = True,
    resume: Resume = False,
    watcher: Watcher | None = None,
) -> list[Runs]:
    """Train on `traces`, or else on the curriculum; save to `out`; and compare on held-out requests."""
    seed = checks.whole_number("seed", seed, minimum=0)
    watcher = watching(watcher, progress)
    splits = [Split(source, reader) for source in traces or [DEFAULT_TRACE]]
    known_by = {"trainer": "discount", "seed": seed, "traces": fingerprints(splits if traces else [])}
    known_by["capacity"] = (
        [resolve_capacity(capacity, split.whole.n_files) for split in splits] if traces else capacity
    )
    run = TrainingRun(out, known_by, steps, STEPS, resume, watcher)
    makers: list[Any] = [functools.partial(DiscountEnv, split.training, capacity) for split in splits]
    if not traces:
        makers = [functools.partial(CurriculumEnv, None, capacity)]
    envs = DummyVecEnv(
        [functools.partial(_scaled, makers[copy % len(makers)]) for copy in range(max(_COPIES, len(makers)))]
    )
    rollout = min(_ROLLOUT, max(8, -(-run.steps // envs.num_envs // 8) * 8))
    with isolated():
        model = PPO(
            "MlpPolicy",
            envs,
            learning_rate=lambda left: 1e-3 * max(left, 0.02),
            n_steps=rollout,
            batch_size=envs.num_envs * rollout // 8,
            n_epochs=4,
            seed=seed,
            tensorboard_log=log_folder(tensorboard),
            **SHARED,
        )
        resume_ppo(model, run)
        marks = training_marks(split.training(seed).requests for split in splits if traces)
        with run.keeping(lambda: ppo_state(model), lambda: save_prior(weights_of(model), out, marks)):
            learn(model, run)
    if not test:
        return []
    policies: dict[str, Any] = {f"learned-ftpl:prior={out}": LearnedFTPL(out)}
    policies |= {
        name: name
        for name in ("learned-ftpl", "learned-ftpl:prior=none", "iawm", "ftpl", *RIVALS, "best-static")
    }
    return compare_held_out(policies, splits, [[capacity]] * len(splits), watcher)
