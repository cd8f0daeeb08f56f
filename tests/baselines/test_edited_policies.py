"""What a reader changes is what runs."""

import importlib.util
import sys
from pathlib import Path

import numpy as np
import pytest

from baselines import FIFO, FTPL, IAWM, LFU, LRU, OGA
from cache_gym import CacheGymError, check_policy, load_trace, replay, replay_network
from cache_gym.core.structures.served import Served
from cache_gym.core.structures.slots import SlotLog
from cache_gym.policy.capabilities import capabilities_of

FIXTURES = Path(__file__).parents[1] / "fixtures"
TRACE = "zipf:n_files=200,length=20000"


def copy_of(released, folder, monkeypatch, old="", new=""):
    source = (FIXTURES / f"released_{released}.py.txt").read_text(encoding="utf-8")
    assert old in source
    path = folder / f"own_{released}.py"
    path.write_text(source.replace(old, new), encoding="utf-8")
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, path.stem, module)
    spec.loader.exec_module(module)
    return getattr(module, released.upper())


def test_a_copy_of_lru_that_evicts_the_newest_does_so_whatever_the_blocks(tmp_path, monkeypatch):
    policy = copy_of(
        "lru", tmp_path, monkeypatch, "queues.oldest(by_use)", "by_use[queues.anchor(by_use)].older"
    )
    for largest in (3, 1 << 16):
        monkeypatch.setattr("cache_gym.evaluation.driver._LARGEST_BLOCK", largest)
        assert replay(policy, TRACE, 20).hits == 2251


def even_files_only(cache, state, file):
    return file % 2 == 0


@pytest.mark.parametrize(("base", "hits"), [(LRU, 5550), (FIFO, 4981)])
def test_a_replaced_rule_is_followed(base, hits):
    class Picky(base):
        rules = base.rules._replace(admit=even_files_only)

    assert replay(Picky, TRACE, 20).hits == hits
    assert capabilities_of(Picky).on_demand


def test_an_eviction_policys_own_advance_is_followed():
    class Stubborn(LRU):
        def advance(self, requests, ends):
            return SlotLog.blank(0, np.zeros(len(ends), np.int64))

    assert replay(Stubborn, TRACE, 20).hits == 0
    check_policy(Stubborn)


def test_a_policys_own_serve_is_followed_as_an_expert_and_without_prefetching():
    class Deaf(LFU):
        def serve(self, requests, ends):
            hits = self.act()[requests]
            return Served(np.asarray(hits, np.float64), *np.zeros((2, len(requests))))

    trace = load_trace("zipf:n_files=50,length=500")
    fixed = np.count_nonzero(trace.requests < 5)
    assert replay(IAWM([Deaf()], guard=False), trace, 5).hits == fixed
    assert replay(Deaf, trace, 5, prefetch=False).hits == fixed - 5


def test_an_eviction_policy_that_starts_full_is_not_on_demand():
    class Prefilled(LRU):
        def _fill(self, problem, seed):
            super()._fill(problem, seed)
            return np.arange(problem.capacity)

    assert not capabilities_of(Prefilled).on_demand


class SeedBlind(FTPL):
    def _fill(self, problem, seed):
        return super()._fill(problem, 0)


class FixedStart:
    def reset(self, problem, seed=None):
        super().reset(problem, 0)


class Mixed(FixedStart, FTPL):
    pass


class Anytime(FTPL):
    _anytime = True


def patched():
    policy = FTPL()
    policy._fill = lambda problem, seed: FTPL._fill(policy, problem, 0)
    return policy


@pytest.mark.parametrize("policy", [SeedBlind, Mixed, Anytime, patched(), IAWM([SeedBlind()], guard=False)])
def test_no_bound_passes_to_a_policy_that_changes_how_its_base_decides(policy):
    trace = [1] * 15 + [1, 0] * 5000
    assert replay(policy, trace, 1).bound is None
    assert replay(policy, trace, 1, prefetch=False).bound is None
    assert replay_network(policy, [trace], [[0]], 1).bound is None


@pytest.mark.parametrize("base", [FTPL, OGA])
def test_a_subclass_that_only_reports_keeps_the_bound(base):
    class Talkative(base):
        def report(self):
            return {"capacity": self.room()}

        def room(self):
            return self.problem.capacity

    assert replay(Talkative, TRACE, 20).bound == replay(base, TRACE, 20).bound > 0


def plain_helper():
    return 0


def victim_with_a_plain_helper(cache, state, file):
    return plain_helper()


def test_rules_that_do_not_compile_get_a_short_error_with_the_remedy():
    class Own(LRU):
        rules = LRU.rules._replace(victim=victim_with_a_plain_helper)

    with pytest.raises(CacheGymError, match=r"(?s)rules of Own.*numba\.njit.*plain_helper") as raised:
        replay(Own, TRACE, 20)
    assert len(str(raised.value).splitlines()) < 12
