"""`replay_network`: rewards, the policy of each cache, and the bounds."""

import math
import threading

import numpy as np
import pytest

from baselines import FTPL, LRU, OGA
from cache_gym import CacheGymError, Trace, load_trace, replay, replay_network
from cache_gym.network import bounds
from cache_gym.policy.network import PerCache

LINKS = [[0], [0, 1], [1]]
TRACES = [[0, 1, 2], [0, 0, 1], [2, 0, 0]]


class Scripted:
    network = True

    def __init__(self, *configurations):
        self.configurations = configurations

    def reset(self, problem, seed):
        self.seen = []

    def act(self):
        return self.configurations[len(self.seen) % len(self.configurations)]

    def observe(self, requests):
        self.seen.append(requests)


class Listener:
    def reset(self, problem, seed):
        self.problem, self.seed, self.seen, self.lock = problem, seed, [], threading.Lock()

    def fit(self, prefix):
        self.prefix = prefix.tolist()

    def act(self):
        return np.zeros(self.problem.n_files)

    def observe(self, requests):
        assert requests.base is None
        self.seen.append(requests.tolist())


@pytest.mark.parametrize(
    ("held", "reward", "by_slot", "best"),
    [
        ([[1, 0, 0], [1, 0, 0]], "elastic", [3, 3, 1], 7),
        ([[1, 0, 0], [1, 0, 0]], "inelastic", [2, 2, 1], 6),
        ([[0.5, 0.25, 0.25], [0.75, 0.25, 0]], "elastic", [1.75, 2.25, 1.5], 7),
        ([[0.5, 0.25, 0.25], [0.75, 0.25, 0]], "inelastic", [1.5, 2, 1.5], 6),
    ],
)
def test_rewards_equal_hand_worked_cases(held, reward, by_slot, best):
    result = replay_network(Scripted(held), TRACES, LINKS, 1, reward)
    assert np.diff(result.curve.hits, prepend=0).tolist() == by_slot
    assert (result.requests, result.best_static_hits, result.regret) == (9, best, best - sum(by_slot))


def test_every_caches_fetches_are_charged_after_the_first_configuration():
    policy = Scripted([[1, 0, 0], [1, 0, 1]], [[0, 1, 0], [0, 1, 1]])
    result = replay_network(policy, TRACES, LINKS, [1, 2], requests_per_step=2, switch_cost=1.5)
    assert (result.hits, result.fetches, result.regret, result.capacity) == (9, 2, 8 - 9 + 3, (1, 2))
    assert [step.tolist() for step in policy.seen] == [[[0, 0, 2], [1, 0, 0]], [[2, 1, 0]]]
    assert all(step.base is None for step in policy.seen)


def test_a_network_policys_faulty_action_is_refused_or_cut():
    with pytest.raises(
        CacheGymError, match=r"Scripted.act\(\) has shape \(3,\), but must have shape \(2, 3\)"
    ):
        replay_network(Scripted([1, 0, 0]), TRACES, LINKS, 1)
    with pytest.warns(UserWarning, match="does not fit a capacity of 1"):
        assert replay_network(Scripted(np.ones((2, 3))), TRACES, LINKS, 1).hits == 7


def test_each_cache_has_its_own_policy_seed_and_users_requests():
    policy = PerCache(Listener)
    replay_network(policy, TRACES, [[0], [0, 2], [0]], [1, 1, 2], seed=7, train=1)
    assert list(policy.members) == [0, 2]
    busy, quiet = policy.members.values()
    assert (busy.prefix, busy.seen, quiet.prefix, quiet.seen) == (
        [0, 0, 2],
        [[1, 0, 0], [2, 1, 0]],
        [0],
        [[0], [1]],
    )
    assert (busy.problem.horizon, busy.problem.requests_per_step, busy.problem.users) == (6, 3, 3)
    assert (quiet.problem.capacity, busy.seed) == (2, 7)
    assert quiet.seed not in range(100)


def test_an_instance_that_cannot_be_copied_is_explained():
    policy = Listener()
    policy.lock = threading.Lock()
    with pytest.raises(CacheGymError, match="Give its class or its spec"):
        replay_network(policy, TRACES, LINKS, 1)


