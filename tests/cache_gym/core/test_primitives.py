import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cache_gym import Trace, replay
from cache_gym.core.projection.dense import madow, project
from cache_gym.core.ranking.top import keep_top
from tests.baselines import listings


@st.composite
def points(draw, values):
    point = np.array(draw(st.lists(values, min_size=1, max_size=30)), float)
    return point, draw(st.integers(1, len(point)))


@settings(max_examples=300)
@given(points(st.floats(-1, 1) | st.integers(-2, 2) | st.floats(-1e300, 1e300)), st.randoms())
def test_the_top_scores_are_kept_with_ties_to_the_cached_then_the_lower(case, random):
    scores, capacity = case
    held = (
        np.isin(np.arange(len(scores)), random.sample(range(len(scores)), random.randint(0, capacity))) * 1.0
    )
    expected = listings.top(scores, capacity, held)
    fetched = np.maximum(expected - held, 0).sum()
    assert keep_top(scores, held, capacity, np.empty(len(scores))) == fetched
    assert held.tolist() == expected.tolist()


@settings(max_examples=300)
@given(points(st.floats(-3, 3) | st.integers(-2, 3) | st.floats(-1e4, 1e4)))
def test_projection_is_the_nearest_feasible_point(case):
    point, capacity = case
    out = np.empty(len(point))
    project(point, capacity, out)
    assert out == pytest.approx(listings.project(point, capacity), abs=1e-9)
    # Nearest means that no vertex of the feasible set makes an acute angle with the residual.
    residual = point - out
    assert np.sort(np.maximum(residual, 0))[-capacity:].sum() <= residual @ out + 1e-7


def test_projection_of_huge_values_is_feasible():
    out = np.empty(4)
    project(np.array([1e300, 1e300, 1e300, -1e300]), 2, out)
    assert out == pytest.approx([2 / 3, 2 / 3, 2 / 3, 0])


def test_madow_sampling_keeps_the_marginals_and_the_capacity():
    shares, draws = np.array([0.2, 1.0, 0.0, 0.55, 0.85, 0.4]), (np.arange(1000) + 0.5) / 1000
    samples = np.empty((len(draws), len(shares)))
    for draw, sample in zip(draws, samples, strict=True):
        madow(shares, 3, draw, sample)
    assert samples.mean(axis=0) == pytest.approx(shares, abs=1e-3)
    assert set(samples.sum(axis=1)) == {3}


@given(st.lists(st.integers(0, 7), min_size=1, max_size=60), st.integers(1, 8))
def test_the_running_best_static_cache_is_the_top_counts_of_each_prefix(requests, capacity):
    curve = replay("lru", Trace(requests, 8), capacity).curve
    expected = [np.sort(np.bincount(requests[:t], minlength=8))[-capacity:].sum() for t in curve.requests]
    assert curve.best_static_hits.tolist() == expected
