"""The guard keeps its bound whatever the learner does."""

import math

import numpy as np
import pytest

from baselines import LRU
from baselines.guard import Guarded
from benchmarks.saboteur import Saboteur
from benchmarks.violations import search_for_violations
from cache_gym import Trace, load_trace, replay

HARD = {
    "round-robin:n_files=10": 5,
    "oscillator:n_files=50": 5,
    "changing-oscillator:n_files=50": 5,
    "sliding-oscillator:n_files=100": 10,
    "adversary:capacity=10": 10,
    "zipf:n_files=100,alpha=1.1": 10,
}


@pytest.mark.parametrize(("spec", "capacity"), HARD.items())
@pytest.mark.parametrize("period", [1, 5])
def test_regret_stays_under_the_bound(spec, capacity, period):
    trace = load_trace(f"{spec},length=20000")
    for policy in (Guarded(Saboteur()), "learned-decay"):
        results = [replay(policy, trace, capacity, seed, period) for seed in range(3)]
        assert np.mean([result.regret for result in results]) < results[0].bound < len(trace) / 3
        assert results[0].prefetches == 0


def test_the_saboteur_alone_breaks_the_bound():
    trace = "zipf:n_files=100,alpha=1.1,length=20000"
    assert replay(Saboteur, trace, 10).regret > 4 * replay(Guarded(Saboteur()), trace, 10).bound


def test_a_search_over_small_problems_finds_no_violation():
    findings = list(search_for_violations(Guarded(Saboteur()), n_cases=60, n_seeds=8))
    assert len(findings) > 20
    assert max(finding.excess for finding in findings) <= 0


def test_it_leaves_a_failing_learner_and_returns_when_that_does_well():
    """LRU fails on a loop of C + 1 files, and is far better than FTPL where the popular files keep changing."""
    loop, moving = np.arange(3000) % 11, 11 + np.arange(9000) // 30
    trace = Trace(np.concatenate([loop, moving]))
    guarded = replay(Guarded(LRU()), trace, 10)
    assert guarded.details["changes_of_expert"] == 2
    assert guarded.hits > replay("lru", trace, 10).hits


@pytest.mark.parametrize("seed", range(4))
def test_a_learner_that_is_good_and_bad_in_turns_never_costs_more_than_the_allowance(seed):
    phases = [np.arange(900) % 6 if turn % 2 else 6 + turn * 50 + np.arange(150) // 3 for turn in range(30)]
    trace = Trace(np.concatenate(phases))
    guarded, ftpl = (replay(policy, trace, 5, seed, prefetch=False) for policy in (Guarded(LRU()), "ftpl"))
    assert guarded.details["changes_of_expert"] >= 1
    assert all(
        ftpl.curve.hits - guarded.curve.hits <= [math.sqrt(5 * time) + 6 for time in ftpl.curve.requests]
    )


def test_until_it_steps_in_it_changes_nothing():
    assert replay(Guarded(LRU()), "bursts", 100).hits == replay("lru", "bursts", 100).hits
