"""PPO in a trainer: learning with checkpoints, and the settings for the per-file network."""

import copy
import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import DummyVecEnv

from agents.models.files import save_model
from agents.models.saved import SavedModel
from agents.per_file.policy import PerFilePolicy
from agents.training.run import Arrays, TrainingRun
from agents.training.torch_state import restore, state_of
from cache_gym.errors import import_extra
from cache_gym.progress import Progress
from cache_gym.traces.trace import Trace
from cache_gym.wrappers import PerFileFeatures

COPIES = 8


class _Follow(BaseCallback):
    """Moves the bar at each step, and notes a rollout's mean reward once the model has learned from it."""

    def __init__(self, run: TrainingRun, progress: Progress, steps_before: int) -> None:
        super().__init__()
        self._run = run
        self._progress = progress
        self._steps_before = steps_before
        self._rewards: list[np.ndarray] = []

    def _on_step(self) -> bool:
        steps = self._run.steps - self._steps_before
        self._rewards.append(self.locals["rewards"].copy())
        self._progress(min(self.num_timesteps, steps), steps)
        return True

    def _on_rollout_start(self) -> None:
        if self._rewards:
            self._run.note(self._steps_before + self.num_timesteps, float(np.mean(self._rewards)))
            self._rewards.clear()

    def _on_training_end(self) -> None:
        self._on_rollout_start()


def ppo_state(model: PPO) -> Arrays:
    """What a checkpoint holds of a model."""
    return state_of("ppo", model.policy, model.policy.optimizer)


def resume_ppo(model: PPO, run: TrainingRun) -> None:
    """Take over the checkpoint's weights, if there is one. Episodes then start afresh, from seeds not used before."""
    if run.resumed:
        restore("ppo", model.policy, model.policy.optimizer, run.resumed)
        model.set_random_seed(int(np.random.default_rng([model.seed or 0, run.done]).integers(2**31)))


def learn(model: PPO, run: TrainingRun, phase: str = "Training", steps_before: int = 0) -> None:
    """Take the rest of the run's steps, of which the first `steps_before` were not PPO's."""
    if run.done < run.steps:
        model.num_timesteps = run.done - steps_before
        follow = _Follow(run, run.phase(phase, "mean reward of a step"), steps_before)
        model.learn(run.steps - run.done, follow, reset_num_timesteps=model.num_timesteps == 0)


def log_folder(tensorboard: str | os.PathLike[str] | None) -> str | None:
    """SB3's `tensorboard_log`, once the extra is known to be there."""
    if tensorboard is None:
        return None
    import_extra("tensorboard", "tensorboard", "Logging for TensorBoard")
    return os.fspath(tensorboard)


def falling_rate(first: float, steps: int, steps_an_update: int) -> LinearSchedule:
    """A learning rate that falls linearly, but not to 0: SB3 asks for it after a rollout, so the last would be lost."""
    least = min(0.5, steps_an_update / max(steps, 1) / 2)
    return LinearSchedule(first, first * least, end_fraction=1 - least)


def per_file_ppo(
    makers: Sequence[Callable[[], gym.Env]],
    run: TrainingRun,
    loads_cost: bool,
    features: Callable[[gym.Env], gym.Env] = PerFileFeatures,
) -> PPO:
    """An untrained PPO with `PerFilePolicy`, on `COPIES` environments made by `makers` in turn.

    While loading is free, an action affects only its own step's reward, so the future is not counted.
    """
    count = max(COPIES, len(makers))
    envs = DummyVecEnv([lambda i=i: features(makers[i % len(makers)]()) for i in range(count)])  # type: ignore[misc]
    rollout = min(128, max(2, -(-run.steps // count)))
    return PPO(
        PerFilePolicy,
        envs,
        learning_rate=falling_rate(2e-3, run.steps, count * rollout),
        n_steps=rollout,
        batch_size=count * rollout // 4 if rollout % 4 == 0 and rollout > 4 else count * rollout,
        n_epochs=3,
        gamma=0.9 if loads_cost else 0.0,
        vf_coef=0.05,
        seed=run.job.seed,
        device="cpu",
        tensorboard_log=log_folder(run.job.tensorboard),
    )


def train_and_save(model: PPO, run: TrainingRun, trained_on: Iterable[Trace]) -> dict[str, Any]:
    """Train a model, and save it. Returns the saved model and its untrained start, by name, to compare."""
    out = run.job.out
    untrained = SavedModel(copy.deepcopy(model.policy))
    resume_ppo(model, run)
    with run.keeping(lambda: ppo_state(model), lambda: save_model(model, out, trained_on)):
        learn(model, run)
    return {f"model:path={out}": SavedModel(out), "untrained": untrained}
