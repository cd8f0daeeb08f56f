"""The answer that a comparison gives: each policy's score in each setting, with the best marked."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from cache_gym.evaluation.result import Result
from cache_gym.evaluation.runs import Runs
from cache_gym.evaluation.statistics import mean_and_interval
from cache_gym.problem.costs import COSTS


class Score(NamedTuple):
    """A mean over seeds, and the half-width of its 95% interval, which is 0 for one seed."""

    mean: float
    width: float
    is_best: bool


class Standings(NamedTuple):
    """`scores[i][policy]` is a policy's score in the i-th group, if it ran there.

    :param yardsticks: the policies that read the future, and so are never the best.
    """

    measure: str
    policies: list[str]
    scores: list[dict[str, Score]]
    yardsticks: list[str]
    marks_best: bool = True


def _prefetches_a_request(result: Result) -> float:
    return (result.prefetches or 0) / result.requests


def _scores(
    group: Sequence[Runs], value: Callable[[Result], float], marks_best: bool = True
) -> dict[str, Score]:
    found = {runs.policy: mean_and_interval(list(map(value, runs.results))) for runs in group}
    best = max((found[runs.policy][0] for runs in group if not runs.reads_future), default=math.inf)
    scores = {}
    for runs in group:
        mean, width = map(float, found[runs.policy])
        scores[runs.policy] = Score(
            mean, 0.0 if math.isnan(width) else width, marks_best and mean == best and not runs.reads_future
        )
    return scores


def standings(groups: Sequence[Sequence[Runs]]) -> list[Standings]:
    """The hit ratios, net of any costs; and the byte hit ratios, if all capacities are in bytes."""
    every = [runs for group in groups for runs in group]
    if not every:
        return []
    policies = list(dict.fromkeys(runs.policy for runs in every))
    yardsticks = list(dict.fromkeys(runs.policy for runs in every if runs.reads_future))
    curves = [runs.results[0].curve for runs in every]
    charged = [
        cost.label.lower() for name, cost in COSTS.items() if any(getattr(one, name) for one in curves)
    ]
    net = f"Net hit ratio: less the {' and the '.join(charged)} per request"
    measures: dict[str, Callable[[Result], float]] = {
        net if charged else "Hit ratio": lambda result: result.net_hit_ratio
    }
    if all(runs.results[0].in_bytes for runs in every):
        measures["Byte hit ratio"] = lambda result: result.byte_hit_ratio or 0.0
    return [
        Standings(name, policies, [_scores(group, value) for group in groups], yardsticks)
        for name, value in measures.items()
    ]


def free_prefetches(groups: Sequence[Sequence[Runs]]) -> list[Standings]:
    """The table that goes beside the hit ratios, if some were won by prefetching at no cost."""
    every = [runs for group in groups for runs in group]
    if not any(runs.results[0].prefetches and not runs.results[0].curve.prefetch_cost for runs in every):
        return []
    policies = list(dict.fromkeys(runs.policy for runs in every))
    scores = [_scores(group, _prefetches_a_request, marks_best=False) for group in groups]
    return [Standings("Prefetches a request", policies, scores, [], marks_best=False)]
