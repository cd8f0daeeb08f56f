"""Regret against the papers' bounds. `benchmarks/guarantees.py` runs the longer horizons."""

import numpy as np
import pytest

from cache_gym import load_trace, replay
from cache_gym.evaluation import bounds

HARD = ["round-robin:n_files=10", "changing-oscillator:n_files=10", "adversary:capacity=5"]
DYADIC = "dyadic:n_files=10"


def mean(measure, policy, trace, length, capacity=5, seeds=8, **setting):
    results = [replay(policy, f"{trace},length={length}", capacity, seed, **setting) for seed in range(seeds)]
    return np.mean([getattr(result, measure) for result in results])


@pytest.mark.parametrize("trace", HARD)
@pytest.mark.parametrize("policy", ["ftpl", "ftpl-anytime", "w-ftpl", "iawm", "oga", "oftrl", "oftpl"])
@pytest.mark.parametrize("period", [1, 10])
def test_mean_regret_stays_under_the_bound(policy, trace, period):
    regret = mean("regret", policy, trace, 3000, requests_per_step=period)
    assert regret <= mean("bound", policy, trace, 3000, seeds=2, requests_per_step=period) < 3000


@pytest.mark.parametrize("policy", ["ftpl", "ftpl-anytime", "w-ftpl", "oga"])
def test_bounds_hold_with_a_switching_cost(policy):
    setting = policy, HARD[0], 3000
    assert mean("regret", *setting, seeds=200, switch_cost=20) <= mean(
        "bound", *setting, seeds=1, switch_cost=20
    )


@pytest.mark.parametrize(
    "policy", ["ftpl:discount=0.9", "ftpl:noise=0", "lru", "iawm:experts=lru,guard=false"]
)
def test_no_bound_is_claimed_where_there_is_none(policy):
    assert replay(policy).bound is None


@pytest.mark.parametrize("policy", ["lru", "fifo", "lfu"])
def test_classic_policies_have_linear_regret_on_round_robin(policy):
    short, long = (mean("regret", policy, "round-robin:n_files=2", n, 1, seeds=1) for n in (1000, 10_000))
    assert long == pytest.approx(10 * short, rel=0.01)
    assert long > 4000


def test_the_adversary_forces_the_lower_bound():
    assert mean("regret", "ftpl", "adversary:capacity=5", 10_000, seeds=60) > 0.9 * bounds.lower_bound(
        5, 10_000
    )


@pytest.mark.parametrize("policy", ["oftrl", "oftpl"])
def test_regret_falls_as_the_oracle_improves_and_ends_at_or_below_zero(policy):
    regrets = [
        mean("regret", f"{policy}:forecaster=oracle:accuracy={accuracy}", "zipf:n_files=50", 2000)
        for accuracy in (0, 0.5, 0.75, 1)
    ]
    assert regrets == sorted(regrets, reverse=True)
    assert regrets[-1] <= 0


def test_on_independent_requests_only_the_anytime_rate_has_bounded_regret():
    fixed, anytime = (
        [mean("iid_regret", policy, DYADIC, length, 4, seeds=40) for length in (2000, 50_000)]
        for policy in ("ftpl", "ftpl-anytime")
    )
    assert fixed[1] > 3 * fixed[0]
    assert anytime[1] < 1.3 * anytime[0]
    gap = bounds.popularity_gap(load_trace(DYADIC).popularity, 4)
    assert anytime[1] < bounds.anytime_ftpl_iid_bound(10, 4, gap, bounds.anytime_alpha(10, 4))


def test_waiting_slows_the_growth_of_regret_with_the_switching_cost():
    anytime, waiting = (
        np.diff(
            [mean("iid_regret", policy, DYADIC, 2000, 4, seeds=40, switch_cost=cost) for cost in (10, 1000)]
        )
        for policy in ("ftpl-anytime", "w-ftpl")
    )
    assert waiting < 0.75 * anytime


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (bounds.ftpl_bound(100, 10, 10_000), 1.5023 * np.log(100) ** 0.25 * np.sqrt(1e5)),
        (bounds.oga_bound(10, 500), 100),
        (bounds.oftrl_bound(4, 25), 20),
        (bounds.iawm_bound(2, 100), 23.561),
        (bounds.lower_bound(2, 100, period=np.pi), 10),
        (bounds.restricted_lower_bound(1, [1] * 400), 1.2),
        (bounds.lfu_iid_bound(10, 4, 1 / 32), 3072),
        (bounds.ftpl_iid_lower_bound(1), np.exp(-4) / 4),
        (bounds.anytime_ftpl_iid_bound(2, 1, 0.5, 0.5, 1), 2 * 32 * np.log(8) + 3 * 32),
        (bounds.w_ftpl_iid_bound(2, 0.5, 0.5, 1, 32), 32 * np.log(4) + 64 + 16 * 64 / np.e),
        (bounds.restricted_ftpl_iid_bound(2, 0.5, 0.5, 100), 165),
        (bounds.restricted_iid_lower_bound([4, 8], 0.1, 0.2), 0.2 + 0.2 / np.e),
    ],
)
def test_bounds_match_values_worked_from_the_papers(value, expected):
    assert value == pytest.approx(expected, rel=1e-4)
