"""How many requests are served between two updates."""

from collections.abc import Iterable, Sequence

from cache_gym import checks
from cache_gym.errors import CacheGymError

Periods = int | Sequence[int]


def resolve_periods(requests_per_step: Periods) -> int | tuple[int, ...]:
    """One period, or a tuple of them."""
    if isinstance(requests_per_step, str) or not isinstance(requests_per_step, Iterable):
        return checks.whole_number("requests_per_step", requests_per_step)
    periods = tuple(checks.whole_number("Each of requests_per_step", period) for period in requests_per_step)
    if not periods:
        raise CacheGymError("requests_per_step is an empty list. Give at least one period.")
    return periods[0] if len(set(periods)) == 1 else periods
