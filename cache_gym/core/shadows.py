"""Shadow caches: what other half-lives would have scored on the same requests."""

import math

import numpy as np

from cache_gym.core.compiled import kernel
from cache_gym.core.heap import rekey, slot_heap
from cache_gym.core.intrinsics import float_bits
from cache_gym.core.top import top_files

HALF_LIVES = (0.1, 0.5, 2.5, 12.0, 60.0, 300.0, math.inf)  # in capacities; then one of plain FTPL
N_SHADOWS = len(HALF_LIVES) + 1
N_AGES = 7  # reuse within C/4, C, 4C, 16C, 64C requests; later; never before
_MOST_SLOTS = 256


class Shadows:
    """Noise-free discounted caches at `HALF_LIVES`, and one with full noise and no discount.

    Above a capacity of 256 they see a random sample of the files, and shrink in proportion.
    `tally` adds up, over the sampled requests: each shadow's hits, the real cache's, and the reuse times.
    """

    def __init__(self, noise: np.ndarray, capacity: int, rng: np.random.Generator) -> None:
        slots = min(capacity, _MOST_SLOTS)
        sampled = rng.permutation(len(noise))[: max(slots, round(len(noise) * slots / capacity))]
        self._capacity, self._time = capacity, 0
        self._index = np.full(len(noise), -1, np.int32)
        self._index[sampled] = np.arange(len(sampled))
        self._rates = math.log(2) / (capacity * np.array(HALF_LIVES))
        # A key is log(1 + Σ e^(rate · time)) over a file's requests; the last is count + noise.
        self._keys = np.zeros((len(sampled), N_SHADOWS))
        self._keys[:, -1] = noise[sampled] - noise.min()
        self._seen = np.full(len(sampled), -1, np.int64)
        first = top_files(self._keys[:, -1], slots)
        first = first[np.argsort(self._keys[first, -1], kind="stable")]
        self._contents = np.tile(first, (N_SHADOWS, 1))
        self._slot_of = np.full((len(sampled), N_SHADOWS), -1, np.int32)
        self._slot_of[first] = np.arange(slots)[:, None]
        self._heaps, self._rows = (np.stack([part] * N_SHADOWS) for part in slot_heap(slots, least=0))
        self._heaps[-1, :, 0] = self._keys[first, -1].view(np.int64)
        self.tally = np.zeros(N_SHADOWS + 1 + N_AGES)

    def follow(self, requests: np.ndarray, hits: np.ndarray) -> None:
        """Serve requests, of which the real cache had `hits`."""
        tables = self._keys, self._seen, self._contents, self._slot_of, self._heaps, self._rows
        _serve_shadows(
            self._index, self._rates, *tables, self._capacity, self._time, requests, hits, self.tally
        )
        self._time += len(requests)


@kernel
def _serve_shadows(
    index: np.ndarray,
    rates: np.ndarray,
    keys: np.ndarray,
    seen: np.ndarray,
    contents: np.ndarray,
    slot_of: np.ndarray,
    heaps: np.ndarray,
    rows: np.ndarray,
    capacity: int,
    start: int,
    requests: np.ndarray,
    hits: np.ndarray,
    tally: np.ndarray,
) -> None:
    for i in range(len(requests)):
        file, time = index[requests[i]], start + i
        if file < 0:
            continue
        age, limit = 0, capacity / 4
        while age < N_AGES - 2 and time - seen[file] > limit:
            age, limit = age + 1, limit * 4
        tally[N_SHADOWS + 1 + (age if seen[file] >= 0 else N_AGES - 1)] += 1
        tally[N_SHADOWS] += hits[i]
        seen[file] = time
        for shadow in range(N_SHADOWS):
            key = keys[file, shadow] + 1
            if shadow < len(rates) and rates[shadow] > 0:
                now, old = rates[shadow] * time, keys[file, shadow]
                key = max(now, old) + (math.log1p(math.exp(-abs(now - old))) if now - old < 30 else 0.0)
            keys[file, shadow] = key
            slot = np.int64(slot_of[file, shadow])
            tally[shadow] += slot >= 0
            if slot < 0 and float_bits(key) > heaps[shadow, 0, 0]:
                slot = heaps[shadow, 0, 2]
                slot_of[contents[shadow, slot], shadow] = -1
                contents[shadow, slot], slot_of[file, shadow] = file, slot
            if slot >= 0:
                rekey(heaps[shadow], rows[shadow], slot, float_bits(key), 0)
