import gymnasium as gym
import numpy as np
import pytest

from cache_gym import load_trace
from cache_gym.envs.cache.env import CacheVectorEnv


def run(envs, steps=30):
    envs.action_space.seed(0)
    return [envs.reset(seed=4), *(envs.step(envs.action_space.sample()) for _ in range(steps))]


@pytest.mark.parametrize(
    "arguments",
    [
        {"episode_length": 7},
        {
            "trace": load_trace("zipf:n_files=9,length=40"),
            "capacity": 3,
            "episode_length": 11,
            "action": "binary",
        },
        {
            "trace": "zipf:n_files=9,length=11",
            "requests_per_step": [2, 3],
            "switch_cost": 0.5,
            "action": "fractional",
        },
        {"max_episode_steps": 4, "requests_per_step": 2},
    ],
)
def test_the_native_vector_environment_equals_the_sync_one_through_autoresets(arguments):
    native = gym.make_vec("Cache-v0", 3, **arguments)
    sync = gym.make_vec("Cache-v0", 3, vectorization_mode="sync", **arguments)
    assert isinstance(native, CacheVectorEnv)
    assert (native.observation_space, native.action_space) == (sync.observation_space, sync.action_space)
    np.testing.assert_equal(run(native), run(sync))


def test_a_partial_reset_and_rendering_equal_the_sync_ones():
    outcomes = []
    for mode in ("vector_entry_point", "sync"):
        envs = gym.make_vec("Cache-v0", 3, vectorization_mode=mode, episode_length=6, render_mode="ansi")
        run(envs, steps=2)
        reset = envs.reset(options={"reset_mask": np.array([False, True, False])})
        outcomes.append([reset, *(envs.step(envs.action_space.sample()) for _ in range(12)), envs.render()])
    np.testing.assert_equal(*outcomes)


def test_one_bad_action_moves_no_copy():
    envs = gym.make_vec("Cache-v0", 2)
    envs.reset(seed=0)
    actions = np.zeros((2, 100))
    with pytest.raises(ValueError, match="NaN"):
        envs.step(np.vstack([actions[0], actions[1] + np.nan]))
    assert envs.step(actions)[0].sum(axis=1).tolist() == [1, 1]


def test_spawned_workers_equal_the_sync_ones():
    spawned = gym.make_vec("Cache-v0", 2, "async", vector_kwargs={"context": "spawn"}, episode_length=9)
    try:
        np.testing.assert_equal(run(spawned), run(gym.make_vec("Cache-v0", 2, "sync", episode_length=9)))
    finally:
        spawned.close()
