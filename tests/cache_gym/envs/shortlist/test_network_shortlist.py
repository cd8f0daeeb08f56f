import functools
import json

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

from agents import PerFilePolicy, SavedModel, ShortlistVecEnv, save_model
from baselines import as_policy
from cache_gym import NetworkShortlistEnv, ShortlistEnv, Trace, load_trace, replay_network
from tests.baselines.network.test_cooperating import rank

LINKS = [[0], [0, 1], [1, 2], [0, 2], [0, 1, 2]]
FILES = load_trace("runs:n_files=70,groups=12,length=600").requests
USERS = np.random.default_rng(0).integers(5, size=600)
LOG = Trace(FILES, 5000, users=USERS)
NAMES = NetworkShortlistEnv.feature_names
NETWORK = {
    "traces": LOG,
    "topology": LINKS,
    "capacity": (5, 3, 9),
    "split": "arrivals",
    "reward": "inelastic",
}
COSTS = {"switch_cost": 0.25, "prefetch_cost": 0.5}


def make(**arguments):
    return gym.make("BipartiteCache-v0", **NETWORK | {"shortlist": 8} | COSTS | arguments).unwrapped


def column(rows, name):
    return rows[..., NAMES.index(name)]


class SlowNetwork:
    """The caches as sets, and the two shares from the whole history."""

    def __init__(self, period, inelastic):
        self.period, self.inelastic = period, inelastic
        self.cached, self.served_with, self.asked = ([set(), set(), set()] for _ in range(3))
        self.totals = {"hits": 0, "served": 0, "fetches": 0, "prefetches": 0}
        self.scale = round(sum(NETWORK["capacity"][cache] for own in LINKS for cache in own) / 5)

    def serve(self):
        for cached, before, asked in zip(self.cached, self.served_with, self.asked, strict=True):
            self.totals["fetches"] += len(cached - before)
            self.totals["prefetches"] += len(cached - before - set(asked))
        self.served_with, self.asked = [set(own) for own in self.cached], [[], [], []]
        step = slice(self.totals["served"], self.totals["served"] + self.period)
        for user, file in zip(USERS[step].tolist(), FILES[step].tolist(), strict=True):
            holders = sum(file in self.served_with[cache] for cache in LINKS[user])
            self.totals["hits"] += min(holders, 1) if self.inelastic else holders
            self.totals["served"] += 1
            for cache in LINKS[user]:
                self.asked[cache].append(file)
                if len(self.cached[cache]) < NETWORK["capacity"][cache]:
                    self.cached[cache].add(file)

    def audience(self, cache, file, listed=None):
        def gives_way(other):
            claims = listed is not None and file not in self.cached[cache] and file in listed[other]
            return file in self.cached[other] or (claims and rank(file, other) > rank(file, cache))

        return [
            user
            for user, own in enumerate(LINKS)
            if cache in own and not any(map(gives_way, set(own) - {cache}))
        ]

    def share(self, users):
        weights = 0.5 ** (np.arange(self.totals["served"])[::-1] / 1024)
        return weights[np.isin(USERS[: len(weights)], users)].sum() / weights.sum()

    def worth(self, file, users):
        later = np.flatnonzero(((file == FILES) & np.isin(USERS, users))[self.totals["served"] :])
        return self.scale / (self.scale + 1 + later[0]) if len(later) else 0


@pytest.mark.parametrize(("period", "reward"), [(1, "inelastic"), (3, "inelastic"), (1, "elastic")])
def test_lists_shares_worth_and_totals_are_the_twins(period, reward):
    env, slow = make(requests_per_step=period, reward=reward), SlowNetwork(period, reward == "inelastic")
    (rows, info), truncated, net, rng = env.reset(seed=0), False, 0, np.random.default_rng(1)
    while not truncated:
        while slow.totals["served"] < info["served"]:
            slow.serve()
        assert slow.totals == info
        listed, scores = env.listed_files(), env.hindsight_scores()
        action = rng.uniform(-1, 1, (3, 8))
        for cache, files in enumerate(listed.tolist()):
            missed = [
                file for file in dict.fromkeys(slow.asked[cache][::-1]) if file not in slow.cached[cache]
            ]
            assert listed[cache][column(rows[cache], "missed") > 0].tolist() == missed
            assert column(rows[cache], "cached").tolist() == [file in slow.cached[cache] for file in files]
            assert np.array_equal(rows[cache].any(axis=1), listed[cache] >= 0)
            for row, file in enumerate(file for file in files if file >= 0):
                sole, home = slow.audience(cache, file), slow.audience(cache, file, listed)
                assert rows[cache, row, -2:].tolist() == pytest.approx(
                    [slow.share(sole), slow.share(home)], abs=1e-6
                )
                price = 0 if file in slow.cached[cache] else 0.25 if file in missed else 0.75
                counted = home if slow.inelastic else slow.audience(cache, -1)
                assert scores[cache, row] == pytest.approx(slow.worth(file, counted) - price)
        for cached, files, own in zip(slow.cached, listed.tolist(), action, strict=True):
            ranked = [files[row] for row in np.argsort(-own) if files[row] >= 0]
            kept = ranked[: len(cached & set(files))]
            cached -= set(files)
            cached |= set(kept)
        rows, earned, _, truncated, info = env.step(action)
        net += earned
    assert info["prefetches"] > 20
    assert net == info["hits"] - 0.25 * info["fetches"] - 0.5 * info["prefetches"]


