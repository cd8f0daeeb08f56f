"""A policy of your own, in three methods. From this folder: cache-gym compare -p own_policy:SlidingWindow lru"""

from collections import deque

import numpy as np

from cache_gym import Problem, compare


class SlidingWindow:
    """Caches the files requested most among the last `window` requests."""

    def __init__(self, window: int = 300) -> None:
        self.window = window

    def reset(self, problem: Problem, seed: int | None) -> None:
        self.problem = problem
        self.recent: deque[int] = deque(maxlen=self.window)

    def act(self) -> np.ndarray:
        counts = np.bincount(np.array(self.recent, int), minlength=self.problem.n_files)
        configuration = np.zeros(self.problem.n_files)
        configuration[np.argsort(counts)[-self.problem.capacity :]] = 1
        return configuration

    def observe(self, requests: np.ndarray) -> None:
        self.recent.extend(requests.tolist())


if __name__ == "__main__":
    for runs in compare([SlidingWindow(), "lru", "lfu"], "drift", seeds=3):
        print(f"{runs.policy}: {runs.row()['hit_ratio']:.3f}")
