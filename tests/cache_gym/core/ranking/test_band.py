"""The band makes the very swaps of the tournaments, which `test_listings.py` holds to the paper."""

import numpy as np
import pytest

from baselines import FTPL
from cache_gym import Problem, load_trace
from cache_gym.core.ranking.band import BandRanking
from cache_gym.core.ranking.perturbed import Ranking

TRACES = ["zipf:n_files=3000", "regimes", "bursts:n_files=5000", "loops", "round-robin:n_files=400"]


def swaps(ranking, requests, step):
    found = []
    for block in np.array_split(requests, 7):
        log = ranking.advance(block, np.append(np.arange(step, len(block), step), len(block)))
        found += [
            log.stops.tolist(),
            log.slots[: log.stops[-1]].tolist(),
            log.files[: log.stops[-1]].tolist(),
        ]
    return found


@pytest.mark.parametrize("spec", TRACES)
@pytest.mark.parametrize("capacity", [1, 16, 17, 90])
@pytest.mark.parametrize("rate", [1e-6, 0.5, 40, 1e7])
def test_it_swaps_as_the_tournaments_do(spec, capacity, rate):
    trace = load_trace(f"{spec}{',' if ':' in spec else ':'}length=20000")
    noise = np.random.default_rng(capacity).standard_normal(trace.n_files)
    for half_life, step in [(1, 1), (0.1 * capacity + 1, 1), (19 * capacity, 1), (capacity + 1, 300)]:
        settings = capacity, rate, 0.5 ** (1 / half_life)
        assert BandRanking.suits(trace.n_files, *settings)
        band, tournaments = BandRanking(noise, *settings), Ranking(noise, *settings)
        assert swaps(band, trace.requests, step) == swaps(tournaments, trace.requests, step)


def test_exact_scores_decide_what_rounded_ones_cannot():
    noise = 1 + np.random.default_rng(0).permutation(200) * 1e-12
    noise[0] = 0
    requests = load_trace("zipf:n_files=200,length=5000").requests
    found = swaps(BandRanking(noise, 50, 1e9, 0.9), requests, 1)
    assert found == swaps(Ranking(noise, 50, 1e9, 0.9), requests, 1)
    assert len(found[1]) > 100


@pytest.mark.parametrize(
    ("options", "kind"),
    [
        ({"half_life": "1C"}, BandRanking),
        ({}, Ranking),
        ({"half_life": "1C", "noise": 0}, Ranking),
        ({"discount": 0.01}, Ranking),
    ],
)
def test_ftpl_uses_it_where_it_suits(options, kind):
    policy = FTPL(**options)
    policy.reset(Problem(n_files=100, capacity=10, horizon=1000), 0)
    assert type(policy._ranking) is kind
