"""The worst learner that the guard can be given."""

import numpy as np

from baselines.offline import Offline
from cache_gym.core.eviction import DECLINE, Cache, Rules
from cache_gym.core.next_use import next_uses
from cache_gym.policy.capabilities import Capabilities
from cache_gym.policy.eviction import EvictionPolicy

# The state has each request's next use and then, from its end backwards, each slot's.


def note(cache: Cache, state: np.ndarray, slot: int) -> None:
    state[-1 - slot] = state[cache.status[0].time]


def needed_soonest(cache: Cache, state: np.ndarray, file: int) -> int:
    soonest, victim = state[cache.status[0].time], DECLINE
    for slot in range(len(cache.files)):
        if state[-1 - slot] < soonest:
            soonest, victim = state[-1 - slot], slot
    return victim


class Saboteur(Offline, EvictionPolicy):
    """Reads the future, and always drops the file that is needed soonest."""

    capabilities = Capabilities(offline=True, on_demand=True)
    rules = Rules(found=note, insert=note, victim=needed_soonest)

    def new_state(self, cache: Cache, seed: int | None) -> np.ndarray:
        return np.append(next_uses(self.future), np.zeros(len(cache.files), np.int64))
