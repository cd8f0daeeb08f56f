"""Network OGA and LeadCache, against slow and obvious twins."""

import copy
import math

import numpy as np
import pytest
from scipy.optimize import linprog

from baselines import LeadCache, NetworkOGA
from cache_gym import CacheGymError, Trace, load_trace, replay_network
from cache_gym.core.projection.dense import project
from cache_gym.network.problem import NetworkProblem

LINKS = [[0], [0, 1], [1, 2], [0, 2], [0, 1], [0, 1, 2]]
REACHES = np.array([[cache in own for cache in range(3)] for own in LINKS], float)
CAPACITIES = (1, 3, 2)
REQUESTS = load_trace("zipf:n_files=25,alpha=1,length=720").requests.reshape(-1, 6)
TRACES = [Trace(own, 25) for own in REQUESTS.T]


def plain_oga(inelastic, period):
    rates = np.sqrt(2 * np.array(CAPACITIES) / (period * len(REQUESTS))) / REACHES.sum(axis=0)
    held, hits = np.outer(CAPACITIES, np.ones(25)) / 25, 0.0
    for step in REQUESTS.reshape(-1, period, 6):
        counts, together = np.eye(25)[step].sum(axis=0), REACHES @ held
        hits += (counts * (np.minimum(together, 1) if inelastic else together)).sum()
        gradient = REACHES.T @ (counts * (together < 1 - 1e-9) if inelastic else counts)
        for cache, capacity in enumerate(CAPACITIES):
            project(held[cache] + rates[cache] * gradient[cache], capacity, held[cache])
    return hits


def plain_program(theta):
    """The optimum with a y for every cache and file, and a z for every user and file."""
    n_ys, n_zs = 3 * 25, theta.size
    covered = np.hstack([-np.kron(REACHES, np.eye(25)), np.eye(n_zs)])
    room = np.hstack([np.kron(np.eye(3), np.ones(25)), np.zeros((3, n_zs))])
    limits = np.append(np.zeros(n_zs), CAPACITIES)
    return -linprog(np.append(np.zeros(n_ys), -theta), np.vstack([covered, room]), limits, bounds=(0, 1)).fun


def started(policy, seed=0):
    policy.reset(NetworkProblem(25, LINKS, CAPACITIES, len(REQUESTS), "inelastic"), seed)
    return policy


@pytest.mark.parametrize("period", [1, 4])
@pytest.mark.parametrize("reward", ["elastic", "inelastic"])
@pytest.mark.parametrize("policy", ["oga", NetworkOGA])
def test_oga_follows_the_supergradient(policy, reward, period):
    result = replay_network(
        policy, TRACES, LINKS, CAPACITIES, reward, requests_per_step=period, checkpoints=1
    )
    assert result.hits == pytest.approx(plain_oga(reward == "inelastic", period), abs=1e-7)


def test_rounded_oga_claims_no_inelastic_guarantee():
    result = replay_network("oga:whole_files=true", TRACES, LINKS, CAPACITIES, "inelastic", checkpoints=1)
    assert (type(result.hits), result.bound) == (int, None)


@pytest.mark.parametrize("resample", [False, True])
def test_lead_cache_solves_the_whole_program_and_pipage_loses_none_of_its_surrogate(resample):
    policy, counts, split = started(LeadCache(resample=resample)), np.zeros((6, 25)), 0
    rate = 6**0.75 * (2 * 5 * (math.log(25 / 2) + 1)) ** -0.25 / math.sqrt(6)
    for slot, requests in enumerate(REQUESTS[:60], start=1):
        held, shares = policy.act(), policy.shares
        theta = np.maximum(0, counts + rate * math.sqrt(slot) * policy.gamma)
        optimum, rounded = ((theta * np.minimum(REACHES @ y, 1)).sum() for y in (shares, held))
        assert optimum == pytest.approx(plain_program(theta))
        surrogate = sum(
            row @ (1 - (1 - shares[own]).prod(axis=0)) for row, own in zip(theta, LINKS, strict=True)
        )
        assert rounded + 1e-9 >= surrogate >= (1 - 1 / math.e) * optimum
        assert (held.sum(axis=1) <= CAPACITIES).all()
        assert ((np.floor(shares) <= held) & (held <= np.ceil(shares))).all()
        split += not np.array_equal(held, shares)
        policy.observe(requests[None])
        counts[np.arange(6), requests] += 1
    assert split > 0


def test_madow_rounding_holds_each_file_with_its_share():
    rounded = []
    for seed in range(200):
        policy = LeadCache("madow", noise=0)
        policy.reset(NetworkProblem(2, [[0, 1], [1, 2], [0, 2]], 1, 2, "inelastic"), seed)
        policy.observe(np.array([[0] * 3, [1] * 3]))
        rounded.append(policy.act())
    assert (policy.shares == 0.5).all()
    assert (np.sum(rounded, axis=2) == 1).all()
    assert np.mean(rounded, axis=0) == pytest.approx(policy.shares, abs=0.12)


@pytest.mark.parametrize("spec", ["lead-cache", "lead-cache:rounding=madow", "oga"])
def test_coordination_beats_ftpl_on_each_cache_where_caches_overlap(spec):
    setting = "zipf:n_files=60,length=20000", "random:caches=4,users_per_cache=8", 4, "inelastic"
    joint, apart = (
        replay_network(policy, *setting, split="turns", checkpoints=1) for policy in (spec, "ftpl")
    )
    assert joint.hits > 1.1 * apart.hits


@pytest.mark.parametrize("make", [LeadCache, NetworkOGA])
def test_a_policy_can_be_copied_mid_run_and_checks_its_requests(make):
    policy = started(make())
    policy.act()
    twin = copy.deepcopy(policy)
    for player in (policy, twin):
        player.observe(REQUESTS[:50])
    assert np.array_equal(policy.act(), twin.act())
    for requests, message in ((REQUESTS[:2, :5], r"shape \(slots, 6\)"), (REQUESTS + 1, "from 0 to 24")):
        with pytest.raises(CacheGymError, match=message):
            policy.observe(requests)
