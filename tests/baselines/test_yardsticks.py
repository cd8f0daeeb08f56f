"""Results on public traces, against those of independent programs."""

import csv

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