def test_a_subclass_keeps_its_own_behaviour_in_place_of_the_network_form():
    class Idle(OGA):
        def act(self):
            return np.zeros(3)

    with pytest.warns(UserWarning, match="Idle runs on each cache by itself"):
        assert replay_network(Idle, TRACES, LINKS, 1, "inelastic").hits == 0


@pytest.mark.parametrize("reward", ["elastic", "inelastic"])
@pytest.mark.parametrize("spec", ["lru", "ftpl", "iawm", "learned-ftpl", "oga", "belady", "lead-cache"])
def test_one_user_with_one_cache_equals_replay(spec, reward):
    trace, setting = (
        "zipf:n_files=30,length=700",
        {"seed": 3, "requests_per_step": [3, 1], "switch_cost": 0.5},
    )
    alone, networked = (
        replay(spec, trace, 4, **setting),
        replay_network(spec, trace, [[0]], 4, reward, **setting),
    )
    np.testing.assert_equal(vars(networked.curve), vars(alone.curve))
    assert networked.details.keys() == alone.details.keys()


def test_the_size_of_blocks_changes_no_digit(monkeypatch):
    first = replay_network("oga", reward="inelastic", checkpoints=3).curve
    monkeypatch.setattr("cache_gym.evaluation.driver._LARGEST_BLOCK", 7)
    np.testing.assert_equal(vars(replay_network("oga", reward="inelastic", checkpoints=3).curve), vars(first))


def test_rates_are_scaled_for_a_caches_users():
    eta = 3 * (4 * math.pi * math.log(100)) ** -0.25 * math.sqrt(1500 / 10)
    assert (
        replay_network("ftpl").hits
        == replay_network(FTPL(eta=eta)).hits
        != replay_network(FTPL(eta=eta / 3)).hits
    )
    assert replay_network("oga").hits == pytest.approx(replay_network(OGA(eta=math.sqrt(20 / 1500) / 3)).hits)


def test_a_user_with_no_cache_always_misses_and_is_warned_of():
    with pytest.warns(UserWarning, match="no cache always misses: user 1"):
        result = replay_network(LRU(), [Trace([0] * 5)] * 2, [[0], []], 1)
    assert (result.requests, result.hits, result.best_static_hits) == (10, 4, 5)


@pytest.mark.parametrize(("spec", "reward"), [("ftpl", "elastic"), ("oga", "elastic"), ("oga", "inelastic")])
@pytest.mark.parametrize(
    ("topology", "degree"), [("bhattacharjee", 3), ("random:caches=4,users_per_cache=7", 7)]
)
def test_regret_stays_under_its_bound_when_all_request_one_random_file(spec, reward, topology, degree):
    trace = "adversary:capacity=5,length=2000"
    results = [
        replay_network(spec, trace, topology, 5, reward, seed, split="same", checkpoints=4)
        for seed in range(8)
    ]
    factor = 1.51 * math.log(10) ** 0.25 if spec == "ftpl" else math.sqrt(2)
    stated = (
        bounds.ftpl_bound(10, 5, 2000, 4, degree) if spec == "ftpl" else bounds.oga_bound(5, 2000, 4, degree)
    )
    assert results[0].bound == pytest.approx(stated) == pytest.approx(factor * degree * 4 * 100, rel=0.01)
    assert (np.mean([result.curve.regret for result in results], axis=0) <= results[0].curve.bound).all()


def test_ftpl_claims_no_guarantee_where_caches_can_duplicate_files():
    assert replay_network("ftpl", TRACES, LINKS, 1, "inelastic").bound is None


@pytest.mark.parametrize(("reward", "held", "factor"), [("elastic", 5, 3 * 4), ("inelastic", 20, 3 * 2)])
def test_the_adversary_forces_about_the_lower_bound(reward, held, factor):
    traces = [load_trace(f"adversary:capacity={held},length=2000", seed=seed) for seed in range(12)]
    results = [
        replay_network("oga", trace, "bhattacharjee", 5, reward, split="same", checkpoints=1)
        for trace in traces
    ]
    floor = results[0].curve.lower_bound[-1]
    assert floor == pytest.approx(factor * math.sqrt(5 * 2000 / (2 * math.pi)))
    assert np.mean([result.regret for result in results]) > floor


def test_no_lower_bound_is_claimed_for_too_few_files():
    assert replay_network("lru", capacity=13, reward="inelastic", checkpoints=1).curve.lower_bound is None
