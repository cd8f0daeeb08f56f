"""`BipartiteCache-v0`, and its form with an agent for each cache."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from baselines import as_agent
from cache_gym import BipartiteCacheEnv, CacheGymError, Trace, replay_network
from cache_gym.problem.actions import MODES
from tests.registered import ACTING

LINKS = [[0], [0, 1], [1]]
TRACES = [[0, 1, 2], [0, 0, 1], [2, 0, 0]]
NETWORK = {
    "traces": "drift:n_files=20,lifetime=100,length=240",
    "split": "turns",
    "topology": [[0], [0, 1], [1, 3], [0, 1, 3]],
    "capacity": [2, 4, 1, 3],
    "checkpoints": 3,
}


@pytest.fixture
def parallel_env():
    pytest.importorskip("pettingzoo")
    from cache_gym.envs.bipartite.parallel import parallel_env

    return parallel_env


@pytest.mark.parametrize(
    ("reward", "rewards", "regret"), [("elastic", [1.75, 1, 1], 3.25), ("inelastic", [1.5, 0, 1], 3.5)]
)
def test_a_hand_worked_episode(reward, rewards, regret):
    env = gym.make(
        "BipartiteCache-v0",
        traces=TRACES,
        topology=LINKS,
        capacity=1,
        reward=reward,
        action="fractional",
        switch_cost=2 / 0.75,
    )
    env.reset()
    whole = np.array([[1.0, 0, 0], [1, 0, 0]])
    steps = [env.step(action) for action in (np.array([[0.5, 0.25, 0.25], [0.75, 0.25, 0]]), whole, whole)]
    assert [step[1] for step in steps] == pytest.approx(rewards)
    counts, _, _, truncated, info = steps[-1]
    assert (counts.tolist(), truncated) == ([[1, 1, 1], [2, 1, 0], [2, 0, 1]], True)
    assert (info["requests"].tolist(), info["fetches"]) == ([[2, 1, 0]], 0.75)
    assert info["regret"] == pytest.approx(regret)


@pytest.mark.parametrize("reward", ["elastic", "inelastic"])
@pytest.mark.parametrize("action", MODES)
def test_one_user_with_one_cache_equals_the_single_cache_step_for_step(action, reward):
    setting = {
        "capacity": 5,
        "action": action,
        "requests_per_step": [4, 1],
        "switch_cost": 0.3,
        "episode_length": 90,
    }
    single = gym.make("Cache-v0", trace="drift", **setting)
    network = gym.make("BipartiteCache-v0", traces=["drift"], topology=[[0]], reward=reward, **setting)
    single.action_space.seed(0)
    for seed in (5, None):
        (counts, info), truncated = network.reset(seed=seed), False
        np.testing.assert_equal((counts[0], info), single.reset(seed=seed))
        while not truncated:
            chosen = single.action_space.sample()
            counts, earned, terminated, truncated, info = network.step(chosen[None])
            info["requests"] = info["requests"][:, 0]
            np.testing.assert_equal((counts[0], earned, terminated, truncated, info), single.step(chosen))


@pytest.mark.parametrize("spec", ACTING)
@pytest.mark.parametrize(
    ("reward", "action", "period"),
    [
        ("elastic", "binary", 1),
        ("inelastic", "fractional", [3, 1]),
        ("inelastic", "binary", 2),
        ("inelastic", "scores", 7),
    ],
)
def test_stepping_equals_replay_network(spec, reward, action, period):
    setting = NETWORK | {"reward": reward, "action": action, "requests_per_step": period, "switch_cost": 0.5}
    env = gym.make("BipartiteCache-v0", **setting)
    agent, (observation, _), truncated = as_agent(spec, env), env.reset(seed=2), False
    while not truncated:
        observation, _, _, truncated, info = env.step(agent.predict(observation)[0])
        assert not info["clipped"]
    result = replay_network(spec, seed=2, **setting)
    expected = pytest.approx((result.hits, result.fetches, result.regret), abs=1e-9)
    assert (info["hits"], info["fetches"], info["regret"]) == expected


def test_evaluate_policy_scores_an_agent_in_a_vector_of_networks():
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.evaluation import evaluate_policy

    setting = {"traces": TRACES, "topology": LINKS, "capacity": 1, "reward": "inelastic", "action": "binary"}
    envs = make_vec_env(BipartiteCacheEnv, 2, env_kwargs=setting)
    rewards, _ = evaluate_policy(as_agent("lfu", envs), envs, 4, return_episode_rewards=True)
    assert rewards == [replay_network("lfu", **setting).hits] * 4


def test_inelastic_regret_comes_at_the_checkpoints_alone():
    env, reported = BipartiteCacheEnv(**NETWORK, reward="inelastic", action="binary"), {}
    agent, (observation, _) = as_agent("lru", env), env.reset(seed=0)
    for slot in range(1, 61):
        observation, *_, info = env.step(agent.predict(observation)[0])
        if "regret" in info:
            reported[slot] = info["regret"]
            assert (info["regret_exact"], info["regret_at_most"]) == (True, info["regret"])
    curve = replay_network("lru", **NETWORK, reward="inelastic").curve
    assert reported == dict(zip((20, 40, 60), curve.regret, strict=True))


def test_a_time_limited_regret_is_labelled():
    env = BipartiteCacheEnv([[0, 1]] * 3, [[0, 1], [1, 2], [0, 2]], 1, "inelastic", "binary", 2, time_limit=0)
    env.reset()
    info = env.step(np.zeros((3, 2)))[-1]
    assert (info["regret"], info["regret_exact"], info["regret_at_most"]) == (5, False, 6)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("action", MODES)
def test_both_checkers_pass_with_the_inelastic_reward(action):
    from stable_baselines3.common import env_checker

    for check in (check_env, env_checker.check_env):
        check(gym.make("BipartiteCache-v0", **NETWORK, reward="inelastic", action=action).unwrapped)


def test_an_observation_too_large_for_memory_is_refused():
    with pytest.raises(
        CacheGymError, match=r"shape \(5000, 1000000000\) is too large for memory.*replay_network"
    ):
        BipartiteCacheEnv(Trace([0, 1], 10**9), [[0]] * 5000, 1, split="same")


def test_rendering_shows_every_cache_and_user():
    text, image = (BipartiteCacheEnv(TRACES, LINKS, 1, render_mode=mode) for mode in ("ansi", "rgb_array"))
    for env in (text, image):
        env.reset()
        env.step(np.array([[0, 1, 0], [1, 0, 0]]))
    assert text.render().splitlines()[1:] == [
        "cache 0: 1",
        "cache 1: 0",
        "user 0 requested: 0 (miss)",
        "user 1 requested: 0 (hit)",
        "user 2 requested: 2 (miss)",
    ]
    height, width, _ = image.render().shape
    assert width == 2 * height


@pytest.mark.parametrize("action", MODES)
def test_pettingzoos_tests_pass(parallel_env, action):
    from pettingzoo.test import parallel_api_test, parallel_seed_test

    parallel_api_test(parallel_env(**NETWORK, reward="inelastic", action=action), num_cycles=100)
    parallel_seed_test(lambda: parallel_env(**NETWORK, action=action), num_cycles=10)


@pytest.mark.parametrize("reward", ["elastic", "inelastic"])
def test_the_agents_rewards_sum_to_the_networks(parallel_env, reward):
    setting = NETWORK | {"reward": reward, "action": "fractional", "requests_per_step": 4, "switch_cost": 0.2}
    whole, apart, team = (
        BipartiteCacheEnv(**setting),
        parallel_env(**setting),
        parallel_env(**setting, team=True),
    )
    for env in (whole, apart, team):
        env.reset(seed=1)
    rng = np.random.default_rng(0)
    while apart.agents:
        action = rng.normal(size=(4, 20)) * np.linspace(4, 0, 20)
        counts, earned, *_ = whole.step(action)
        actions = dict(zip(apart.agents, action, strict=True))
        observations, rewards, *_ = apart.step(actions)
        assert sum(rewards.values()) == pytest.approx(earned)
        assert set(team.step(actions)[1].values()) == {earned}
        assert np.array_equal(observations["cache_3"], counts[2] + counts[3])
        assert np.array_equal(apart.state(), counts)


def test_caches_that_hold_the_same_file_share_its_inelastic_hit(parallel_env):
    env = parallel_env(TRACES, LINKS, 1, "inelastic")
    env.reset()
    with pytest.raises(CacheGymError, match="one action for each of the agents"):
        env.step({"cache_0": [1, 0, 0]})
    assert env.step({"cache_0": [1, 0, 0], "cache_1": [1, 0, 0]})[1] == {"cache_0": 1.5, "cache_1": 0.5}
