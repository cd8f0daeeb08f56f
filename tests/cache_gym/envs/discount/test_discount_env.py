import math

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import DQN, SAC

from cache_gym import DiscountEnv, Problem, Trace, load_trace, replay
from cache_gym.core.features.shadows import HALF_LIVES, N_SHADOWS
from cache_gym.core.ranking.perturbed import Ranking, steer_ranking
from cache_gym.core.structures.slots import SlotCache
from cache_gym.envs.discount.steering import OBSERVATION_SIZE, Steering, half_life_of, noise_of

TRACE = load_trace("drift:n_files=200,length=3000")


def episode(action, trace=TRACE, capacity=10):
    env, steps = DiscountEnv(trace, capacity), []
    env.reset(seed=2)
    while not steps or not steps[-1][3]:
        steps.append(env.step(action))
    return steps


@pytest.mark.parametrize("action", [(1, 1), (0, 0), (-1, 0.5), (0.4, -1)])
def test_a_constant_action_is_discounted_ftpl(action):
    spec = f"ftpl:half_life={10 * half_life_of(action[0])},noise={noise_of(action[1])}"
    info, result = episode(action)[-1][4], replay(spec, TRACE, 10, seed=2)
    assert (info["hits"], info["fetches"]) == (result.hits, result.fetches)


def test_the_ranking_stays_exact_while_it_is_steered():
    rng = np.random.default_rng(0)
    gamma, counts, time, discount = rng.standard_normal(200), np.zeros(200), 0, 1.0
    ranking = Ranking(gamma, 10, 5.0)
    cache = SlotCache(ranking.initial, 200)
    for window in np.split(TRACE.requests, 150):
        memory, noise = rng.uniform(-1, 1.2, 2)
        before, discount, rate = discount, 0.5 ** (1 / (10 * half_life_of(memory))), 5 * noise_of(noise)
        steer_ranking(ranking.tables.state, discount, rate, 5 * noise_of(-1))
        counts *= (1 + (1 - discount) * time) / (1 + (1 - before) * time)
        for request in np.split(window, len(window)):
            cache.serve(request, np.ones(1, int), ranking.advance(request, np.ones(1, int)))
            counts *= discount
            counts[request] += 1 + (1 - discount) * time
            time += 1
            assert set(cache.contents) == set(np.argsort(counts + rate * gamma)[-10:])


def shadows_after(trace, capacity, seed=0):
    steering = Steering.start(Problem(trace.n_files, capacity, len(trace)), seed, window=len(trace))
    steering.advance(trace.requests, np.arange(1, len(trace) + 1))
    return steering.shadows


def test_info_has_the_rewards_of_the_actions_not_taken():
    steps = episode((0, 0), TRACE[:2976])
    hits = 32 * sum(step[4]["shadow_rewards"] for step in steps)
    assert hits == pytest.approx(shadows_after(TRACE[:2976], 10, seed=2).tally[:N_SHADOWS])
    assert hits[-1] == replay("ftpl", TRACE[:2976], 10, seed=2).hits


def test_each_shadow_scores_what_its_half_life_would():
    gamma = np.random.default_rng(0).standard_normal(200)
    shadows = shadows_after(TRACE, 10)
    for life, tally in zip(HALF_LIVES, shadows.tally, strict=False):
        counts, hits = 1e-30 * (gamma - gamma.min()), 0
        for request in TRACE.requests:
            hits += request in np.argsort(counts)[-10:]
            counts *= 0.5 ** (1 / (10 * life))
            counts[request] += 1
        # Only undiscounted counts can tie, and a shadow breaks ties its own way.
        assert tally == pytest.approx(hits, rel=0.02 if life == math.inf else 0)
    assert shadows.tally[N_SHADOWS - 1] == replay("ftpl", TRACE, 10, seed=0).hits


def test_sampled_shadows_estimate_a_large_cache():
    trace = load_trace("zipf:n_files=20000,alpha=0.5,length=100000")
    shadows = shadows_after(trace, 2000)
    sampled = shadows.tally[N_SHADOWS + 1 :].sum()
    assert sampled < len(trace) / 5
    assert shadows.tally[0] / sampled == pytest.approx(replay("lru", trace, 2000).hit_ratio, abs=0.03)


def test_rewards_differ_between_actions_by_exactly_their_hits():
    long, short = (episode(action, TRACE[:2976]) for action in ((0.5, -1), (-1, -1)))
    gained = sum(step[1] for step in long) - sum(step[1] for step in short)
    assert 32 * gained == pytest.approx(long[-1][4]["hits"] - short[-1][4]["hits"])
    assert gained > 0


def test_observations_do_not_depend_on_the_future():
    other = Trace([*TRACE.requests[:1600], *[0] * 1400], 200)
    np.testing.assert_equal(episode((0, 0))[:50], episode((0, 0), other)[:50])


def test_a_non_finite_action_is_refused():
    env = DiscountEnv()
    assert env.reset()[0].shape == (OBSERVATION_SIZE,) == (55,)
    with pytest.raises(ValueError, match="NaN"):
        env.step([math.nan, 0])
    assert env.step([0, 0])[4]["served"] == 32


@pytest.mark.parametrize(("algorithm", "action"), [(SAC, "continuous"), (DQN, "discrete")])
def test_off_policy_algorithms_train(algorithm, action):
    model = algorithm(
        "MlpPolicy", gym.make("CacheDiscount-v0", action=action), learning_starts=8, buffer_size=50
    )
    assert model.learn(16)._n_updates > 0
