import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from cache_gym import EvictionEnv, Trace, load_trace, replay
from tests.baselines.listings import most_hits_on_demand
from tests.cache_gym.core.features.test_requests import twin

TRACE = load_trace("bursts:n_files=80,lag=20,length=600")
AGE = EvictionEnv.feature_names.index("age")


def play(env, choose, seed=0):
    """The observations, the rewards and the last info."""
    observation, info = env.reset(seed=seed)
    observations, rewards, truncated = [observation], [], False
    while not truncated:
        observation, reward, terminated, truncated, info = env.step(choose(observation))
        assert not terminated
        observations.append(observation)
        rewards.append(reward)
    return observations, rewards, info


def oldest(observation):
    return observation[:, AGE].argmax()


@pytest.mark.parametrize("capacity", [1, 7, 40])
@pytest.mark.parametrize("seed", range(3))
def test_dropping_the_oldest_is_lru_and_the_expert_is_the_optimum(capacity, seed):
    trace = load_trace("drift:length=1500", seed=seed)
    env = EvictionEnv(trace, capacity, candidates="all")
    assert play(env, oldest)[2]["hits"] == replay("lru", trace, capacity).hits
    by_expert = play(env, lambda _: env.expert_action())[2]["hits"]
    assert by_expert == most_hits_on_demand(trace, capacity) >= replay("belady", trace, capacity).hits


def test_each_row_describes_a_distinct_cached_file_and_the_rewards_follow_its_next_use():
    env = EvictionEnv(TRACE, 10, candidates=6, reward="hindsight")
    requests, rng = TRACE.requests.tolist(), np.random.default_rng(0)
    described = twin(requests, 10)
    (observation, info), truncated = env.reset(seed=0), False
    cached, ever_shown = set(requests[: info["served"]]), 0
    while not truncated:
        now, files = info["served"], env.games.candidate_files(0).tolist()
        assert files[0] == requests[now]
        assert len(set(files[1:]) & cached) == 5
        worth = []
        for row, file in zip(observation, files, strict=True):
            times = [time for time in range(now + 1) if requests[time] == file]
            age, gap = now - times[-1], times[-1] - times[-2] if len(times) > 1 else 0
            shown = dict(zip(env.feature_names, row, strict=True))
            expected = {"age": age / (age + 40), "log_age": np.log2(1 + age / 2.5) / 12}
            expected["until_gap"] = np.log2(1 + max(0, gap - age) / 2.5) / 12
            burst_gap = 2.5 * (2 ** (12 * described[times[-1]]["gap_between_bursts"]) - 1)
            expected["until_burst_gap"] = np.log2(1 + max(0, burst_gap - age) / 2.5) / 12
            assert shown == pytest.approx(
                {name: float((described[times[-1]] | expected)[name]) for name in shown}, abs=3e-5
            )
            later = requests[now + 1 :]
            worth.append(worth_of(later.index(file) + 1, 10) if file in later else 0)
        action = int(rng.integers(6))
        assert env.hindsight_rewards() == pytest.approx(min(worth) - np.array(worth))
        observation, reward, _, truncated, info = env.step(action)
        assert reward == pytest.approx(min(worth) - worth[action])
        cached = (cached | {files[0]}) - {files[action]}
        ever_shown += 1
    assert ever_shown > 200


def worth_of(wait, capacity):
    return 1 / (1 + wait / capacity)


def test_every_cached_file_is_equally_likely_to_be_a_candidate():
    env = EvictionEnv(list(range(4020)), 20, candidates=6)
    shown = []
    play(env, lambda _: shown.extend(env.games.candidate_files(0)[1:]) or 0)
    assert np.bincount(shown) == pytest.approx([1000] * 20, rel=0.12)


@pytest.mark.parametrize(
    "other",
    [
        Trace([*TRACE.requests[:400], *range(80), *[3] * 120], 80),
        Trace([*TRACE.requests[:400], *TRACE.requests], 80),
        TRACE[:400],
        Trace(TRACE.requests * 1000 + 7, 10**6),
    ],
    ids=["later requests", "longer", "shorter", "catalogue"],
)
def test_the_future_and_the_sizes_change_no_earlier_observation_or_reward(other):
    def until_400(trace):
        env = EvictionEnv(trace, 10, candidates=4)
        (observation, info), seen = env.reset(seed=5), []
        while True:
            observation, reward, _, _, info = env.step(oldest(observation))
            if info["served"] >= 400:
                return seen
            seen.append((observation, reward, info))

    assert len(until_400(TRACE)) > 100
    np.testing.assert_equal(until_400(other), until_400(TRACE))


