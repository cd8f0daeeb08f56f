"""Timing that is fair between contenders on a machine whose speed wanders."""

import statistics
import time
from collections.abc import Callable, Mapping


def interleaved(
    contenders: Mapping[str, Callable[[], object]],
    repeats: int = 5,
    summary: Callable[[list[float]], float] = statistics.median,
) -> dict[str, float]:
    """Each contender's seconds, by default the median, over `repeats` rounds in which all run in turn."""
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(repeats):
        for name, run in contenders.items():
            began = time.perf_counter()
            run()
            seconds[name].append(time.perf_counter() - began)
    return {name: summary(times) for name, times in seconds.items()}
