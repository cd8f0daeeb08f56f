"""Timing that is fair between contenders on a machine whose speed wanders."""

import statistics
import subprocess
import sys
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


def command(*words: object) -> tuple[str, float]:
    """What a `cache-gym` command prints, and the seconds that it takes."""
    began = time.perf_counter()
    ended = subprocess.run(
        [sys.executable, "-m", "cache_gym", *map(str, words)], stdout=subprocess.PIPE, text=True, check=True
    )
    return ended.stdout, time.perf_counter() - began
