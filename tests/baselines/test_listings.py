"""Each fast policy makes the decisions of its listing."""

import functools
import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from baselines import FTPL, IAWM, OFTPL, OFTRL, OGA, AnytimeFTPL, WaitFTPL
from baselines.forecasters import make_forecaster
from cache_gym import Problem, Trace, load_trace, make_policy, replay
from cache_gym.policy.lifecycle import start_policy
from tests.baselines import listings


class Case:
    def __init__(self, requests, n_files, capacity, period, seed=0, switch_cost=0.0):
        self.trace, self.n_files, self.capacity = Trace(requests, n_files), n_files, capacity
        self.period, self.seed, self.switch_cost = min(period, len(requests)), seed, switch_cost
        self.steps = [list(requests[i : i + period]) for i in range(0, len(requests), period)]
        self.gamma = np.random.default_rng(seed).standard_normal(n_files)
        log = math.log(max(n_files, 2))
        self.eta = (4 * math.pi * log) ** -0.25 * math.sqrt(self.period * len(requests) / capacity)

    def __repr__(self):
        return f"Case({self.trace.requests.tolist()}, {self.n_files}, {self.capacity}, {self.period}, {self.seed})"

    def forecasts(self, name):
        forecaster, rows = make_forecaster(name), []
        if forecaster.offline:
            forecaster.foresee(self.trace.requests)
        forecaster.reset(self.n_files, self.seed)
        for step in self.steps:
            rows.append(self.period * forecaster.predict())
            forecaster.follow(np.array(step, np.int32), np.array([len(step)]))
        return rows

    def check(self, policy, listing):
        """Stepping gives the listing's configurations, and `replay` their hits and fetches."""
        expected = np.array(list(listing), float)
        problem = Problem(self.n_files, self.capacity, len(self.trace), self.period, self.switch_cost)
        start_policy(policy, problem, self.seed, self.trace.requests)
        for number, (step, configuration) in enumerate(zip(self.steps, expected, strict=True)):
            assert np.abs(policy.act() - configuration).max() < 1e-8, f"step {number}"
            policy.observe(np.array(step))
        result = replay(policy, self.trace, self.capacity, self.seed, self.period, self.switch_cost)
        hits = sum(row[step].sum() for row, step in zip(expected, self.steps, strict=True))
        assert result.hits == pytest.approx(hits, abs=1e-7)
        assert result.fetches == pytest.approx(np.maximum(np.diff(expected, axis=0), 0).sum(), abs=1e-7)


