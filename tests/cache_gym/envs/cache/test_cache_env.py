import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded

from cache_gym import CacheEnv, Trace, load_trace


def started(trace=(0, 1, 0, 2, 2, 3), capacity=2, **arguments):
    env = CacheEnv(Trace(trace, 4), capacity, **arguments)
    env.reset(seed=0)
    return env


def test_the_default_is_a_fresh_drifting_trace_of_100_files():
    env = gym.make("Cache-v0").unwrapped
    env.reset(seed=0)
    first = env.reveal_episode()
    env.reset()
    assert (env.n_files, env.capacity) == (100, 10)
    assert not np.array_equal(first, env.reveal_episode())


def test_a_hand_worked_episode():
    env = started(action="binary", requests_per_step=2, switch_cost=0.25)
    steps = [env.step(action) for action in ([1, 1, 0, 0], [1, 0, 0, 1], [0, 1, 1, 0])]
    observations, rewards, terminated, truncated, infos = zip(*steps, strict=True)
    assert np.array(observations).tolist() == [[1, 1, 0, 0], [2, 1, 1, 0], [2, 1, 2, 1]]
    assert rewards == (2, 0.75, 0.5)
    assert (terminated, truncated) == ((False,) * 3, (False, False, True))
    assert [info["requests"].tolist() for info in infos] == [[0, 1], [0, 2], [2, 3]]
    assert [(i["hits"], i["fetches"], i["regret"]) for i in infos] == [(2, 0, 0), (3, 1, 0.25), (4, 3, 0.75)]
    with pytest.raises(ResetNeeded):
        env.step([1, 1, 0, 0])


def test_periods_repeat_and_the_last_step_is_short():
    env = started([0] * 9, requests_per_step=[1, 3])
    assert [len(env.step(np.zeros(4))[4]["requests"]) for _ in range(5)] == [1, 3, 1, 3, 1]


def test_ties_go_to_cached_files_then_lower_numbers():
    env = started()
    env.step([-5, -5, -5, 7])
    assert env.configuration.tolist() == [1, 0, 0, 1]
    assert env.step(np.zeros(4))[4]["fetches"] == 0


def test_an_overfull_binary_action_is_cut():
    env = started(action="binary")
    assert not env.step([0, 0, 0, 1])[4]["clipped"]
    assert env.step([0, 1, 1, 1])[4]["clipped"]
    assert env.configuration.tolist() == [0, 1, 0, 1]


def test_fractions_earn_their_share_and_are_projected_if_infeasible():
    env = started(action="fractional", switch_cost=1.0)
    _, reward, _, _, info = env.step([0.5, 0.25, 0, 0])
    assert (reward, info["clipped"]) == (0.5, False)
    _, reward, _, _, info = env.step([1, 1, 1, -1])
    assert env.configuration == pytest.approx([2 / 3, 2 / 3, 2 / 3, 0])
    assert (reward, info["clipped"]) == (pytest.approx(2 / 3 - 1.25), True)


@pytest.mark.parametrize(
    ("mode", "action", "words"),
    [
        ("scores", [0, np.nan, 0, 0], "NaN for file 1"),
        ("fractional", [0, 0, np.inf, 0], "infinity"),
        ("binary", [0.5, 0, 0, 0], "0 or 1"),
        ("scores", [0, 0], r"shape \(4,\)"),
        ("scores", None, "array of numbers"),
    ],
)
def test_a_bad_action_is_named_and_changes_nothing(mode, action, words):
    env, twin = started(action=mode), started(action=mode)
    with pytest.raises(ValueError, match=words):
        env.step(action)
    np.testing.assert_equal(env.step([1, 0, 0, 1]), twin.step([1, 0, 0, 1]))


@pytest.mark.parametrize(
    ("capacity", "files"), [(7, 7), (0.05, 5), ("12%", 12), ("100%", 100), (1e-9, 1), (1.0, 1)]
)
def test_capacity_is_files_or_a_share(capacity, files):
    assert CacheEnv(capacity=capacity).capacity == files


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"capacity": 0}, "capacity must be"),
        ({"capacity": 2.5}, "capacity must be"),
        ({"capacity": 101}, "above the 100 files"),
        ({"trace": []}, "empty"),
        ({"action": "score"}, "Did you mean 'scores'"),
        ({"requests_per_step": [2, 0]}, "requests_per_step"),
        ({"switch_cost": -1}, "switch_cost"),
        ({"episode_length": 10**6}, "longer than the trace"),
    ],
)
def test_a_bad_argument_is_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        CacheEnv(**arguments)


def test_a_window_starts_where_asked_or_at_a_seeded_place():
    env = CacheEnv(list(range(50)), 1, episode_length=5)

    def start(**arguments):
        env.reset(**arguments)
        return env.reveal_episode()[0]

    assert start(options={"start": 45}) == 45
    assert start(seed=3) == start(seed=3)
    assert len({start() for _ in range(20)}) > 10
    with pytest.raises(ValueError, match="up to 45"):
        start(options={"start": 46})


def test_counts_are_exact_beyond_float32():
    length = 2**24 + 1
    env = CacheEnv(Trace(np.zeros(length, np.int8), 2), 1, requests_per_step=length)
    env.reset()
    assert env.step([1, 0])[0].tolist() == [length, 0]


def test_observations_and_infos_do_not_depend_on_the_future():
    runs = []
    for seed in (1, 2):
        future = load_trace("zipf:n_files=20,length=50", seed=seed).requests
        env = CacheEnv(Trace([*load_trace("zipf:n_files=20,length=50").requests, *future], 20), 3)
        env.action_space.seed(0)
        runs.append([env.reset(seed=0), *(env.step(env.action_space.sample()) for _ in range(50))])
    np.testing.assert_equal(*runs)
    assert all(step[4]["requests"].base is None for step in runs[0][1:])


def test_rendering_shows_the_cache_and_the_request():
    text, image = started(render_mode="ansi"), started(render_mode="rgb_array")
    blank = image.render()
    for env in (text, image):
        env.step([1, 0, 0, 1])
    assert "cache 0: 0 3\nuser 0 requested: 0 (hit)" in text.render()
    assert image.render().shape == blank.shape
    assert (image.render() != blank).any()
