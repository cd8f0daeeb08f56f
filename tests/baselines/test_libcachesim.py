import sys

import gymnasium as gym
import pytest

from baselines import as_agent
from baselines.libcachesim import ALGORITHMS
from cache_gym import replay, replay_network

TRACE = "drift:n_files=300,length=4000"


@pytest.mark.parametrize(("ours", "theirs"), [("lru", "LRU"), ("fifo", "FIFO"), ("lfu-resident", "LFU")])
def test_our_policies_agree_with_the_library(ours, theirs):
    first, second = replay(ours, TRACE, 30), replay(f"libcachesim:algorithm={theirs}", TRACE, 30)
    assert (first.hits, first.fetches) == (second.hits, second.fetches)


@pytest.mark.parametrize(("ours", "theirs"), [("lru", "LRU"), ("fifo", "FIFO")])
def test_they_agree_on_a_network_and_with_long_steps(ours, theirs):
    setting = {"capacity": 8, "requests_per_step": [1, 9], "split": "blocks"}
    first, second = (
        replay_network(spec, TRACE, **setting) for spec in (ours, f"libcachesim:algorithm={theirs}")
    )
    assert (first.hits, first.fetches) == (second.hits, second.fetches)


@pytest.mark.parametrize(("algorithm", "least"), ALGORITHMS.items())
def test_each_algorithm_runs_at_its_least_capacity(algorithm, least):
    assert replay(f"libcachesim:algorithm={algorithm}", TRACE, least).hits > 0


def test_what_the_library_cannot_serve_is_refused():
    env = gym.make("Cache-v0")
    with pytest.raises(ValueError, match="cannot act in an environment"):
        as_agent("arc", env).predict(env.reset()[0])
    with pytest.raises(ValueError, match="at least 20"):
        replay("s3-fifo", capacity=10)


def test_a_missing_extra_gives_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "libcachesim", None)
    with pytest.raises(ValueError, match=r'pip install "\.\[libcachesim\]"'):
        replay("arc")


@pytest.mark.parametrize(("algorithm", "least"), ALGORITHMS.items())
def test_only_files_that_are_kept_count_as_fetches(algorithm, least):
    # One step of two requests at the very end makes the last block look up what is held.
    spec, trace = f"libcachesim:algorithm={algorithm}", "zipf:n_files=300,alpha=1.2,length=30"
    assert replay(spec, trace, least).fetches - replay(spec, trace, least, 0, [1] * 28 + [2]).fetches in (
        0,
        1,
    )
