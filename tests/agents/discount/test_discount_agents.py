"""A user's own agent of `CacheDiscount-v0`: through `model:path=`, `as_policy` and `agent=`."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO

from agents import LearnedFTPL, SavedModel, save_model
from baselines import as_policy
from cache_gym import compare, load_trace, replay, replay_network

TRACE = load_trace("drift:n_files=200,length=3200")
make_env = partial(gym.make, "CacheDiscount-v0")


def lively_model(action="continuous", window=None):
    """Untrained, with weights so large that its actions follow what it sees."""
    env = make_env(action=action, window=window)
    model = (
        PPO("MlpPolicy", env, seed=0)
        if action == "continuous"
        else DQN("MlpPolicy", env, buffer_size=9, seed=0)
    )
    for parameter in model.policy.parameters():
        torch.nn.init.normal_(parameter, std=0.25)
    return model


def stepped(act, env, seed):
    observation, info = env.reset(seed=seed)
    half_lives = set()
    over = False
    while not over:
        observation, _, _, over, info = env.step(act(observation))
        half_lives.add(info["half_life"])
    assert len(half_lives) > 1
    return info["hits"], info["fetches"]


@pytest.mark.parametrize("window", [None, 50, 77])
@pytest.mark.parametrize("action", ["continuous", "discrete"])
def test_every_way_in_has_the_hits_of_stepping(action, window, tmp_path):
    model = lively_model(action, window)
    path = tmp_path / "agent.zip"
    save_model(model, path)
    own_env = partial(make_env, action=action, window=window)
    expected = stepped(
        lambda seen: model.predict(seen, deterministic=True)[0], own_env(trace=TRACE, capacity=10), seed=3
    )
    for policy in (f"model:path={path}", SavedModel(model), as_policy(model, own_env)):
        result = replay(policy, TRACE, 10, seed=3)
        assert (result.hits, result.fetches) == expected
    for agent in (path, model):
        guarded = LearnedFTPL(agent=agent)
        replay(guarded, TRACE, 10, seed=3)
        assert len(TRACE) - guarded.misses[1] == expected[0]


def test_as_policy_keeps_the_agents_wrappers_and_an_unseeded_runs_noise():
    def wrapped(trace, capacity):
        return gym.wrappers.FrameStackObservation(make_env(trace=trace, capacity=capacity), 2)

    def act(frames):
        return np.array([frames[0, 9], 1], np.float32)

    expected = stepped(act, wrapped(TRACE, 10), seed=1)
    assert replay(as_policy(act, wrapped), TRACE, 10, seed=1).hits == expected[0]
    unseeded = as_policy(act, wrapped)
    assert replay(unseeded, TRACE, 10, seed=None).hits == unseeded.controller.play.core.steering.read("hits")
    with pytest.raises(ValueError, match="requests_per_step"):
        replay(as_policy(act, wrapped), TRACE, 10, requests_per_step=4)


def test_a_function_may_act_on_the_grid_or_with_two_numbers():
    on_grid, continuous = (
        replay(LearnedFTPL(agent=lambda _, own=own: own), TRACE, 10) for own in (15, [0, -1])
    )
    assert on_grid.hits == continuous.hits != replay("ftpl", TRACE, 10).hits


def test_a_saved_agent_runs_without_prefetching_and_on_a_network(tmp_path):
    save_model(lively_model(), tmp_path / "agent.zip")
    specs = [f"model:path={tmp_path}/agent.zip", f"learned-ftpl:agent={tmp_path}/agent.zip"]
    for runs in compare(specs, TRACE, 10, seeds=1, prefetch=False):
        assert runs.results[0].prefetches == 0 < runs.results[0].hits
    for policy in (*specs, LearnedFTPL(agent=lively_model())):
        assert replay_network(policy, TRACE, "bhattacharjee", 10, split="blocks").hits > 0


@pytest.mark.parametrize(
    "hostile", [lambda _: [-0.3, -1], lambda _: [1e300, -1e300], lambda seen: -seen[8:10]]
)
def test_regret_stays_under_the_bound_with_a_hostile_agent(hostile):
    policy = LearnedFTPL(agent=hostile)
    results = [replay(policy, "round-robin:n_files=20,length=20000", 10, seed) for seed in range(5)]
    assert np.mean([result.regret for result in results]) < results[0].bound < 1500


def test_what_is_no_agent_of_this_environment_is_refused_by_name(tmp_path):
    PPO("MlpPolicy", "CartPole-v1").save(tmp_path / "pole.zip")
    with pytest.raises(ValueError, match=r"pole\.zip observes .* not the spaces of CacheDiscount-v0"):
        LearnedFTPL(agent=tmp_path / "pole.zip")
    with pytest.raises(ValueError, match="agent must be"):
        LearnedFTPL(agent=3)

    def three_numbers(observation):
        return [0, 0, 0]

    with pytest.raises(ValueError, match="three_numbers gave no action"):
        replay(LearnedFTPL(agent=three_numbers))
    for other in ({"prior": None}, {"online": False}, {"learner": "ppo"}):
        with pytest.raises(ValueError, match=f"{next(iter(other))} does not apply"):
            LearnedFTPL(agent=three_numbers, **other)
