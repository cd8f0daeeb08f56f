"""The network, its gradient, the index and the store, each against an independent statement of it."""

import numpy as np
import pytest
import torch

from agents.decay import learning, lessons, network, worth
from agents.decay.network import FIRST_OUTPUT, HIDDEN_BIAS, N_BINS, OUTPUT_BIAS, POINTERS, Network
from agents.decay.offline import lessons_of
from agents.decay.prior import load_prior
from cache_gym import load_trace, make_policy, replay
from cache_gym.core.jit.compiled import kernel

EDGES = 2.0 ** (np.arange(25) / 2) - 1


@kernel
def step(net, work, rate):
    learning.take_step(net, work, rate)


@kernel
def indices_of(hazards, indices, scratch):
    worth.write_indices(hazards, indices, scratch)


def loss_in_torch(weights, features, gaps, ages):
    hidden = torch.relu(features @ weights[:HIDDEN_BIAS] + weights[HIDDEN_BIAS])
    outputs = hidden @ weights[FIRST_OUTPUT:OUTPUT_BIAS].T + weights[OUTPUT_BIAS, :32]
    logits = outputs[:, :N_BINS]
    for i, pointer in enumerate(POINTERS):
        lead = 4 * (N_BINS * features[:, [pointer]] - torch.arange(N_BINS)) + 0.5
        before = (lead - 4).clamp(0, 1)
        logits = (
            logits
            + outputs[:, [24 + 2 * i]] * (lead.clamp(0, 1) - before)
            + outputs[:, [25 + 2 * i]] * before
        )
    starts, ends = torch.tensor(EDGES[:-1]), torch.tensor(EDGES[1:])
    counted = (ages[:, None] >= ends) & (gaps[:, None] > starts)
    losses = torch.nn.functional.binary_cross_entropy_with_logits(
        logits, (gaps[:, None] <= ends).double(), reduction="none"
    )
    return losses[counted].sum()


def test_gradients_and_steps_equal_torchs():
    rng = np.random.default_rng(0)
    syllabus = lessons_of(load_trace("bursts:n_files=400,length=6000"), 50, 96, rng)
    net, work = Network.of(load_prior("shipped").weights), learning.Optimiser.new()
    weights = torch.tensor(net.weights, dtype=torch.float64, requires_grad=True)
    adam = torch.optim.Adam([weights], lr=2e-3, eps=1e-3)
    for rows in rng.permutation(96).reshape(3, 32):
        work.features[:], work.gaps[:], work.ages[:] = (part[rows] for part in syllabus)
        adam.zero_grad()
        loss_in_torch(weights, *(torch.tensor(part[rows]).double() for part in syllabus)).backward()
        adam.step()
        step(net, work, 2e-3)
        assert weights.grad.abs().max() > 0.5
        np.testing.assert_allclose(work.gradient, weights.grad, atol=1e-3)
        np.testing.assert_allclose(net.weights, weights.detach(), atol=1e-4)
    assert np.array_equal(net.by_hidden, net.weights[FIRST_OUTPUT:OUTPUT_BIAS].T)


@pytest.mark.parametrize("seed", range(5))
def test_the_index_is_the_best_ratio_of_hits_to_time_over_all_stopping_ages(seed):
    hazards = (np.random.default_rng(seed).random(32) ** (1 + 3 * seed)).astype(np.float32)
    indices = np.ones(32, np.float32)
    indices_of(hazards, indices, np.zeros(worth.SCRATCH_SHAPE, np.float32))
    for first in range(N_BINS):
        own = hazards[first:N_BINS].astype(float)
        waiting = np.append(1, np.cumprod(1 - own)[:-1])
        held = waiting * np.diff(EDGES)[first:] * (1 - own / 2)
        assert indices[first] == pytest.approx((np.cumsum(waiting * own) / np.cumsum(held)).max(), rel=1e-4)
    assert indices[N_BINS] == 0


def test_the_store_is_bounded_thins_with_age_and_holds_the_true_gaps():
    trace = load_trace("zipf:n_files=3000,length=120000")
    policy = make_policy("learned-decay:guard=false")
    replay(policy, trace, 30)
    store = policy.learner.state.lessons
    assert len(store.records) == lessons.N_RINGS * lessons.RING_SIZE < len(trace)
    records = store.records[store.records["gap"] > 0]
    by_third = np.bincount(records["time"] // 40_000)
    assert 0 < by_third[0] < by_third[1] < by_third[2]
    for record in records[::97]:
        later = np.flatnonzero(trace.requests[record["time"] + 1 :] == record["file"])
        assert trace[int(record["time"])] == record["file"]
        assert record["gap"] == (later[0] + 1 if len(later) else np.inf)


def test_it_learns_the_true_chance_of_reuse_and_does_not_overcount_it():
    """Among 500 equally likely files, reuse within a requests has chance 1 − (499/500)^a."""
    curves = replay("learned-decay:prior=none", "uniform:n_files=500,length=40000", 50).details["reuse_late"]
    np.testing.assert_allclose(
        curves.series["later, gap above C"], 1 - 0.998 ** np.floor(curves.requests), atol=0.05
    )


def test_untrained_weights_give_every_bin_a_small_hazard():
    weights = network.untrained_weights(np.random.default_rng(0))
    loss = loss_in_torch(
        torch.tensor(weights).double(), torch.full((1, 48), 0.25).double(), *torch.full((2, 1), np.inf)
    )
    assert float(loss) == pytest.approx(-24 * np.log(1 - 0.05), rel=0.1)
