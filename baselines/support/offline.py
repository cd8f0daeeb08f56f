"""What the policies and the forecaster that are handed the trace have in common."""

from typing import Any

import numpy as np

from cache_gym.errors import CacheGymError
from cache_gym.network.pairs import Pairs


class Offline:
    """Marks a yardstick that sees the future. `foresee` must come before `reset`."""

    offline = True
    _future: Any = None

    def foresee(self, requests: np.ndarray) -> None:
        """Take the requests that are about to be served."""
        self._future = requests if isinstance(requests, Pairs) else np.asarray(requests)

    @property
    def future(self) -> Any:
        """The requests given to `foresee`."""
        if self._future is None:
            raise CacheGymError(
                f"{type(self).__name__} needs the whole trace. "
                "Use it through replay or as_agent, or call foresee(requests) before reset."
            )
        return self._future

    def _confirm(self, requests: np.ndarray, time: int) -> None:
        if not np.array_equal(requests, self.future[time : time + len(requests)]):
            raise CacheGymError(f"{type(self).__name__} is being served other requests than it foresaw.")
