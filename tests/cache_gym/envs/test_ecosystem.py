"""What users of Gymnasium, Stable-Baselines3, Minari and torch do without thinking."""

import itertools
import pickle

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.vector import AutoresetMode
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

from agents import PerFilePolicy, SavedModel, save_model
from baselines import as_agent
from cache_gym import Problem, load_trace, make_policy, replay, replay_network
from cache_gym.wrappers import NeighbourFeatures, PerFileFeatures, ScaledCounts, VectorPerFileFeatures
from tests.cache_gym.envs.test_every_env import IDS, play
from tests.test_promises import FIXTURES

UNEVEN = {"trace": "zipf:n_files=9,length=12", "capacity": 3, "requests_per_step": [2, 3]}
NETWORK = {"traces": ["zipf:n_files=8,length=30"] * 3, "topology": [[0], [0, 1], [1]], "capacity": 2}


@pytest.mark.parametrize("name", IDS)
def test_sb3s_make_vec_env_steps_and_renders(name):
    envs = make_vec_env(name, 2, seed=0)
    envs.reset()
    before = envs.get_images()[0]
    for _ in range(5):
        envs.step(np.array([envs.action_space.sample() for _ in range(2)]))
    after = envs.get_images()[0]
    assert (after.dtype, after.shape, after.shape[2]) == (np.uint8, before.shape, 3)
    assert (after != before).any()


@pytest.mark.parametrize("name", IDS)
def test_every_environment_takes_reader_options(name, tmp_path):
    (log := tmp_path / "log.txt").write_text("".join(f"/{i % 7}\n/rare{i}\n" for i in range(400)))
    given = {"traces": log, "split": "same"} if name.startswith("Bipartite") else {"trace": log}
    env = gym.make(name, top=7, capacity=7, **given)
    env.reset(seed=0)
    truncated = False
    while not truncated:
        *_, truncated, info = env.step(env.action_space.sample())
    assert info.get("served") == 400 or env.unwrapped.served == 400