def test_the_hit_rewards_add_up_to_the_hits():
    env = EvictionEnv(TRACE, 10)
    before = env.reset(seed=0)[1]
    _, rewards, info = play(env, oldest)
    assert (sum(rewards), info["served"], info["fetches"]) == (
        info["hits"],
        600,
        600 - info["hits"],
    )
    assert {name: type(value) for name, value in before.items()} == {
        name: type(value) for name, value in info.items()
    }


def test_an_unused_row_is_masked_and_declines():
    env = EvictionEnv(TRACE, 3)
    observation, _ = env.reset(seed=0)
    assert env.action_masks().tolist() == [True] * 4 + [False] * 28
    assert not observation[4:].any()
    np.testing.assert_equal(play(env, lambda _: 31), play(env, lambda _: 0))


@pytest.mark.parametrize("reward", ["hits", "hindsight"])
def test_an_episode_in_which_everything_fits_ends_cleanly(reward):
    env = EvictionEnv([0, 1, 0, 1], 2, reward=reward, render_mode="ansi")
    observations, rewards, info = play(env, lambda _: env.expert_action())
    assert not np.any(observations)
    assert rewards == [2 if reward == "hits" else 0]
    assert info == {"hits": 2, "served": 4, "fetches": 2}
    assert "served 4/4" in env.render()


@pytest.mark.parametrize("action", [-1, 32, 1.5, np.nan, "3", [1, 2], None])
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env = EvictionEnv(TRACE, 10)
    served = env.reset(seed=0)[1]["served"]
    with pytest.raises(ValueError, match="from 0 to 31"):
        env.step(action)
    assert env.games.totals("served")[0] == served


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"candidates": 1}, "at least 2"),
        ({"reward": "hindsite"}, "Did you mean 'hindsight'"),
        ({"trace": "zipf", "traces": ["zipf"]}, "not both"),
        ({"traces": []}, "empty"),
        ({"episode_length": 10**6}, "longer than the trace"),
        ({"tpo": 5}, "Did you mean 'top'"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make("CacheEviction-v0", **arguments)


def test_episodes_draw_from_the_traces_and_capacities_with_reader_options(tmp_path):
    (tmp_path / "log.txt").write_text("\n".join(map(str, TRACE)))
    env = EvictionEnv(traces=[tmp_path / "log.txt", "zipf:n_files=100"], capacity=[5, 9], limit=300, top=30)
    drawn = {
        (env.reset(seed=seed) and env.episode.capacity, env.episode.n_files, len(env.episode.requests))
        for seed in range(30)
    }
    assert {capacity for capacity, _, _ in drawn} == {5, 9}
    assert all(n_files <= 30 and length == 300 for _, n_files, length in drawn)
    assert EvictionEnv(traces=[(TRACE, 7)], candidates="all").action_space.n == 8


def test_both_render_modes_show_the_candidates():
    text, image = (EvictionEnv(TRACE, 10, render_mode=mode) for mode in ("ansi", "rgb_array"))
    served = text.reset(seed=0)[1]["served"]
    image.reset(seed=0)
    assert text.render().splitlines()[2].split()[:2] == ["0", str(TRACE[served])]
    assert (image.render().shape, image.render().dtype) == ((336, 536, 3), np.uint8)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize(
    "arguments",
    [
        {"trace": TRACE, "capacity": 8, "episode_length": 90},
        {
            "traces": ["drift:length=60", TRACE[:150], [0, 1, 0]],
            "capacity": [2, "50%"],
            "reward": "hindsight",
        },
        {"trace": "zipf:length=200", "capacity": 5, "candidates": "all", "max_episode_steps": 17},
    ],
)
def test_the_vector_form_equals_the_sync_one(arguments, mode):
    native = gym.make_vec("CacheEviction-v0", 3, autoreset_mode=mode, **arguments)
    sync = gym.make_vec("CacheEviction-v0", 3, "sync", vector_kwargs={"autoreset_mode": mode}, **arguments)
    np.testing.assert_equal(native.reset(seed=4), sync.reset(seed=4))
    native.action_space.seed(0)
    endings = 0
    for step in range(200):
        for method in ("action_masks", "expert_action", "hindsight_rewards"):
            np.testing.assert_equal(getattr(native, method)(), np.array(sync.call(method)))
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), sync.step(actions)
        for outcome in (ours, theirs):
            outcome[4]["final_obs"] = list(outcome[4].get("final_obs", []))
        np.testing.assert_equal(ours, theirs)
        endings += ours[3].sum()
        if step == 100:
            np.testing.assert_equal(
                *(env.reset(options={"reset_mask": np.array([True, False, True])}) for env in (native, sync))
            )
    assert endings > 5
