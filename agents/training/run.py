"""What every trainer does round its learning: named phases, a learning curve, checkpoints, resuming and Ctrl-C."""

import itertools
import json
import os
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from agents.models.archives import is_checkpoint
from agents.training.checkpoint import Checkpoint, load_checkpoint, save_checkpoint
from agents.training.job import Job
from cache_gym import checks
from cache_gym.errors import CacheGymError
from cache_gym.problem.costs import COSTS
from cache_gym.progress import Progress
from cache_gym.report.figures.training_curve import Point, draw_curve, write_curve

CHECKPOINT_SECONDS = 30.0
_TRAINING_A_WRITE = 50  # a checkpoint that is slow to write waits this many times as long

Arrays = dict[str, np.ndarray]


def beside(path: Path, ending: str) -> Path:
    """`agent-curve.csv` for `agent.zip` and `curve.csv`. A dot in a name such as `rate0.01` starts no suffix."""
    return path.with_name(f"{path.name.removesuffix(_suffix(path))}-{ending}")


def _suffix(path: Path) -> str:
    return path.suffix if path.suffix in (".zip", ".npz") else ""


def _set_aside(path: Path, out: Path, ending: str) -> Path:
    """Rename a file to the first free one of `agent-previous...`, `agent-previous2...` and so on."""
    names = (beside(out, f"previous{number if number > 1 else ''}{ending}") for number in itertools.count(1))
    return path.replace(next(name for name in names if not name.exists()))


class TrainingRun:
    """One call of a trainer, which may go on from an earlier one.

    :param settings: all that decides what is learned, but for the seed and the steps, as values that JSON takes.
    """

    def __init__(self, job: Job, settings: Mapping[str, Any], default_steps: int) -> None:
        self.job = job
        self._out = Path(job.out)
        self._checkpoint_path = beside(self._out, "checkpoint.npz")
        self._settings = json.loads(json.dumps({"seed": job.seed, **settings}, default=str))
        self._continues_out = False  # whether the files at and beside `out` are this training's own
        start = self._load(job.resume) if job.resume else Checkpoint(self._settings, default_steps, 0, [], {})
        self.steps = checks.whole_number("steps", start.steps if job.steps is None else job.steps)
        self.done = start.done
        if self.steps < min(start.done, start.steps):
            raise CacheGymError(
                f"--steps counts all steps, and the checkpoint has taken {start.done:,}. Give more, or leave it out."
            )
        if self.done >= self.steps:
            warnings.warn(
                f"The checkpoint has taken all {self.steps:,} steps. To train further, give a larger --steps.",
                stacklevel=3,
            )
        self.resumed = start.arrays
        self._curve = start.curve
        self._seconds_before = start.curve[-1].seconds if start.curve else 0.0

    def _load(self, resume: bool | str | os.PathLike[str]) -> Checkpoint:
        path = self._checkpoint_path if isinstance(resume, bool) else Path(resume)
        if not is_checkpoint(path) and beside(path, "checkpoint.npz").is_file():
            path = beside(path, "checkpoint.npz")
        checkpoint = load_checkpoint(path)
        self._continues_out = path.resolve() == self._checkpoint_path.resolve()
        for name, value in self._settings.items():
            if (before := checkpoint.settings.get(name, 0.0 if name in COSTS else None)) != value:
                how = f"other {name}" if name == "traces" else f"{name} {before}, and this run has {value}"
                raise CacheGymError(
                    f"The checkpoint {path} was made with {how}. Give the same arguments as before, or leave out "
                    "--resume."
                )
        return checkpoint

    @contextmanager
    def keeping(self, state: Callable[[], Arrays], save: Callable[[], None]) -> Iterator[None]:
        """Train inside this. At its end, and also on Ctrl-C, it writes the model, a checkpoint and the curve.

        :param state: gives what a checkpoint must hold, to be found in `resumed`.
        :param save: writes the model to `out`.
        """
        self._state = state
        self._began = time.monotonic()
        self._next_checkpoint = self._began + CHECKPOINT_SECONDS
        if not self._continues_out:
            self._spare_unfinished_checkpoint()
        try:
            yield
        except KeyboardInterrupt:
            spared = ""
            if self._out.exists() and not self._continues_out:
                earlier = _set_aside(self._out, self._out, _suffix(self._out))
                spared = f" The earlier one is now {earlier}."
            self._finish(save)
            raise KeyboardInterrupt(
                f"Stopped after {self.done:,} of {self.steps:,} steps. The model so far is in {self._out}.{spared} "
                "To go on, run the same command with --resume."
            ) from None
        self._finish(save)

    def phase(self, name: str, measure: str) -> Progress:
        """Begin a phase of learning, whose points on the curve are values of `measure`."""
        self._phase = name
        self._measure = measure
        return self.job.watching.phase(name)

    def note(self, done: int, value: float) -> None:
        """Add a point to the curve, after `done` steps in all. It writes a checkpoint if one is due."""
        self.done = done
        now = time.monotonic()
        seconds = round(self._seconds_before + now - self._began, 2)
        self._curve.append(Point(self._phase, done, seconds, self._measure, value))
        if now >= self._next_checkpoint:
            self._write_checkpoint()
            self._next_checkpoint = now + max(
                CHECKPOINT_SECONDS, _TRAINING_A_WRITE * (time.monotonic() - now)
            )

    def _spare_unfinished_checkpoint(self) -> None:
        with suppress(OSError, CacheGymError):
            earlier = load_checkpoint(self._checkpoint_path, with_arrays=False)
            if 0 < earlier.done < earlier.steps:
                spared = _set_aside(self._checkpoint_path, self._out, "-checkpoint.npz")
                warnings.warn(
                    f"Another training for {self._out} had reached step {earlier.done:,}. To go on with that "
                    f"one, give --resume {spared}",
                    stacklevel=2,
                )

    def _write_checkpoint(self) -> None:
        checkpoint = Checkpoint(self._settings, self.steps, self.done, self._curve, self._state())
        save_checkpoint(checkpoint, self._checkpoint_path)
        write_curve(self._curve, beside(self._out, "curve.csv"))

    def _finish(self, save: Callable[[], None]) -> None:
        save()
        self._write_checkpoint()
        picture = beside(self._out, "curve.png")
        if self._curve:
            draw_curve(self._curve, f"Training {self._out.name}", picture)
        else:
            picture.unlink(missing_ok=True)
