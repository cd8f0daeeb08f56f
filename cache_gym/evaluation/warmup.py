"""What a policy reports of a run, without the warm-up."""

from typing import Any

import numpy as np

from cache_gym.evaluation.measures import MEASURES
from cache_gym.policy.history import Timeline

_RUNNING_MEANS = {name for name, measure in MEASURES.items() if measure.reported and measure.is_mean}


def scored_part(details: dict[str, Any], warmup: int) -> dict[str, Any]:
    """Timelines count from the first scored request, as the curve does.

    A forecaster may have been fitted on the warm-up, so its means start again at the first checkpoint after that.
    Without a timeline to take them from, they are left out.
    """
    if not warmup:
        return details
    scored = {name: value for name, value in details.items() if name not in _RUNNING_MEANS}
    for name, timeline in details.items():
        if not isinstance(timeline, Timeline):
            continue
        first = int(np.searchsorted(timeline.requests, warmup))
        if first + 1 >= len(timeline.requests):
            del scored[name]
            continue
        requests = timeline.requests[first:]
        series = {}
        for label, values in timeline.series.items():
            series[label] = values[first + 1 :]
            if label in _RUNNING_MEANS:
                totals = values[first:] * requests
                series[label] = (totals[1:] - totals[0]) / (requests[1:] - requests[0])
                scored[label] = float(series[label][-1])
        scored[name] = Timeline(requests[1:] - warmup, series)
    return scored
