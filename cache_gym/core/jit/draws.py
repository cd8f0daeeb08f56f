"""Random numbers inside kernels, from SplitMix64 (Steele et al. 2014). A stream is one uint64 in an array."""

import numpy as np

from cache_gym.core.jit.compiled import Index, inlined


def new_stream(seed: int | None, purpose: int) -> np.ndarray:
    """A stream that is independent of those of other purposes, and of NumPy's generator with that seed."""
    return np.random.SeedSequence(seed, spawn_key=(purpose,)).generate_state(1, np.uint64)


@inlined
def mixed(bits: Index) -> Index:
    """A permutation of the 64-bit numbers that looks random."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def _next_bits(stream: np.ndarray) -> Index:
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    return mixed(stream[0]) >> np.uint64(32)


@inlined
def below(stream: np.ndarray, limit: int) -> Index:
    """A whole number from 0 to `limit` − 1, for a limit below 2³²."""
    return np.int64((_next_bits(stream) * np.uint64(limit)) >> np.uint64(32))


@inlined
def fraction(stream: np.ndarray) -> float:
    """A number from 0 up to 1."""
    return _next_bits(stream) / 2.0**32
