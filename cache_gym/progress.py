"""Reporting how far a long job has come."""

from collections.abc import Callable
from typing import Any, NamedTuple

Progress = Callable[[float, float], None]
"""Called with the work done so far, and its total."""


def shares_of_progress(progress: Progress | None, count: int) -> Callable[[], Progress | None]:
    """A function whose n-th call gives the reporter for the n-th of `count` equal parts of the work."""
    parts = iter(range(count))

    def next_part() -> Progress | None:
        part = next(parts)
        return None if progress is None else lambda done, total: progress(part + done / total, count)

    return next_part


Phases = Callable[[str], Progress]
"""Called with the name of each phase of a job as it begins. Returns that phase's reporter."""


class Watcher(NamedTuple):
    """Follows a trainer.

    :param phase: called with each phase's name. Returns the function that is told that phase's progress.
    :param finished: called with each row of the test as it is finished.
    """

    phase: Phases
    finished: Callable[[Any], None] | None = None
