"""Results on public traces, against those of independent programs."""

import csv
import sys

import numpy as np
import pytest

from cache_gym import load_trace, replay


@pytest.fixture(scope="module", params=range(12))
def yardstick(request, shared):
    with (shared / "traces/yardsticks.csv").open() as file:
        row = list(csv.DictReader(file))[request.param]
    limit = int(row["limit"]) if row["limit"] else None
    trace = load_trace(shared / "traces" / row["trace"], format=row["format"] or None, limit=limit)

    def ratio(policy, seeds=1):
        return np.mean([replay(policy, trace, row["capacity"], seed).hit_ratio for seed in range(seeds)])

    return row, trace, ratio


def test_exact_results_are_equal(yardstick):
    row, trace, _ = yardstick
    assert (len(trace), trace.n_files) == (int(row["requests"]), int(row["files"]))
    for policy in ("best-static", "lru", "fifo", "belady"):
        result = replay(policy, trace, row["capacity"])
        assert result.hits == int(row[f"{policy.replace('-', '_')}_hits"])
        assert result.best_static_hits == int(row["best_static_hits"])


def test_ftpl_is_within_two_deviations(yardstick):
    row, _, ratio = yardstick
    assert ratio("ftpl", seeds=10) == pytest.approx(float(row["ftpl"]), abs=2 * float(row["ftpl_sd"]))


def test_production_policies_need_no_library(yardstick, monkeypatch):
    monkeypatch.setitem(sys.modules, "libcachesim", None)
    row, _, ratio = yardstick
    for policy in ("arc", "sieve", "s3-fifo"):
        expected = row[policy.replace("-", "")]
        assert ratio(policy) == pytest.approx(float(expected), abs=5.1e-5) if expected else ratio(policy) < 1


def test_free_prefetching_beats_an_infinite_real_cache(shared):
    trace = load_trace(shared / "traces/adaptsize.trace.xz")
    infinite = 1 - trace.n_files / len(trace)
    assert (replay("lfu", trace, "50%").hit_ratio, infinite) == pytest.approx((0.521, 0.450), abs=5e-4)
    assert replay("lfu", trace, "50%", prefetch=False).hit_ratio <= infinite


def test_madow_rounding_churns_and_ogb_does_not(shared):
    trace = load_trace(shared / "traces/multi2.trace.gz")
    with pytest.warns(UserWarning, match="very many fetches"):
        rounded = replay("oga:whole_files=true", trace, 600)
    coded, whole = replay("oga", trace, 600), replay("ogb", trace, 600)
    assert (rounded.fetches / len(trace), coded.fetches / len(trace)) == pytest.approx((99.9, 0.13), rel=0.04)
    assert whole.fetches < 1.5 * coded.fetches
    assert whole.hit_ratio == pytest.approx(coded.hit_ratio, abs=0.02)
