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
    return wall_and_processor(contenders, repeats, summary)[0]


def wall_and_processor(
    contenders: Mapping[str, Callable[[], object]],
    repeats: int = 5,
    summary: Callable[[list[float]], float] = statistics.median,
) -> tuple[dict[str, float], dict[str, float]]:
    """`interleaved`, and the same in processor time."""
    wall: dict[str, list[float]] = {name: [] for name in contenders}
    processor: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(repeats):
        for name, run in contenders.items():
            began = time.perf_counter()
            used = time.process_time()
            run()
            wall[name].append(time.perf_counter() - began)
            processor[name].append(time.process_time() - used)
    return {name: summary(wall[name]) for name in wall}, {name: summary(processor[name]) for name in wall}


def command(*words: object) -> tuple[str, float]:
    """What a `cache-gym` command prints, and the seconds that it takes."""
    began = time.perf_counter()
    ended = subprocess.run(
        [sys.executable, "-m", "cache_gym", *map(str, words)], stdout=subprocess.PIPE, text=True, check=True
    )
    return ended.stdout, time.perf_counter() - began