def play(env, steps, choose=lambda rows: -column(rows, "age")):
    outcomes = [env.reset(seed=0)]
    for _ in range(steps):
        outcomes.append(env.step(choose(outcomes[-1][0])))
    return outcomes


def test_no_observation_tells_of_the_future_the_length_or_the_catalogue():
    other = Trace(np.append(FILES[:400], [69] * 900), 70, users=np.append(USERS[:400], [1] * 900))
    np.testing.assert_equal(play(make(), 200), play(make(traces=other), 200))


def test_one_cache_has_the_lists_of_cache_v0():
    alone = play(ShortlistEnv(Trace(FILES), 9, shortlist=8, **COSTS), 200)
    joint = play(make(topology=[[0], [0]], capacity=9), 200)
    np.testing.assert_equal([(rows[0, :, :-2], *rest) for rows, *rest in joint], alone)
    assert column(joint[-1][0], "home_share").max() == pytest.approx(1)


def test_the_hindsight_reward_is_0_for_the_best_choice_and_below_it_for_others():
    env = make(hindsight=True)
    assert {step[1] for step in play(env, 100, lambda _: env.hindsight_scores())[1:]} == {0}
    assert max(rewards := [step[1] for step in play(env, 100)[1:]]) <= 0 > min(rewards)


def test_episodes_draw_from_logs_and_capacities():
    def drawn(**arguments):
        env = make(**arguments)
        return {
            (len(env.episode.requests), env.episode.capacities) for seed in range(30) if env.reset(seed=seed)
        }

    assert drawn(traces=[LOG, LOG[:90]], capacity=[2, "1,2,3"]) == {
        (length, sizes) for length in (600, 90) for sizes in ((2, 2, 2), (1, 2, 3))
    }
    assert drawn(traces=[(LOG, 4)], capacity=None, episode_length=50) == {(50, (4, 4, 4))}
    assert drawn(traces=[LOG[:40]] * 5, split=None) == {(200, (5, 3, 9))}


def test_the_vec_env_equals_separate_copies():
    arguments = NETWORK | {"shortlist": 8, "episode_length": 60, **COSTS}
    ours = ShortlistVecEnv(2, **arguments)
    theirs = gym.make_vec("BipartiteCache-v0", 2, "sync", {"autoreset_mode": "SameStep"}, **arguments)
    ours.seed(7)
    np.testing.assert_equal(ours.reset(), theirs.reset(seed=7)[0])
    for actions in np.random.default_rng(0).uniform(-1, 1, (150, 2, 3, 8)):
        rows, rewards, _, ended, _ = theirs.step(actions)
        np.testing.assert_equal(ours.step(actions)[:3], (rows, rewards, ended))


@pytest.mark.parametrize("hindsight", [False, True])
def test_the_parallel_env_gives_each_cache_its_list_and_its_part_of_the_reward(hindsight):
    pettingzoo = pytest.importorskip("pettingzoo.test")
    from cache_gym.envs.bipartite.parallel import parallel_env

    arguments = NETWORK | COSTS | {"shortlist": 8, "hindsight": hindsight}
    pettingzoo.parallel_api_test(parallel_env(**arguments), 700)
    pettingzoo.parallel_seed_test(lambda: parallel_env(**arguments))
    env = parallel_env(**arguments)
    lists, _ = env.reset(seed=0)
    for rows, reward, *_ in play(make(hindsight=hindsight), 200)[1:]:
        lists, rewards, *_ = env.step({agent: -column(own, "age") for agent, own in lists.items()})
        np.testing.assert_equal((list(lists.values()), env.state()), (list(rows), rows))
        assert sum(rewards.values()) == pytest.approx(reward)