class Repeat(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


@pytest.mark.parametrize(
    ("name", "features"), [("Cache-v0", PerFileFeatures), ("BipartiteCache-v0", NeighbourFeatures)]
)
@pytest.mark.parametrize("other", [gym.wrappers.Autoreset, Repeat])
def test_features_are_the_same_outside_and_inside_a_wrapper_that_resets_or_repeats(name, features, other):
    runs = []
    for outer, inner in itertools.permutations([features, other]):
        env = outer(inner(gym.make(name, episode_length=40 if other is Repeat else 6)))
        env.reset(seed=0)
        runs.append(np.array([step[0] for step in play(env, 20)]))
    np.testing.assert_allclose(*runs, rtol=1e-6)


def through_resets(envs):
    envs.action_space.seed(0)
    steps = [envs.reset(seed=3), envs.step(envs.action_space.sample())]
    steps.append(envs.reset(options={"reset_mask": np.array([False, True, False])}))
    for _ in range(16):
        steps.append(envs.step(envs.action_space.sample()))
        if envs.metadata["autoreset_mode"] is AutoresetMode.DISABLED and steps[-1][3].any():
            steps.append(envs.reset(options={"reset_mask": steps[-1][3]}))
    for *_, infos in steps:
        if "final_obs" in infos:
            infos["final_obs"] = list(infos["final_obs"])
    return steps


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("features", [False, True])
@pytest.mark.parametrize(
    "arguments", [UNEVEN | {"fixed_info": True}, {"episode_length": 5, "dtype": "float32", "switch_cost": 1}]
)
def test_the_native_vector_equals_the_sync_one_in_every_autoreset_mode(mode, features, arguments):
    native = gym.make_vec("Cache-v0", 3, autoreset_mode=mode, **arguments)
    native = VectorPerFileFeatures(native) if features else native
    sync = gym.make_vec(
        "Cache-v0", 3, "sync", {"autoreset_mode": mode}, [PerFileFeatures] * features, **arguments
    )
    assert native.observation_space == sync.observation_space
    ours = through_resets(native)
    np.testing.assert_equal(ours, through_resets(sync))
    assert ours[-1][0].dtype == native.observation_space.dtype


@pytest.mark.parametrize("name", IDS)
def test_separate_copies_say_where_the_autoreset_mode_goes(name):
    with pytest.raises(ValueError, match="vector_kwargs"):
        gym.make_vec(name, 2, "sync", autoreset_mode=AutoresetMode.SAME_STEP)
    envs = gym.make_vec(name, 2, "sync", {"autoreset_mode": AutoresetMode.SAME_STEP})
    assert envs.autoreset_mode is AutoresetMode.SAME_STEP


def test_a_wrapper_of_the_wrong_form_names_the_right_one():
    with pytest.raises(ValueError, match="VectorPerFileFeatures"):
        PerFileFeatures(gym.make_vec("Cache-v0", 2))
    with pytest.raises(ValueError, match="wrappers="):
        VectorPerFileFeatures(gym.make_vec("BipartiteCache-v0", 2))


def test_fixed_info_pads_the_requests():
    env = gym.make(
        "Cache-v0", trace=[4, 5, 6, 7, 8, 0], capacity=2, requests_per_step=[2, 3], fixed_info=True
    )
    infos = [env.reset()[1], *(step[4] for step in play(env, 3))]
    assert [info["requests"].tolist() for info in infos] == [[-1, -1, -1], [4, 5, -1], [6, 7, 8], [0, -1, -1]]


def test_fixed_info_changes_no_figure_of_a_network():
    runs = []
    for fixed in (False, True):
        env = gym.make(
            "BipartiteCache-v0",
            reward="inelastic",
            requests_per_step=[1, 4],
            checkpoints=2,
            fixed_info=fixed,
            **NETWORK,
        )
        env.reset(seed=0)
        runs.append([step[4].get("regret", np.nan) for step in play(env, 12)])
    np.testing.assert_equal(*runs)
    assert np.isfinite(runs[0]).sum() == 2


def test_the_parallel_form_takes_the_same_options():
    pytest.importorskip("pettingzoo")
    from cache_gym.envs.bipartite.parallel import parallel_env

    runs = []
    for options in ({}, {"fixed_info": True, "flat_actions": True, "dtype": "float32"}):
        env = parallel_env(requests_per_step=[1, 3], **NETWORK, **options)
        observations, infos = env.reset(seed=0)
        runs.append([env.step(dict.fromkeys(env.agents, np.arange(8.0)))[:2] for _ in range(6)])
    np.testing.assert_equal(*runs)
    assert (observations["cache_0"].dtype, infos["cache_0"]["requests"].shape) == (np.float32, (3, 2))


@pytest.mark.filterwarnings("ignore:.*is set to None")
@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("Cache-v0", UNEVEN),
        (
            "BipartiteCache-v0",
            NETWORK | {"reward": "inelastic", "checkpoints": 2, "requests_per_step": [2, 3]},
        ),
        ("CacheEviction-v0", {"episode_length": 60}),
        ("CacheDiscount-v0", {"episode_length": 200}),
    ],
)
def test_minari_records_an_episode_and_reads_it_back(name, arguments, tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    recorder = minari.DataCollector(gym.make(name, fixed_info=True, **arguments), record_infos=True)
    recorder.reset(seed=1, options={"minari_autoseed": False})
    while not recorder.step(recorder.action_space.sample())[3]:
        pass
    recorder.create_dataset("cache/random-v0")

    dataset = minari.load_dataset("cache/random-v0")
    env = dataset.recover_environment()
    episode = dataset[0]
    steps = [env.reset(seed=1), *map(env.step, episode.actions)]
    assert steps[-1][3]
    np.testing.assert_equal(episode.observations, [step[0] for step in steps])
    np.testing.assert_equal(episode.infos, {key: [step[-1][key] for step in steps] for key in steps[-1][-1]})


@pytest.mark.parametrize(
    ("network", "wrapper"), [(PerFilePolicy, PerFileFeatures), ("MlpPolicy", gym.Wrapper)]
)
def test_flat_binary_actions_train_and_replay_as_they_step(network, wrapper, tmp_path):
    env = wrapper(gym.make("BipartiteCache-v0", action="binary", flat_actions=True, **NETWORK))
    assert env.action_space == gym.spaces.MultiBinary(16)
    model = PPO(network, env, n_steps=16, batch_size=16, n_epochs=1, seed=0).learn(16)
    save_model(model, tmp_path / "agent.zip")
    hits = []
    for agent in (model, as_agent("lfu", env)):
        observation, _ = env.reset(seed=2)
        for _ in range(30):
            observation, *_, info = env.step(agent.predict(observation, deterministic=True)[0])
        hits.append(info["hits"])
    policies = (SavedModel(tmp_path / "agent.zip"), "lfu")
    assert hits == [replay_network(policy, seed=2, **NETWORK).hits for policy in policies]


@pytest.mark.parametrize("name", ["Cache-v0", "BipartiteCache-v0"])
def test_a_model_loads_on_another_episode_length_but_not_another_catalogue(name, tmp_path):
    model = PPO("MlpPolicy", gym.make(name, episode_length=50), n_steps=8, batch_size=8, n_epochs=1)
    model.save(tmp_path / "new")
    model.observation_space = gym.spaces.Box(0, 50, model.observation_space.shape, np.float64)
    model.save(tmp_path / "plain")
    for saved in ("new", "plain"):
        loaded = PPO.load(tmp_path / saved, gym.make(name, episode_length=900))
        assert loaded.learn(8).num_timesteps == 8
    assert gym.make(name, episode_length=900).observation_space.high.max() == 900
    with pytest.raises(ValueError, match="spaces do not match"):
        PPO.load(tmp_path / "new", gym.make(name, top=20))


@pytest.mark.parametrize("name", ["Cache-v0", "BipartiteCache-v0"])
def test_float32_counts_go_into_a_plain_network(name):
    env = gym.make(name, dtype=np.float32)
    env.reset(seed=0)
    counts = play(env, 5)[-1][0]
    assert counts in env.observation_space
    assert torch.nn.Linear(100, 1)(torch.from_numpy(counts)).dtype == torch.float32
    with pytest.raises(ValueError, match="dtype must be"):
        gym.make(name, dtype="int8")


@pytest.mark.parametrize("spec", ["lru", "lfu", "ftpl", "oftpl", "iawm", "learned-decay"])
def test_counting_with_act_does_not_overflow(spec):
    trace = load_trace("zipf:n_files=300,length=900")
    policy = make_policy(spec)
    policy.reset(Problem(300, 200, len(trace)), 0)
    hits = steps_held = 0
    for file in trace.requests:
        hits += policy.act()[file]
        steps_held += policy.act()
        policy.observe([file])
    held = policy.act()
    assert 127 < hits == replay(spec, trace, 200).hits
    assert steps_held.max() > 127
    assert 127 < sum(held) == held @ held == held.dot(held) == np.inner(held, held) == np.count_nonzero(held)
    total = np.zeros_like(held)
    for _ in range(200):
        total += held
    assert total.max() == sum(np.stack([held] * 200)).max() == 200
    assert all(
        held in gym.make("Cache-v0", trace=trace, action=mode).action_space for mode in ("scores", "binary")
    )


@pytest.fixture(params=["no_grad", "inference_mode", "float64"])
def torch_setting(request):
    def run(function):
        if request.param != "float64":
            with getattr(torch, request.param)():
                return function(), torch.is_grad_enabled() is False
        torch.set_default_dtype(torch.float64)
        try:
            return function(), torch.get_default_dtype() is torch.float64
        finally:
            torch.set_default_dtype(torch.float32)

    return run


@pytest.mark.parametrize(
    ("spec", "length"),
    [
        ("learned-ftpl", 4200),
        ("learned-ftpl:prior=none", 2100),
        ("oftpl:forecaster=[tcn:epochs=1,filters=4]", 200),
        (f"model:path={FIXTURES / 'model-v1.zip'}", 50),
    ],
    ids=["prior", "cold", "tcn", "model"],
)
def test_torchs_global_settings_change_no_result_and_are_kept(spec, length, torch_setting):
    def run():
        result = replay(spec, f"drift:length={length}")
        return result.hits, result.fetches

    assert torch_setting(run) == (run(), True)


@pytest.mark.parametrize("name", IDS)
def test_a_misspelt_argument_gets_the_environments_own_as_a_hint(name):
    with pytest.raises(ValueError, match="Did you mean 'capacity'"):
        gym.make(name, capasity=3)


def test_spaces_tell_apart_what_a_model_must_not_mix_up():
    env = gym.make("Cache-v0")
    assert type(pickle.loads(pickle.dumps(env.observation_space))).__name__ == "Box"
    assert (
        PerFileFeatures(env, [1, 2]).observation_space == PerFileFeatures(env, (1.0, 2.0)).observation_space
    )
    assert PerFileFeatures(env, [1, 2]).observation_space != PerFileFeatures(env, [2, 1]).observation_space
    with pytest.raises(ValueError, match="no counts"):
        ScaledCounts(gym.make("CacheDiscount-v0"))
    with pytest.raises(ValueError, match="as_policy"):
        SavedModel(PPO("MlpPolicy", gym.wrappers.FrameStackObservation(env, 2)).policy)
