import gymnasium as gym
import numpy as np
import pytest

from cache_gym import CacheEnv, Trace
from cache_gym.wrappers import PerFileFeatures, ScaledCounts


@pytest.mark.parametrize("period", [1, 2])
def test_features_follow_their_documented_formulas(period):
    env = PerFileFeatures(CacheEnv(Trace([0, 0, 1, 0], 3), 1, requests_per_step=period), half_lives=[1])
    assert not env.reset()[0].any()
    for _ in range(4 // period):
        features = env.step([0, 1, 0])[0]
    plain, halved = np.array([3, 1, 0]) / 4, np.array([1 / 8 + 1 / 4 + 1, 1 / 2, 0]) / (15 / 8)
    expected = [plain / (plain + 1 / 4), halved / (halved + 1 / 4), [1, 1 / (1 + 1 / 4), 0], [0, 1, 0]]
    assert features == pytest.approx(np.transpose(expected))
    assert features in env.observation_space


def test_a_reset_clears_the_features():
    env = PerFileFeatures(gym.make("Cache-v0"))
    env.reset()
    env.step(env.action_space.sample())
    assert not env.reset()[0].any()


def test_scaled_counts_are_shares():
    env = ScaledCounts(CacheEnv([0, 0, 2, 0], 1, requests_per_step=4))
    assert env.reset()[0].tolist() == [0, 0, 0]
    assert env.step([0, 0, 0])[0].tolist() == [0.75, 0, 0.25]
