"""The request features, against a twin that works each out from the whole history."""

import math

import numpy as np
import pytest

from cache_gym import load_trace
from cache_gym.core import features
from cache_gym.core.features.requests import FEATURE_NAMES, N_FEATURES, Past
from cache_gym.core.jit.compiled import kernel
from cache_gym.core.jit.simd import exp2, load, log2, store


@kernel
def describe_all(past, requests, out):
    for time in range(len(requests)):
        features.describe(past, np.uint32(requests[time]), out[time])


def trailing(flags):
    """How many of the last flags are true."""
    return next((count for count, flag in enumerate(reversed(flags)) if not flag), len(flags))


def running_mean(values, span):
    mean = 0.0
    for count, value in enumerate(values, start=1):
        mean += (value - mean) / min(count, span)
    return mean


def twin(requests, capacity):
    """A dict of features for each request."""
    unit = max(capacity / 16, 2.5)

    def as_time(requests):
        return min(2, math.log2(1 + requests / unit) / 12)

    def last(values, back=1):
        return values[-back] if len(values) >= back else 0

    times_of, gaps, in_sequence, rows = {}, [], [], []
    for now, file in enumerate(requests):
        times = times_of.setdefault(file, [])
        earlier = list(times)
        times.append(now)
        gap = now - earlier[-1] if earlier else 0
        in_sequence.append(gap > 0 and abs(gap - last(gaps)) <= 0.03 * gap)
        gaps.append(gap)
        own_gaps = [gaps[time] for time in times[1:]]
        starts = [time for time in times if gaps[time] == 0 or gaps[time] >= 8 * unit]
        lengths = np.diff([times.index(start) for start in starts], append=len(times))
        opens = starts[-1] == now
        counts = {
            f"count_{life:g}C": sum(0.5 ** ((now - time) / (16 * unit * life)) for time in earlier)
            for life in (0.25, 1, 4, 16, 64, 256)
        } | {
            "count": len(earlier),
            "bursts": len(starts) - opens,
            "requests_in_burst": lengths[-1] - 1,
            "requests_in_last_burst": last(lengths, 2),
            "new_run": trailing([one == 0 for one in gaps]),
            "old_run": trailing([one > 0 for one in gaps]),
            "sequence_run": trailing(in_sequence),
            "previous_count": requests[: now - 1].count(requests[now - 1]) if now else 0,
            "sequence_run_before": trailing(in_sequence[: earlier[-1] + 1]) if earlier else 0,
            "new_run_at_birth": trailing([one == 0 for one in gaps[: times[0] + 1]]),
        }
        burst_gaps = [gaps[start] for start in starts]
        spans = {
            "gap": gap,
            "gap_2": last(own_gaps, 2),
            "gap_3": last(own_gaps, 3),
            "gap_between_bursts": burst_gaps[-1],
            "burst_age": now - starts[-1],
            "lifetime": now - times[0],
            "mean_gap": (now - times[0]) / max(1, len(earlier)),
            "time": now,
            "time_a_request": now / len(times),
            "gap_change": abs(gap - last(own_gaps, 2)),
            "previous_gap": last(gaps, 2),
            "gap_less_previous": abs(gap - last(gaps, 2)),
            "burst_gap_change": opens * abs(gap - last(burst_gaps, 2)),
            "new_run_time": counts["new_run"],
            "last_old_gap": last([one for one in gaps[:-1] if one]),
            "time_since_burst_before": now - starts[-2] if opens and earlier else 0,
        }
        shown = [as_time(one) for one in own_gaps]
        surprises = [abs(one - running_mean(shown[:i], 6)) if i else 0 for i, one in enumerate(shown)]
        # What followed the file is known only from the request after it on.
        followed = [time + 1 for time in earlier if time + 1 < now]
        plain = {
            "is_new": not earlier,
            "is_second": len(earlier) == 1,
            "is_third": len(earlier) == 2,
            "previous_is_new": last(gaps, 2) == 0,
            "typical_gap": running_mean(shown, 6),
            "gap_spread": running_mean(surprises, 6),
            "next_was_new": bool(followed) and gaps[followed[-1]] == 0,
            "next_gap": as_time(gaps[followed[-1]]) if followed else 0,
        }
        for span in (8, 64, 1024):
            plain[f"new_share_{span}"] = running_mean([one == 0 for one in gaps], span)
            plain[f"mean_gap_{span}"] = running_mean(map(as_time, gaps), span)
            plain[f"sequence_share_{span}"] = running_mean(in_sequence, span)
        rows.append(
            {name: math.log2(1 + count) / 8 for name, count in counts.items()}
            | {name: as_time(span) for name, span in spans.items()}
            | plain
        )
    return rows


@pytest.mark.parametrize("capacity", [3, 100])
@pytest.mark.parametrize(
    "spec", ["bursts:n_files=60,lag=3", "loops:n_files=70,groups=2", "runs:n_files=90,groups=9"]
)
def test_each_feature_equals_its_definition(spec, capacity):
    trace = load_trace(f"{spec},length=400")
    out = np.empty((len(trace), N_FEATURES), np.float32)
    describe_all(Past.empty(trace.n_files, capacity), trace.requests, out)
    rows = twin(trace.requests.tolist(), capacity)
    for column, name in enumerate(FEATURE_NAMES):
        np.testing.assert_allclose(out[:, column], [row[name] for row in rows], atol=3e-5, err_msg=name)


@kernel
def powers_and_logarithms(values, out):
    for start in range(0, len(values), 8):
        store(out[0], start, exp2(load(values, start, 8)))
        store(out[1], start, log2(load(out[0], start, 8)))


def test_vector_powers_and_logarithms_are_as_exact_as_they_say():
    values, out = np.linspace(-59, 59, 8000, dtype=np.float32), np.empty((2, 8000), np.float32)
    powers_and_logarithms(values, out)
    np.testing.assert_allclose(out[0], 2.0 ** values.astype(float), rtol=2e-5)
    np.testing.assert_allclose(out[1], np.log2(out[0].astype(float)), atol=2e-5)
