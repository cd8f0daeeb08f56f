"""Using torch and Stable-Baselines3 without touching the program's global state."""

import random
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch


@contextmanager
def isolated(seed: int | None = None) -> Iterator[None]:
    """Run on one thread, in float32, with gradients, and with the global generators seeded from `seed`.

    The caller's settings and generators are restored afterwards. One thread is the fastest for networks this small,
    and makes results the same on any number of cores.
    """
    threads = torch.get_num_threads()
    dtype = torch.get_default_dtype()
    python_state = random.getstate()
    numpy_state = np.random.get_state()  # noqa: NPY002
    try:
        with torch.random.fork_rng(devices=[]), torch.inference_mode(False), torch.enable_grad():
            torch.set_num_threads(1)
            torch.set_default_dtype(torch.float32)
            if seed is not None:
                torch.default_generator.manual_seed(seed % 2**63)
                np.random.seed(seed % 2**32)  # noqa: NPY002 (Stable-Baselines3 draws from it)
            yield
    finally:
        torch.set_num_threads(threads)
        torch.set_default_dtype(dtype)
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