@st.composite
def cases(draw):
    n_files, seed = draw(st.integers(1, 14)), draw(st.integers(0, 2**20))
    capacity = draw(st.sampled_from([1, n_files]) | st.integers(1, n_files) | st.just(1 + n_files // 3))
    weights = np.arange(1, n_files + 1) ** -draw(st.sampled_from([0.0, 1.0, 2.0]))
    length = draw(st.sampled_from([1, 7, 40, 90]))
    requests = np.random.default_rng([seed, 1]).choice(n_files, length, p=weights / weights.sum())
    if draw(st.integers(0, 5)) == 5:
        requests = np.arange(length) % n_files
    return Case(requests.tolist(), n_files, capacity, draw(st.sampled_from([1, 1, 2, 5])), seed)


discounts = st.sampled_from([1.0, 0.01, 0.3, 0.9, 0.99, 1.01, 1.13, 1.49])
forecasters = st.sampled_from(
    ["zero", "naive", "random", "markov", "mfr:one_hot=false", "oracle:accuracy=0.8"]
)


@pytest.mark.parametrize("name", ["lru", "fifo", "lfu-resident", "belady"])
@given(case=cases())
def test_on_demand_policies_evict_by_their_rule(name, case):
    case.check(make_policy(name), listings.on_demand(case.steps, case.n_files, case.capacity, name))


@pytest.mark.parametrize("name", ["arc", "sieve", "s3-fifo"])
@given(case=cases())
def test_production_policies_follow_their_papers(name, case):
    listing = functools.partial(getattr(listings, name.replace("-", "_")), capacity=case.capacity)
    case.check(make_policy(name), listings.follow_each_request(case.steps, case.n_files, listing))


@given(cases(), st.sampled_from([0.013, 0.27, 0.61]))
def test_ogb_caches_the_shares_furthest_above_their_draws(case, eta):
    draws = np.random.default_rng(case.seed).random(case.n_files)
    case.check(make_policy("ogb", eta=eta), listings.ogb(case.steps, case.n_files, case.capacity, eta, draws))


@given(cases())
def test_lfu_caches_the_highest_counts_with_ties_to_the_most_recent(case):
    case.check(make_policy("lfu"), listings.lfu(case.steps, case.n_files, case.capacity))


@settings(max_examples=300)
@given(cases(), discounts, st.sampled_from([1.0, 0.0, 0.05, 20.0]), st.booleans())
def test_ftpl_at_any_discount_and_noise(case, discount, noise, resample):
    rng = np.random.default_rng(case.seed)
    fresh = (rng.standard_normal(case.n_files) for _ in itertools.count())
    gammas = fresh if resample else itertools.repeat(case.gamma)
    listing = listings.ftpl(case.steps, case.capacity, gammas, lambda t: noise * case.eta, discount)
    case.check(FTPL(discount, noise=noise, resample=resample), listing)


@given(cases(), discounts)
def test_ftpl_with_tied_noise(case, discount):
    gamma = np.round(case.gamma)
    eta = 2.0 if discount == 1 else math.pi
    listing = listings.ftpl(case.steps, case.capacity, itertools.repeat(gamma), lambda t: eta, discount)
    case.check(FTPL(discount, eta=eta, perturbation=gamma), listing)


@settings(max_examples=200)
@given(cases(), discounts, st.sampled_from([0.0, 0.1, 1.0]), st.sampled_from([0.0, 3.0, 40.0]))
def test_anytime_and_waiting_ftpl(case, discount, alpha, switch_cost):
    case.switch_cost = switch_cost
    for policy, wait in [
        (AnytimeFTPL(alpha, discount), 0),
        (WaitFTPL(alpha, discount=discount), 5 * math.log(max(switch_cost, 1)) ** 1.6),
    ]:
        gammas = itertools.repeat(case.gamma)
        rate = lambda t: alpha * math.sqrt(case.period * t)  # noqa: E731
        case.check(policy, listings.ftpl(case.steps, case.capacity, gammas, rate, discount, wait))


@pytest.mark.parametrize("noise", [0.0, 1.0])
@pytest.mark.parametrize("discount", [2.0**-40, 1 / 64, 1.484375])
def test_ftpl_stays_exact_far_beyond_the_range_of_floats(discount, noise):
    # Each stretch brings new files, and leaves old ones unrequested for longer than a float can remember.
    length = 2400 if discount > 1 else 500
    requests = np.random.default_rng(0).integers(3, size=length) + np.arange(length) * 5 // length * 2
    case = Case(requests.tolist(), 12, 7, 3 if discount > 1 else 1)
    gammas = itertools.repeat(case.gamma)
    listing = listings.ftpl(case.steps, 7, gammas, lambda t: noise * case.eta, discount)
    case.check(FTPL(discount, noise=noise), listing)


@pytest.mark.parametrize("period", [1, 7])
@pytest.mark.parametrize("anytime", [False, True])
@pytest.mark.parametrize(
    ("discount", "noise"), [(1, 1), (0.5, 1), (0.97, 30), (0.998, 1), (0.9995, 0.1), (1.001, 1)]
)
def test_ftpl_on_a_catalogue_large_enough_for_files_to_be_deferred(discount, noise, anytime, period):
    trace = load_trace("drift:n_files=400,alpha=0.6,length=4000")
    case = Case(trace.requests.tolist(), 400, 37, period)
    policy = AnytimeFTPL(0.1, discount, noise=noise) if anytime else FTPL(discount, noise=noise)
    rate = lambda t: noise * (0.1 * math.sqrt(period * t) if anytime else case.eta)  # noqa: E731
    case.check(policy, listings.ftpl_in_floats(case.steps, 37, case.gamma, rate, discount))


@settings(max_examples=300)
@given(cases(), st.sampled_from([None, 0.01, 0.25, 0.5, 1.0, 7.0]))
def test_oga_and_its_rounding(case, eta):
    rate = eta or math.sqrt(2 * case.capacity / (case.period * len(case.trace)))
    shares = list(listings.oga(case.steps, case.n_files, case.capacity, rate))
    case.check(OGA(eta), shares)
    draw = np.random.default_rng(case.seed).random()
    case.check(OGA(eta, whole_files=True), [listings.madow(row, draw) for row in shares])


def test_oga_on_a_long_trace():
    case = Case(load_trace("drift:n_files=60,alpha=1.1,length=3000").requests.tolist(), 60, 9, 2)
    case.check(OGA(0.11), listings.oga(case.steps, 60, 9, 0.11))


@given(cases(), forecasters)
def test_oftrl_and_its_rounding(case, forecaster):
    shares = list(listings.oftrl(case.steps, case.capacity, case.forecasts(forecaster)))
    case.check(OFTRL(forecaster), shares)
    draw = np.random.default_rng(case.seed).random()
    case.check(OFTRL(forecaster, whole_files=True), [listings.madow(row, draw) for row in shares])


@given(cases(), forecasters)
def test_oftpl(case, forecaster):
    case.check(
        OFTPL(forecaster), listings.oftpl(case.steps, case.capacity, case.forecasts(forecaster), case.gamma)
    )


@given(cases())
def test_iawm_over_compiled_and_stepped_experts(case):
    policy = IAWM("lru+ftpl:discount=0.9+oga")
    policy.reset(Problem(case.n_files, case.capacity, 1), case.seed)
    rate = math.sqrt(2 * case.capacity / (case.period * len(case.trace)))
    draw = np.random.default_rng(case.seed).random()
    experts = [
        listings.on_demand(case.steps, case.n_files, case.capacity, "lru"),
        listings.ftpl(case.steps, case.capacity, itertools.repeat(case.gamma), lambda t: case.eta, 0.9),
        (listings.madow(row, draw) for row in listings.oga(case.steps, case.n_files, case.capacity, rate)),
        listings.ftpl(case.steps, case.capacity, itertools.repeat(case.gamma), lambda t: case.eta),
    ]
    case.check(policy, listings.iawm(case.steps, experts, policy.gumbel, case.period))


def test_iawm_follows_each_expert_with_the_listings_probability():
    leaders = []
    for seed in range(1500):
        policy = IAWM("lru+fifo+lfu", guard=False)
        result = replay(policy, [0, 1, 2, 0, 0, 3, 0, 1, 0, 2, 0, 3, 0, 1, 0], 2, seed)
        leaders.append(policy.leader)
    weights = listings.iawm_weights(policy.misses)
    assert np.ptp(weights) > 0.2
    assert [series[-1] for series in result.details["weights"].series.values()] == pytest.approx(weights)
    assert np.bincount(leaders) / len(leaders) == pytest.approx(weights, abs=0.035)
