"""Using torch and Stable-Baselines3 without touching the program's global state."""

import random
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch


@contextmanager
def isolated(seed: int | None = None) -> Iterator[None]:
    """Run on one thread, with the global generators seeded from `seed`; restore both afterwards.

    One thread is the fastest for networks this small, and makes results the same on any number of cores.
    """
    threads, states = torch.get_num_threads(), (random.getstate(), np.random.get_state())  # noqa: NPY002
    try:
        with torch.random.fork_rng(devices=[]):
            torch.set_num_threads(1)
            if seed is not None:
                torch.default_generator.manual_seed(seed % 2**63)
                np.random.seed(seed % 2**32)  # noqa: NPY002 (Stable-Baselines3 draws from it)
            yield
    finally:
        torch.set_num_threads(threads)
        random.setstate(states[0])
        np.random.set_state(states[1])  # noqa: NPY002
