"""A model that a replay would score wrongly is refused."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import RescaleAction, RescaleObservation, TransformObservation, TransformReward
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO

from agents import SavedModel, save_model
from cache_gym import replay
from cache_gym.wrappers import PerFileFeatures


def assert_refused(model, tmp_path, cause):
    model.save(tmp_path / "plain.zip")
    for source in (model, tmp_path / "plain.zip"):
        with pytest.raises(ValueError, match=f"({cause}).*as_policy"):
            SavedModel(source)


def test_a_recurrent_model(tmp_path):
    assert_refused(RecurrentPPO("MlpLstmPolicy", gym.make("Cache-v0")), tmp_path, "recurrent")


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: RescaleObservation(env, np.float64(0), np.float64(1)),
        lambda env: RescaleObservation(env, np.float64(0), np.float64(2.5)),
        lambda env: RescaleObservation(PerFileFeatures(env), np.float32(-1), np.float32(1)),
        lambda env: RescaleAction(env, np.float32(0), np.float32(2)),
    ],
)
def test_a_model_whose_spaces_are_not_ours(wrap, tmp_path):
    assert_refused(PPO("MlpPolicy", wrap(gym.make("Cache-v0"))), tmp_path, "Rescale|not the spaces")


def test_save_model_records_a_wrapper_that_the_spaces_do_not_show(tmp_path):
    env = gym.make("Cache-v0")
    save_model(
        PPO("MlpPolicy", TransformObservation(env, np.sqrt, env.observation_space)), tmp_path / "m.zip"
    )
    with pytest.raises(ValueError, match="behind TransformObservation"):
        SavedModel(tmp_path / "m.zip")


def test_a_wrapper_of_rewards_is_no_obstacle(tmp_path):
    save_model(PPO("MlpPolicy", TransformReward(gym.make("Cache-v0"), abs)), tmp_path / "m.zip")
    assert replay(SavedModel(tmp_path / "m.zip"), "drift:length=50").requests == 50
