"""The default learner of `learned-ftpl`."""

import subprocess
import sys

import numpy as np
import pytest
import torch

from agents import LearnedFTPL
from agents.discount.gradient import COLD_STEP, GradientFTPL
from agents.discount.learner import Learner
from agents.discount.prior import load_prior, save_prior
from agents.models.archives import SHIPPED
from cache_gym import DiscountEnv, load_trace, replay
from cache_gym.core.features.windows import PLACES

TRACE = load_trace("regimes:period=3000,length=9600")
ACTIONS = torch.tensor([*([place, -1] for place in PLACES), [1, 1]], dtype=torch.float64)


def twin_weights(actor, step):
    """The manual's learner, stepping the environment, with its gradient from autograd."""
    env = DiscountEnv(TRACE, 50)
    observation, _ = env.reset(seed=4)
    weights = torch.zeros(12, dtype=torch.float64)
    slopes = torch.zeros(8, 12, dtype=torch.float64)
    squares = [0.0, 0.0]
    for window in range(1, len(TRACE) // 32 + 1):
        leads = torch.tensor(observation[:40].reshape(4, 10)[:, :8].T, dtype=torch.float64)
        start = torch.zeros(8, dtype=torch.float64)
        offset = 0
        if actor is not None:
            proposal = torch.tensor(actor.choose(observation, 0), dtype=torch.float64).clamp(-1, 1)
            start = -((ACTIONS[:, 0] - proposal[0]) ** 2) / (2 * 0.17**2) - 2 * torch.eye(8)[7]
            offset = proposal - start.softmax(0) @ ACTIONS

        def policy(weights, start=start, leads=leads):
            return (start + leads @ weights[:4] + weights[4:]).softmax(0)

        slopes += (torch.autograd.functional.jacobian(policy, weights) - slopes) / min(window, 10)
        observation, _, _, _, info = env.step((policy(weights) @ ACTIONS + offset).numpy())
        gradient = torch.tensor(info["shadow_rewards"]) @ slopes
        length = step / np.sqrt(1 + window / 10)
        for group, part in enumerate([slice(0, 4), slice(4, 12)]):
            squares[group] += (float(gradient[part].square().sum()) - squares[group]) / min(window, 100)
            weights[part] *= 1 - 0.001 * length
            weights[part] += length * gradient[part] / (np.sqrt(squares[group]) + 1e-9)
    return weights.numpy(), info["hits"]


def test_from_cold_it_equals_its_twin():
    policy = GradientFTPL({}, COLD_STEP)
    hits = replay(policy, TRACE, 50, seed=4).hits
    weights, twin_hits = twin_weights(None, 0.3)
    assert policy.learning.weights == pytest.approx(weights, abs=1e-6)
    assert hits == twin_hits


def test_with_a_prior_it_equals_its_twin_on_sb3s_own_network():
    policy = GradientFTPL(load_prior(SHIPPED), 0.03)
    hits = replay(policy, TRACE, 50, seed=4).hits
    weights, twin_hits = twin_weights(Learner(SHIPPED, online=False), 0.03)
    assert policy.learning.weights == pytest.approx(weights, abs=1e-3)  # torch works in float32
    assert hits == pytest.approx(twin_hits, abs=5)


def test_the_hits_are_learnings_doing():
    trace = load_trace("regimes:period=10000,length=40000")
    learning, frozen, negated = (
        replay(GradientFTPL({}, step), trace, 50).hit_ratio for step in (COLD_STEP, 0, -COLD_STEP)
    )
    assert learning > frozen + 0.1
    assert learning > negated + 0.1


@pytest.mark.parametrize("prior", [None, SHIPPED])
def test_a_saved_prior_goes_on_from_what_was_learned(prior, tmp_path):
    policy = LearnedFTPL(prior)
    replay(policy, TRACE, 50)
    policy.save_prior(tmp_path / "own.npz")
    assert np.load(tmp_path / "own.npz")["format_version"] == 2
    frozen = LearnedFTPL(tmp_path / "own.npz", online=False)
    assert replay(frozen, TRACE, 50).hits != replay(LearnedFTPL(prior, online=False), TRACE, 50).hits
    frozen.save_prior(tmp_path / "again.npz")
    np.testing.assert_equal(load_prior(tmp_path / "again.npz"), load_prior(tmp_path / "own.npz"))
    with pytest.raises(ValueError, match="learner=ppo cannot use it"):
        LearnedFTPL(tmp_path / "own.npz", learner="ppo")


def test_a_version_1_prior_selects_ppo_unless_told_otherwise(tmp_path):
    save_prior(load_prior(SHIPPED), tmp_path / "old.npz")
    assert np.load(tmp_path / "old.npz")["format_version"] == 1
    assert isinstance(LearnedFTPL(tmp_path / "old.npz").controller, Learner)
    told = LearnedFTPL(tmp_path / "old.npz", learner="gradient")
    assert replay(told, TRACE, 50).hits == replay("learned-ftpl", TRACE, 50).hits


def test_weights_of_the_wrong_shape_are_refused(tmp_path):
    save_prior({"weights": np.zeros(11)}, tmp_path / "short.npz")
    with pytest.raises(ValueError, match=r"short\.npz is damaged"):
        LearnedFTPL(tmp_path / "short.npz")


def test_it_imports_no_torch():
    program = (
        "import sys, cache_gym\n"
        "for spec in ('learned-ftpl', 'learned-ftpl:prior=none'): cache_gym.replay(spec)\n"
        "sys.exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
