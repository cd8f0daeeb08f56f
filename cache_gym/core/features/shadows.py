"""Shadow caches: what other half-lives would have scored on the same requests."""

import math
from typing import NamedTuple

import numpy as np

from cache_gym.core.jit.compiled import inlined
from cache_gym.core.jit.intrinsics import float_bits
from cache_gym.core.ranking.top import top_files
from cache_gym.core.structures.heap import KEY, SLOT, rekey, slot_heap

HALF_LIVES = (0.1, 0.5, 2.5, 12.0, 60.0, 300.0, math.inf)  # in capacities; then one of plain FTPL
N_SHADOWS = len(HALF_LIVES) + 1
N_AGES = 7  # reuse within C/4, C, 4C, 16C, 64C requests; later; never before
_MOST_SLOTS = 256
OWN_HITS = N_SHADOWS  # in a tally, after each shadow's hits
FIRST_AGE = N_SHADOWS + 1


class Shadows(NamedTuple):
    """Noise-free discounted caches at `HALF_LIVES`, and one with full noise and no discount.

    Above a capacity of 256 they see a random sample of the files, and shrink in proportion.

    :param in_sample: each file's number in the sample, or −1.
    :param keys: for each sampled file and shadow, log(1 + Σ e^(rate · time)) over its requests. Without
        forgetting it is the count, and in the last shadow the count plus noise.
    :param seen: the time of each sampled file's last request, or −1.
    :param tally: adds up, over the sampled requests: each shadow's hits, the real cache's, and the reuse times.
    """

    in_sample: np.ndarray
    rates: np.ndarray
    keys: np.ndarray
    seen: np.ndarray
    contents: np.ndarray
    slot_of: np.ndarray
    heaps: np.ndarray
    rows: np.ndarray
    tally: np.ndarray

    @classmethod
    def start(cls, noise: np.ndarray, capacity: int, rng: np.random.Generator) -> "Shadows":
        """All start with the sampled files whose noise is highest."""
        slots = min(capacity, _MOST_SLOTS)
        sampled = rng.permutation(len(noise))[: max(slots, round(len(noise) * slots / capacity))]
        in_sample = np.full(len(noise), -1, np.int32)
        in_sample[sampled] = np.arange(len(sampled))
        keys = np.zeros((len(sampled), N_SHADOWS))
        keys[:, -1] = noise[sampled] - noise.min()
        first = top_files(keys[:, -1], slots)
        first = first[np.argsort(keys[first, -1], kind="stable")]
        slot_of = np.full((len(sampled), N_SHADOWS), -1, np.int32)
        slot_of[first] = np.arange(slots)[:, None]
        heaps, rows = (np.stack([part] * N_SHADOWS) for part in slot_heap(slots, least=0))
        heaps[-1, :, 0] = keys[first, -1].view(np.int64)
        return cls(
            in_sample=in_sample,
            rates=math.log(2) / (capacity * np.array(HALF_LIVES)),
            keys=keys,
            seen=np.full(len(sampled), -1, np.int64),
            contents=np.tile(first, (N_SHADOWS, 1)),
            slot_of=slot_of,
            heaps=heaps,
            rows=rows,
            tally=np.zeros(FIRST_AGE + N_AGES),
        )


@inlined
def _age_bin(gap: int, capacity: int) -> int:
    age = 0
    limit = capacity / 4
    while age < N_AGES - 2 and gap > limit:
        age += 1
        limit *= 4
    return age


@inlined
def _raised_key(shadows: Shadows, shadow: int, key: float, time: int) -> float:
    """A file's key after one more request."""
    if shadow >= len(shadows.rates) or shadows.rates[shadow] == 0:
        return key + 1
    now = shadows.rates[shadow] * time
    return max(now, key) + (math.log1p(math.exp(-abs(now - key))) if now - key < 30 else 0.0)


@inlined
def serve_shadows(shadows: Shadows, capacity: int, time: int, request: int, hit: int) -> None:
    """Serve one request, of which the real cache had `hit`."""
    file = shadows.in_sample[request]
    if file < 0:
        return
    age = _age_bin(time - shadows.seen[file], capacity) if shadows.seen[file] >= 0 else N_AGES - 1
    shadows.tally[FIRST_AGE + age] += 1
    shadows.tally[OWN_HITS] += hit
    shadows.seen[file] = time
    for shadow in range(N_SHADOWS):
        key = _raised_key(shadows, shadow, shadows.keys[file, shadow], time)
        shadows.keys[file, shadow] = key
        slot = np.int64(shadows.slot_of[file, shadow])
        shadows.tally[shadow] += slot >= 0
        if slot < 0 and float_bits(key) > shadows.heaps[shadow, 0, KEY]:
            slot = shadows.heaps[shadow, 0, SLOT]
            shadows.slot_of[shadows.contents[shadow, slot], shadow] = -1
            shadows.contents[shadow, slot] = file
            shadows.slot_of[file, shadow] = slot
        if slot >= 0:
            rekey(shadows.heaps[shadow], shadows.rows[shadow], slot, float_bits(key), 0)
