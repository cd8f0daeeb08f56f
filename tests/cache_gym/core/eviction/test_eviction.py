"""The driver's part: sizes, declining and pausing. Each policy's rules have their twins in `tests/baselines`."""

import numpy as np
import pytest

from baselines import ARC, FIFO, LRU, S3FIFO, ResidentLFU, Sieve
from cache_gym.core.eviction import ADMITTED, DECLINE, DECLINED, HIT, PAUSE, Cache, Rules, driver_of
from cache_gym.core.structures.slots import SlotLog


def serve(rules, cache, state, requests, log=None):
    outcomes = np.empty(len(requests), np.uint8)
    served = driver_of(rules).serve(cache, state, np.array(requests, np.int32), outcomes, log)
    return outcomes[:served].tolist()


def test_lru_with_sizes_evicts_until_the_file_fits():
    rng = np.random.default_rng(0)
    sizes, requests = rng.integers(1, 26, 30), rng.zipf(1.3, 2000) % 30
    by_use, expected = [], []
    for file in requests:
        expected.append(HIT if file in by_use else ADMITTED if sizes[file] <= 22 else DECLINED)
        if expected[-1] != DECLINED:
            by_use = [other for other in by_use if other != file] + [file]
        while sizes[by_use].sum() > 22:
            by_use.pop(0)
    cache = Cache.empty(30, 22, sizes)
    assert serve(LRU.rules, cache, LRU().new_state(cache, 0), requests) == expected
    assert DECLINED in expected


@pytest.mark.parametrize("policy", [FIFO, ResidentLFU, Sieve, ARC, S3FIFO])
def test_with_sizes_the_log_never_holds_more_than_the_capacity(policy):
    rng = np.random.default_rng(1)
    sizes, requests = rng.integers(1, 14, 60), rng.zipf(1.2, 1500) % 60
    cache = Cache.empty(60, 100, sizes)
    contents = cache.files.copy()
    log = SlotLog.blank(2 * len(requests) + len(contents), np.empty(len(requests), np.int64))
    outcomes = serve(policy.rules, cache, policy().new_state(cache, 0), requests, log)
    for file, outcome, first, stop in zip(requests, outcomes, [0, *log.stops], log.stops, strict=False):
        assert (file in contents) == (outcome == HIT)
        for write in range(first, stop):
            contents[log.slots[write]] = log.files[write]
        assert np.append(sizes, 0)[contents].sum() <= 100
    assert np.array_equal(contents, cache.files)
    assert outcomes.count(ADMITTED) > 100


def ask(cache, answer, file):
    given = answer[0]
    answer[0] = PAUSE
    return given


def count_misses(cache, answer, file):
    answer[1] += 1
    return True


ASKING = Rules(victim=ask, admit=count_misses)


def test_a_paused_request_goes_on_with_the_answer_until_the_file_fits():
    cache, answer = Cache.empty(4, 2, [1, 1, 2, 1]), np.array([PAUSE, 0])
    assert serve(ASKING, cache, answer, [0, 1, 2]) == [ADMITTED, ADMITTED]
    answer[0] = 1
    assert serve(ASKING, cache, answer, [2]) == []
    answer[0] = 0
    assert serve(ASKING, cache, answer, [2, 2, 3]) == [ADMITTED, HIT]
    answer[0] = DECLINE
    assert serve(ASKING, cache, answer, [3, 2]) == [DECLINED, HIT]
    assert (answer[1], cache.status["time"][0]) == (4, 6)


@pytest.mark.parametrize("slot", [2, -7, 1 << 32])
def test_a_victim_that_is_not_cached_is_refused(slot):
    with pytest.raises(ValueError, match="a slot that holds a file"):
        serve(ASKING, Cache.empty(4, 2, [1, 1, 2, 1]), np.array([slot, 0]), [0, 1, 2])
