import numpy as np

from baselines import FTPL, LFU, LRU
from cache_gym import make_policy, replay
from cache_gym.policy.capabilities import Capabilities, capabilities_of


def test_the_optional_members_of_a_plain_class_become_capabilities():
    class Own:
        offline = True
        training_share = 0.25

        def fit(self, prefix):
            pass

    assert capabilities_of(Own()) == Capabilities(offline=True, trains=True, training_share=0.25)


def test_a_subclass_may_add_them_to_a_built_in_policy():
    class Own(FTPL):
        def __init__(self):
            super().__init__()
            self.offline = True

        def fit(self, prefix):
            pass

    assert capabilities_of(Own()) == Capabilities(offline=True, trains=True, prefetches_once=True)


def test_a_subclass_that_acts_otherwise_is_not_taken_to_load_on_demand():
    class Prefetching(LRU):
        def act(self):
            return np.arange(self.problem.n_files) < self.problem.capacity

    assert replay(Prefetching).prefetches == 10
    assert replay(Prefetching, prefetch=False).prefetches == 0


def test_a_serve_that_gives_only_hits_and_fetches_leaves_prefetches_unknown():
    class Pair(LFU):
        def serve(self, requests, ends):
            hits, fetches = super().serve(requests, ends)
            return hits, fetches

    result = replay(Pair)
    assert (result.hits, result.prefetches, result.origin) == (replay(LFU).hits, None, None)


def test_options_change_what_a_policy_can_do():
    assert capabilities_of(make_policy("iawm:experts=belady")).offline
    assert not capabilities_of(make_policy("iawm")).trains
    assert not capabilities_of(make_policy("oga:whole_files=true")).fractional


def test_list_shows_them(cli):
    lines = {line.split()[0]: line for line in reversed(cli("list").out.splitlines()) if line}
    assert "on demand, offline" in lines["belady"]
    assert "replay only, not seedable" in lines["lhd"]
    assert "fractional" in lines["oga"]
