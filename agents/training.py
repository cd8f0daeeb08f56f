"""What the trainers share: held-out requests, progress, and PPO's settings for the per-file network."""

import copy
import os
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import DummyVecEnv

from agents.model import SavedModel
from agents.model_file import save_model
from agents.per_file import PerFilePolicy
from cache_gym.errors import import_extra
from cache_gym.progress import Progress
from cache_gym.wrappers import PerFileFeatures

COPIES = 8


class ReportProgress(BaseCallback):
    """Passes the steps taken to a progress bar."""

    def __init__(self, progress: Progress | None, steps: int) -> None:
        super().__init__()
        self._progress, self._steps = progress, steps

    def _on_step(self) -> bool:
        if self._progress is not None:
            self._progress(min(self.num_timesteps, self._steps), self._steps)
        return True


def log_folder(tensorboard: str | os.PathLike[str] | None) -> str | None:
    """SB3's `tensorboard_log`, once the extra is known to be there."""
    if tensorboard is None:
        return None
    import_extra("tensorboard", "tensorboard", "Logging for TensorBoard")
    return os.fspath(tensorboard)


def per_file_ppo(
    makers: Sequence[Callable[[], gym.Env]],
    steps: int,
    seed: int,
    switch_cost: float,
    tensorboard: str | os.PathLike[str] | None = None,
    features: Callable[[gym.Env], gym.Env] = PerFileFeatures,
) -> PPO:
    """An untrained PPO with `PerFilePolicy`, on `COPIES` environments made by `makers` in turn.

    Without a switching cost an action affects only its own step's reward, so the future is not counted.
    """
    count = max(COPIES, len(makers))
    envs = DummyVecEnv([lambda i=i: features(makers[i % len(makers)]()) for i in range(count)])  # type: ignore[misc]
    rollout = min(128, max(2, -(-steps // count)))
    return PPO(
        PerFilePolicy,
        envs,
        learning_rate=LinearSchedule(2e-3, 0.0, end_fraction=1.0),
        n_steps=rollout,
        batch_size=count * rollout // 4 if rollout % 4 == 0 and rollout > 4 else count * rollout,
        n_epochs=3,
        gamma=0.9 if switch_cost else 0.0,
        vf_coef=0.05,
        seed=seed,
        device="cpu",
        tensorboard_log=log_folder(tensorboard),
    )


def train_and_save(
    model: PPO, steps: int, out: str | os.PathLike[str], progress: Progress | None
) -> dict[str, Any]:
    """Train a model, and save it. Returns the saved model and its untrained start, by name, to compare."""
    untrained = SavedModel(copy.deepcopy(model.policy))
    model.learn(steps, callback=ReportProgress(progress, steps))
    save_model(model, out)
    return {f"model:path={out}": SavedModel(out), "untrained": untrained}
