"""How a trainer tells what it is doing."""

from collections.abc import Callable
from typing import NamedTuple

from cache_gym.evaluation.runs import Runs
from cache_gym.progress import Phases, Progress


class Watcher(NamedTuple):
    """Follows a trainer.

    :param phase: called with each phase's name. Returns the function that is told that phase's progress.
    :param finished: called with each row of the test as it is finished.
    """

    phase: Phases
    finished: Callable[[Runs], None] | None = None


def watching(watcher: Watcher | None, progress: Progress | None) -> Watcher:
    """A trainer's `watcher`, or else one that tells `progress` of each phase in turn."""
    return watcher or Watcher(lambda name: progress or (lambda done, total: None))
