"""The policies of one setting in order, each set against a baseline seed by seed."""

import math
from collections.abc import Sequence
from typing import Any

from cache_gym.evaluation.result import Result
from cache_gym.evaluation.runs import Runs
from cache_gym.evaluation.statistics import mean_and_interval


def _reward(result: Result) -> float:
    return float(result.curve.reward[-1])


_PAIRED = {"hit_ratio": lambda result: result.hit_ratio, "reward": _reward}


def choose_baseline(policies: Sequence[str], asked: str | None) -> str:
    """The one asked for, or else `lru`, or else the first."""
    return asked or ("lru" if "lru" in policies else policies[0])


def ranking(group: Sequence[Runs], baseline: str) -> list[dict[str, Any]]:
    """The rows of `Runs.row` by falling reward: hits, less the costs. Equal rewards share a `rank`.

    `hit_ratio_difference` and `reward_difference` are means of the policy's value less the baseline's, over
    the seeds that both have. A seed gives both the same trace, which takes its luck out of the interval.
    """
    reference = {result.seed: result for runs in group if runs.policy == baseline for result in runs.results}
    rows, rewards = [], [float(mean_and_interval(list(map(_reward, runs.results)))[0]) for runs in group]
    for runs, reward in zip(group, rewards, strict=True):
        row = runs.row() | {"rank": 1 + sum(other > reward for other in rewards)}
        pairs = [(result, reference[result.seed]) for result in runs.results if result.seed in reference]
        for name, value in _PAIRED.items() if pairs and runs.policy != baseline else ():
            mean, width = map(float, mean_and_interval([value(own) - value(other) for own, other in pairs]))
            row |= {f"{name}_difference": mean, f"{name}_difference_ci": None if math.isnan(width) else width}
        rows.append(row)
    return sorted(rows, key=lambda row: row["rank"])
