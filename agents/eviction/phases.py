"""Training on a course: imitation of hindsight, and then PPO."""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np
from stable_baselines3 import PPO

from agents.eviction.courses import Course
from agents.eviction.imitation import Imitation
from agents.models.files import save_model
from agents.models.isolation import isolated
from agents.models.saved import SavedModel
from agents.training.job import Job
from agents.training.ppo import falling_rate, learn, log_folder, ppo_state, resume_ppo
from agents.training.run import Arrays, TrainingRun
from cache_gym.traces.trace import Trace

_PPO_SHARE = 0.01
_MOST_COPIES = 128


def train_in_two_phases(course: Course, run: TrainingRun, trained_on: Iterable[Trace]) -> dict[str, Any]:
    """Train a model, and save it. Returns the saved model and its untrained start, by name, to compare."""
    out = run.job.out
    with isolated(run.job.seed):
        phases = _TwoPhases(run, course)
        untrained = SavedModel(copy.deepcopy(phases.model.policy))
        phases.prepare()
        with run.keeping(phases.state, lambda: save_model(phases.model, out, trained_on)):
            phases.learn()
    return {f"model:path={out}": SavedModel(out), "untrained": untrained}


class _TwoPhases:
    """A checkpoint of the first phase also holds the decisions that it remembers."""

    def __init__(self, run: TrainingRun, course: Course) -> None:
        self._run = run
        self._course = course
        self._copies = int(np.clip(run.steps // course.least_steps_a_copy, 2, _MOST_COPIES))
        ppo_steps = int(run.steps * _PPO_SHARE) + 1
        self._imitated = int(run.resumed.get("imitated", max(run.steps - ppo_steps, run.done)))
        self._imitation: Imitation | None = None
        self.model = _gentle_ppo(course, self._copies, run.steps - self._imitated, run.job)

    def prepare(self) -> None:
        resume_ppo(self.model, self._run)
        if "imitated" not in self._run.resumed:
            course = self._course
            self._imitation = Imitation(
                course,
                course.network(self.model.policy),
                course.imitation_envs(self._copies),
                self._imitated,
                self._run.job.seed,
                self._run.resumed,
            )

    def learn(self) -> None:
        run = self._run
        if self._imitation is not None:
            self._imitation.play(run.phase("Imitating hindsight", "mean hindsight reward"), run.note)
            self._imitation.finish(run.job.watching.phase("Fitting the remembered decisions"))
            run.done = self._imitated
            self._imitation = None
        learn(self.model, run, "Training with PPO", self._imitated)

    def state(self) -> Arrays:
        first = {"imitated": np.array(self._imitated)} if self._imitation is None else self._imitation.state()
        return ppo_state(self.model) | first


def _gentle_ppo(course: Course, copies: int, steps: int, job: Job) -> PPO:
    """An untrained PPO for the hindsight reward, with a rate low enough to keep what imitation taught."""
    rollout = int(np.clip(steps // copies, 2, 64))
    return PPO(
        course.policy_class,
        course.ppo_envs(copies),
        learning_rate=falling_rate(1e-4, steps, copies * rollout),
        n_steps=rollout,
        batch_size=copies * rollout // 8 if rollout % 8 == 0 else copies * rollout,
        n_epochs=1,
        gamma=0.0,
        policy_kwargs=dict(course.policy_arguments),
        seed=job.seed,
        device="cpu",
        tensorboard_log=log_folder(job.tensorboard),
    )
