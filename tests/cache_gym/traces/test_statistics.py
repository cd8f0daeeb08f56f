import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cache_gym import Trace, load_trace
from cache_gym.traces.statistics import drift, fit_zipf, ranked_counts, reuse_histogram


@given(st.lists(st.integers(0, 6), min_size=1, max_size=80))
def test_reuse_distances_are_depths_in_an_lru_stack(requests):
    stack, expected = [], [0] * 7
    for file in requests:
        if file in stack:
            expected[stack.index(file)] += 1
            stack.remove(file)
        stack.insert(0, file)
    assert reuse_histogram(Trace(requests, 7)).tolist() == expected


@pytest.mark.parametrize("n_files", [100, 100_000])
@pytest.mark.parametrize("alpha", [0.6, 0.9, 1.3])
def test_the_fit_recovers_a_zipf_exponent(alpha, n_files):
    trace = load_trace(f"zipf:n_files={n_files},alpha={alpha},length=100000")
    assert fit_zipf(ranked_counts(trace)).exponent == pytest.approx(alpha, abs=0.05)


def test_a_short_trace_has_no_fit_and_no_drift():
    trace = Trace([0, 1, 0, 2])
    assert (fit_zipf(ranked_counts(trace)), drift(trace)) == (None, None)


def test_drift_shows_only_where_popularity_moves():
    def loss(spec):
        measured = drift(load_trace(spec))
        return np.mean(measured.from_previous - measured.from_first)

    assert abs(loss("zipf:n_files=100,length=40000")) < 0.03
    assert loss("drift:n_files=100,lifetime=5000,length=40000") > 0.15
