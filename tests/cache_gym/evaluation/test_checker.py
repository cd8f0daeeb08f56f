"""`check_policy` names the fault of policies that are wrong on purpose."""

import numpy as np
import pytest

from baselines import FTPL, LFU, LRU, OGA
from cache_gym import check_policy
from cache_gym.core.structures.served import Served
from cache_gym.policy.base import BlockPolicy
from cache_gym.policy.capabilities import Capabilities


class KeepLast:
    def reset(self, problem, seed):
        self.problem = problem
        self.held = np.zeros(problem.n_files)

    def act(self):
        return self.held

    def observe(self, requests):
        self.held[:] = 0
        self.held[requests[-1]] = 1


class KeepLastEverywhere:
    network = True

    def reset(self, problem, seed):
        self.held = np.zeros(problem.shape)

    def act(self):
        return self.held

    def observe(self, requests):
        self.held[:] = 0
        self.held[:, requests[-1, 0]] = 1


class Hoarder(KeepLast):
    def observe(self, requests):
        self.held[requests] = 1


class NetworkHoarder(KeepLastEverywhere):
    def observe(self, requests):
        self.held[1, requests] = 1


class WrongShape(KeepLast):
    def act(self):
        return self.held[1:]


class Unseeded(KeepLast):
    def observe(self, requests):
        super().observe(np.random.default_rng().integers(self.problem.n_files, size=1))


class Unforgetful(KeepLast):
    runs = 0

    def reset(self, problem, seed):
        super().reset(problem, seed)
        self.runs += 1

    def observe(self, requests):
        super().observe((requests + self.runs) % self.problem.n_files)


class Boaster(LFU):
    def serve(self, requests, ends):
        served = super().serve(requests, ends)
        return Served(np.ones(len(requests)), served.fetches, served.prefetches)


class BlindToSizes(KeepLast):
    capabilities = Capabilities(sizes=True)

    def act(self):
        return np.arange(self.problem.n_files) < self.problem.capacity


class NotOnDemand(LFU):
    capabilities = Capabilities(on_demand=True)


class NotStatic(LRU):
    capabilities = Capabilities(static=True)


class NotDeterministic(FTPL):
    capabilities = Capabilities(deterministic=True)


class NotWhole(OGA):
    def __init__(self):
        super().__init__()
        self.capabilities = Capabilities()


class Peeker(KeepLast):
    capabilities = Capabilities(offline=True, hides_future=True)

    def foresee(self, requests):
        self.favourite = np.bincount(requests[-200:]).argmax()

    def act(self):
        return np.arange(self.problem.n_files) == self.favourite


class FalseBound(LRU):
    def regret_bound(self, requests):
        return 3 * np.sqrt(self.problem.capacity * requests)


class Bottomless(BlockPolicy):
    capabilities = Capabilities(on_demand=True, shows_contents=False)

    def _start(self, problem, seed):
        self.seen = set()

    def _configuration(self):
        raise NotImplementedError

    def serve(self, requests, ends):
        hits = np.zeros(len(requests))
        for i, file in enumerate(requests.tolist()):
            hits[i] = file in self.seen
            self.seen.add(file)
        return Served(hits, np.zeros(len(requests)), np.zeros(len(requests)))


@pytest.mark.parametrize("policy", [KeepLast, KeepLast(), KeepLastEverywhere, "oftrl:forecaster=recommender"])
def test_a_sound_policy_passes(policy):
    assert check_policy(policy) is None


@pytest.mark.parametrize(
    ("policy", "fault"),
    [
        (Hoarder, "exceeds its capacity"),
        (NetworkHoarder, "exceeds its capacity"),
        (BlindToSizes, "exceeds its capacity with a capacity in bytes"),
        (Bottomless, "exceeds its capacity"),
        (WrongShape, "gives a configuration of shape"),
        (Unseeded, "does not repeat its run with the same seed"),
        (Unforgetful, "does not repeat its run with the same seed"),
        (Boaster, "does not replay as it steps"),
        (NotOnDemand, "declares on_demand"),
        (NotStatic, "declares static"),
        (NotDeterministic, "declares deterministic"),
        (NotWhole, "caches parts of files"),
        (Peeker, "reads the future"),
        (FalseBound, "breaks its regret bound"),
    ],
)
def test_a_fault_is_named(policy, fault):
    with pytest.raises(ValueError, match=f"{policy.__name__} {fault}"):
        check_policy(policy)
