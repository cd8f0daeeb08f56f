"""`as_policy` gives the score that stepping the agent's own environment gives."""

import functools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import FlattenObservation, FrameStackObservation, RescaleObservation, TimeLimit
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from baselines import as_policy
from cache_gym import compare, load_trace, replay, replay_network

TRACE = load_trace("drift:length=400")
eviction = functools.partial(gym.make, "CacheEviction-v0", candidates=8)


def stepped(model, env, **extras):
    (observation, _), state, first, truncated = env.reset(seed=2), None, True, False
    while not truncated:
        given = {name: ask() for name, ask in extras.items()}
        action, state = model.predict(observation, state, np.array([first]), deterministic=True, **given)
        observation, _, _, truncated, info = env.step(action)
        first = False
    return info["hits"]


@pytest.mark.parametrize(
    ("algorithm", "network", "make_env"),
    [
        (PPO, "MlpPolicy", lambda **given: FlattenObservation(FrameStackObservation(eviction(**given), 3))),
        (RecurrentPPO, "MlpLstmPolicy", eviction),
        (RecurrentPPO, "MlpLstmPolicy", functools.partial(gym.make, "Cache-v0")),
        (
            PPO,
            "MlpPolicy",
            lambda **given: RescaleObservation(gym.make("Cache-v0", **given), np.float64(0), np.float64(1)),
        ),
    ],
)
def test_it_equals_stepping_behind_wrappers_and_with_recurrent_state(algorithm, network, make_env):
    env = make_env(trace=TRACE, capacity=12)
    model = algorithm(network, env, seed=0)
    assert replay(as_policy(model, make_env), TRACE, 12, seed=2).hits == stepped(model, env)


def test_a_maskable_model_gets_its_masks():
    env = eviction(trace=TRACE, capacity=2)
    model = MaskablePPO("MlpPolicy", env, seed=0)
    masked = stepped(model, env, action_masks=env.unwrapped.action_masks)
    assert replay(as_policy(model, eviction), TRACE, 2, seed=2).hits == masked != stepped(model, env)


def oldest(observation):
    return observation[..., 0].argmax(axis=-1)


class Twice(gym.Wrapper):
    def step(self, action):
        outcome = self.env.step(action)
        return outcome if outcome[3] else self.env.step(oldest(outcome[0]))


@pytest.mark.parametrize(
    "wrap", [lambda env: env, Twice, lambda env: VecNormalize(DummyVecEnv([lambda: env]), training=False)]
)
def test_a_plain_function_can_be_lru_everywhere(wrap):
    policy = as_policy(oldest, lambda **given: wrap(eviction(**given, candidates="all")))
    rows = [
        runs.row() for runs in compare({"own": policy, "lru": "lru"}, TRACE, 9, 2, [3, 1], prefetch=False)
    ]
    assert [(row["hits"], row["fetches"], row["prefetches"]) for row in rows].count(
        (rows[1]["hits"], rows[1]["fetches"], 0)
    ) == 2
    assert (
        replay_network(policy, TRACE, capacity=5, split="blocks").hits
        == replay_network("lru", TRACE, capacity=5, split="blocks").hits
    )


def test_no_wrapper_is_shown_the_hindsight_reward():
    rewards = []

    def make_env(**given):
        return gym.wrappers.TransformReward(
            eviction(**given, reward="hindsight"), lambda reward: rewards.append(reward) or reward
        )

    replay(as_policy(lambda _: 1, make_env), TRACE, 9)
    assert min(rewards) == 0 < max(rewards)


@pytest.mark.parametrize(
    ("make_env", "cause"),
    [
        (lambda trace, capacity: eviction(trace=trace, capacity=3), "pass its trace and capacity"),
        (lambda **given: eviction(**given, episode_length=50), "no episode_length"),
        (lambda **given: TimeLimit(eviction(**given), 5), "ended before the trace"),
        (lambda **given: gym.make("Cache-v0", requests_per_step=2, **given), "requests_per_step=2"),
        (lambda **given: gym.make("CartPole-v1"), "must give CacheEviction-v0 or Cache-v0"),
    ],
)
def test_an_environment_that_would_play_something_else_is_refused(make_env, cause):
    with pytest.raises(ValueError, match=cause):
        replay(as_policy(oldest, make_env), TRACE, 9)