def test_both_render_modes_show_the_lists():
    text, image = make(render_mode="ansi"), make(render_mode="rgb_array")
    text.reset(seed=0)
    image.reset(seed=0)
    assert text.render().count("missed") == (column(text.games.observations, "missed") > 0).sum() > 0
    assert len(np.unique(image.render())) > 10


@pytest.mark.parametrize(
    ("policy", "network", "arguments"),
    [
        (
            PerFilePolicy,
            {"gives_worth": True, "by_home_share": True},
            {"prefetch_cost": 0.01, "switch_cost": 0},
        ),
        (PerFilePolicy, {}, {"requests_per_step": [2, 5]}),
        (PerFilePolicy, {}, {"split": "turns", "action": "binary", "flat_actions": True}),
        (PerFilePolicy, {"activation_fn": torch.nn.GELU}, {"reward": "elastic"}),
        ("MlpPolicy", {}, {"split": "turns"}),
    ],
)
def test_replay_of_a_model_equals_stepping(policy, network, arguments, tmp_path):
    env = make(**arguments)
    model = PPO(policy, env, seed=3, policy_kwargs={"ortho_init": False} | network)
    save_model(model, tmp_path / "agent.zip")
    (rows, info), truncated = env.reset(seed=2), False
    while not truncated:
        rows, _, _, truncated, info = env.step(model.predict(rows, deterministic=True)[0])
    conditions = {name: value for name, value in arguments.items() if name not in ("action", "flat_actions")}
    result = replay_network(
        SavedModel(tmp_path / "agent.zip"), **NETWORK | COSTS | conditions, seed=2, checkpoints=1
    )
    names = ("hits", "fetches", "prefetches")
    assert [getattr(result, name) for name in names] == pytest.approx([info[name] for name in names], abs=1)
    assert result.first_hits == 0


def test_as_policy_scores_any_agent():
    agent = as_policy(
        lambda rows: -column(rows, "age"), functools.partial(gym.make, "BipartiteCache-v0", shortlist=20)
    )
    all_see_all = NETWORK | {"topology": "complete:users=5,caches=3"}
    ours, lru = (replay_network(policy, **all_see_all, checkpoints=1) for policy in (agent, "lru"))
    assert (ours.hits, ours.fetches) == (lru.hits, lru.fetches)


def test_a_briefly_trained_agent_beats_caches_that_do_not_cooperate_also_on_another_topology(cli, tmp_path):
    trace = load_trace("zipf:n_files=1000,length=20000")
    trace.save(tmp_path / "log.parquet")
    words = ("--topology", "complete:users=3,caches=3", "-c", 20, "--shortlist", 16, "--prefetch-cost", 1)
    rows = json.loads(cli("train", "network", "log.parquet", *words, "--steps", 40_000, "--json").out)
    nets = {row["policy"]: row["net_hit_ratio"] for row in rows}
    assert {(row["trained_on"], row["reward"]) for row in rows} == {(14_000, "inelastic")}
    assert nets["model:path=network-agent.zip"] > nets["learned-decay"] + 0.05
    other = (trace, "random:users=30,caches=12,users_per_cache=10", 10, "inelastic")
    ours, theirs = (
        replay_network(
            policy, *other, split="arrivals", checkpoints=1, time_limit=0.1, prefetch_cost=1
        ).net_hit_ratio
        for policy in ("model:path=network-agent.zip", "s3-fifo")
    )
    assert ours > theirs + 0.03


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--split", "arrivals"), "--shortlist 16"),
        (("--shortlist", 8, "--split", "blocks"), "log of all users"),
        (("--shortlist", 8, "-c", "5,5,5,5"), "one capacity"),
    ],
)
def test_the_trainer_refuses_what_does_not_apply(cli, words, cause):
    assert cause in cli("train", "network", "zipf", *words).err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"action": "fractional"}, "fractional"),
        ({"checkpoints": 5}, "no regret"),
        ({"capacity": []}, "empty"),
        ({"episode_length": 601}, "600 slots"),
        ({"shortlist": None, "hindsight": True}, "applies to a shortlist"),
    ],
)
def test_the_environment_refuses_what_does_not_apply(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        make(**arguments)
