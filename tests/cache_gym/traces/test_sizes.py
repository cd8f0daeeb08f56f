"""Sizes travel with a trace, and capacities are written in bytes."""

import numpy as np
import pytest

from cache_gym import Trace, load_results, load_trace, replay, replay_network, sweep
from cache_gym.traces.load import load_traces

TRACE = Trace.from_keys([5, 7, 5, 9, 7, 5], sizes=[0, 70, 50, 0, 71, 51])


def size_by_key(trace):
    return dict(zip(trace.keys.tolist(), trace.sizes.tolist(), strict=True))


def test_sizes_follow_their_keys(tmp_path):
    assert size_by_key(TRACE) == size_by_key(TRACE[1:3]) == {"5": 50, "7": 70, "9": 1}
    assert (
        size_by_key(load_trace(TRACE, top=2)) == size_by_key(load_trace(TRACE, limit=2)) == {"5": 50, "7": 70}
    )
    for name in ("t.parquet", "t.oracleGeneral"):
        TRACE.save(tmp_path / name)
        assert size_by_key(load_trace(tmp_path / name)) == size_by_key(TRACE)
    shared = load_traces([TRACE, Trace.from_keys([3, 5], sizes=[30, 1])])
    assert size_by_key(shared[1]) == size_by_key(TRACE) | {"3": 30}
    with pytest.raises(ValueError, match="4 GiB"):
        Trace([0], sizes=[2**32]).save(tmp_path / "large.oracleGeneral")


@pytest.mark.parametrize("sizes", [[1], [1, -1], [1, 1.5], [1, np.nan], ["1", "2"], [[1, 2]]])
def test_bad_sizes_are_refused(sizes):
    with pytest.raises(ValueError, match="size"):
        Trace([0, 1], sizes=sizes)


def test_a_generator_draws_sizes_and_keeps_its_requests():
    sized = load_trace("zipf:n_files=5000,size=1000,size_spread=0.5", seed=3)
    assert np.array_equal(sized.requests, load_trace("zipf:n_files=5000", seed=3).requests)
    assert (np.median(sized.sizes), np.log(sized.sizes).std()) == pytest.approx((1000, 0.5), rel=0.05)


@pytest.mark.parametrize(
    ("written", "count"),
    [("500B", 500), ("100MB", 10**8), ("1GiB", 2**30), ("1.5 kb", 1500), ("10%B", 12), ("0.1%B", 1)],
)
def test_a_capacity_in_bytes(written, count):
    result = replay("lru", TRACE, written)
    assert (result.capacity, result.in_bytes) == (count, True)


@pytest.mark.parametrize("written", ["0B", "-1MB", "MB", "101%B", "1XB", "0.5B", "1e30B"])
def test_a_bad_capacity_in_bytes_is_refused(written):
    with pytest.raises(ValueError, match="Write a capacity in bytes like"):
        replay("lru", TRACE, written)


def test_a_network_refuses_bytes():
    with pytest.raises(ValueError, match="networks"):
        replay_network("lru", [TRACE], [[0]], "100B")


def test_a_sweep_never_reuses_a_run_for_other_sizes_and_reports_bytes(tmp_path):
    def rows(sizes, report):
        study = {
            "traces": [Trace([0, 1, 0, 1], sizes=sizes)],
            "policies": ["lru"],
            "capacities": [2, "2B", "9B"],
        }
        sweep(study | {"seeds": [0]}, tmp_path, jobs=1, report=report)
        return load_results(tmp_path).table.select("capacity", "in_bytes", "hits", "origin_bytes").rows()

    assert rows([1, 1], False) == [(2, False, 2, 2), (2, True, 2, 2), (9, True, 2, 2)]
    assert rows([1, 2], True) == [(2, False, 2, 3), (2, True, 0, 6), (9, True, 2, 3)]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in (
        "<th>Byte hit ratio",
        "<th>Bytes from the origin",
        "Byte hit ratio against capacity (bytes)",
    ):
        assert words in page
