"""What loading files costs, and the reward. Every environment and every result works it out here."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from cache_gym import checks


class Cost(NamedTuple):
    """A price for each unit of the total called `charged`."""

    charged: str
    label: str


COSTS = {
    "switch_cost": Cost("fetches", "Switching cost"),
    "prefetch_cost": Cost("prefetches", "Prefetch cost"),
}
"""Each is an argument of that name, and an attribute of problems, environments and curves."""


def costs_of(priced: Any) -> dict[str, Any]:
    """The attributes of `priced` that are costs, checked, as arguments."""
    return {name: checks.number(name, getattr(priced, name)) for name in COSTS}


def has_costs(priced: Any) -> bool:
    """Whether the reward can differ from the hits."""
    return any(getattr(priced, name) for name in COSTS)


def reward_of(priced: Any, totals: Mapping[str, Any]) -> Any:
    """The hits, less each cost times its total. Totals may be arrays, and one that costs nothing may be absent."""
    reward = totals["hits"] * 1.0
    for name, cost in COSTS.items():
        if price := getattr(priced, name):
            reward = reward - price * totals[cost.charged]
    return reward


def load_prices(priced: Any) -> tuple[float, float]:
    """What it costs to load a file that has just missed, and any other file."""
    on_demand, ahead = ({"hits": 0, "fetches": 1, "prefetches": count} for count in (0, 1))
    return abs(reward_of(priced, on_demand)), abs(reward_of(priced, ahead))
