"""The options that every trainer takes."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from agents.training.held_out import HeldOut
from cache_gym import checks
from cache_gym.progress import Progress, Watcher
from cache_gym.traces.generators import DEFAULT_TRACE


@dataclass
class Job:
    """One call of a trainer, which passes its `out` and its further options on to this.

    :param steps: in all. By default those of the checkpoint, or else the trainer's own number.
    :param reader: options for `load_trace`.
    :param test: whether to compare the result with the baselines, on requests that were held out.
    :param resume: true for the checkpoint beside `out`; or a checkpoint, or a model that has one beside it.
    :param watcher: follows the phases. Without one, `progress` is told of each in turn.
    """

    out: str | os.PathLike[str]
    steps: int | None = None
    seed: int = 0
    tensorboard: str | os.PathLike[str] | None = None
    reader: Mapping[str, Any] | None = None
    progress: Progress | None = None
    test: bool = True
    resume: bool | str | os.PathLike[str] = False
    watcher: Watcher | None = None

    def __post_init__(self) -> None:
        self.seed = checks.whole_number("seed", self.seed, minimum=0)
        self.watching = self.watcher or Watcher(lambda name: self.progress or (lambda done, total: None))

    def divide(self, traces: Sequence[Any]) -> list[HeldOut]:
        """Each trace, or else the default one, with a part held out."""
        return [HeldOut(source, self.reader) for source in traces or [DEFAULT_TRACE]]
