import numpy as np
import pytest

from agents import LearnedPrefetch
from agents.decay.prior import load_prior
from baselines import LFU
from baselines.guard import Guarded
from benchmarks.saboteur import Spendthrift, bait
from cache_gym import Problem, Trace, load_trace, replay, replay_network, sweep
from cache_gym.problem.bounds import guard_bound
from tests.baselines.test_guard import HARD
from tests.test_architecture import run

RUNS = load_trace("runs:n_files=3000,length=20000")


def net(policy, trace=RUNS, capacity=60, **conditions):
    return replay(policy, trace, capacity, **conditions).net_hit_ratio


def test_it_passes_belady_on_ordered_traffic_and_prefetches_less_as_the_price_rises():
    results = [replay("learned-prefetch", RUNS, 60, prefetch_cost=price) for price in (0.1, 0.5, 0.9, 1)]
    assert results[1].net_hit_ratio > net("belady") + 0.1
    assert results[0].prefetches > results[1].prefetches > results[2].prefetches > results[3].prefetches == 0
    assert [result.first_hits for result in results] == [0] * 4
    assert results[3].hits == replay("learned-decay", RUNS, 60).hits


@pytest.mark.parametrize("spec", ["zipf:n_files=2000,length=30000", "bursts", "shot-noise:length=20000"])
@pytest.mark.parametrize("price", [0.1, 0.5, 0.9])
def test_without_order_it_loses_nothing(spec, price):
    assert net("learned-prefetch", spec, 50, prefetch_cost=price) > net("learned-decay", spec, 50) - 0.003


def test_it_weighs_the_switching_cost():
    cheap, dear = (replay("learned-prefetch", RUNS, 60, switch_cost=cost) for cost in (0.2, 5))
    assert cheap.net_hit_ratio > net("learned-decay", switch_cost=0.2) + 0.2
    assert dear.prefetches < cheap.prefetches / 20


def test_it_looks_further_ahead_in_a_longer_step():
    loop = list(range(500)) * 20
    assert replay("learned-prefetch", loop, 50, requests_per_step=16, prefetch_cost=0.5).hit_ratio > 0.9


def test_without_prefetching_it_is_learned_decay_alone_and_in_a_network():
    pair = [f"{name}:online=false" for name in ("learned-prefetch", "learned-decay")]
    np.testing.assert_equal(*(vars(replay(name, RUNS, 60, prefetch=False).curve) for name in pair))
    network = {"traces": RUNS[:6000], "topology": [[0], [0, 1]], "capacity": 30, "split": "blocks"}
    np.testing.assert_equal(*(replay_network(name, **network, prefetch=False).hits for name in pair))
    ours, theirs = (replay_network(name, **network, prefetch_cost=0.5) for name in pair)
    assert ours.net_hit_ratio > theirs.net_hit_ratio + 0.05


def test_later_requests_change_no_earlier_configuration():
    def held_after_9000(later):
        policy = LearnedPrefetch()
        policy.reset(Problem(RUNS.n_files, 60, 12_000, prefetch_cost=0.5), 0)
        log = policy.advance(Trace(np.append(RUNS.requests[:9000], later)).requests, np.arange(1, 12_001))
        return log.slots[: log.stops[8999]], log.files[: log.stops[8999]], log.stops[:9000]

    np.testing.assert_equal(
        held_after_9000(RUNS.requests[:3000]), held_after_9000(RUNS.requests[9000:12_000])
    )


def test_a_seed_gives_one_result_wherever_blocks_are_cut(monkeypatch):
    conditions = {"seed": 3, "requests_per_step": [1, 3], "prefetch_cost": 0.3}
    first = replay("learned-prefetch", RUNS, 60, **conditions)
    monkeypatch.setattr("cache_gym.evaluation.driver._LARGEST_BLOCK", 37)
    np.testing.assert_equal(vars(first.curve), vars(replay("learned-prefetch", RUNS, 60, **conditions).curve))


def test_its_memory_does_not_depend_on_the_horizon():
    def size(state):
        return state.nbytes if isinstance(state, np.ndarray) else sum(map(size, state))

    short, long = LearnedPrefetch(), LearnedPrefetch()
    replay(short, RUNS[:100], 60)
    replay(long, RUNS, 60)
    assert size(short.learner.prefetching) == size(long.learner.prefetching) < 35e6


@pytest.mark.parametrize(("trace", "capacity"), [*HARD.items(), ("bait", 10)])
@pytest.mark.parametrize(("period", "price"), [(1, 0.1), (1, 0.9), (5, 0.5), (1, 7)])
def test_on_every_run_it_trails_ftpl_by_at_most_the_allowance(trace, capacity, period, price):
    requests = bait(20_000) if trace == "bait" else load_trace(f"{trace},length=20000")
    ftpl = replay("ftpl", requests, capacity, 1, period, prefetch=False)
    allowance = guard_bound(capacity, ftpl.curve.requests, period, price)
    for policy in (Guarded(Spendthrift()), "learned-prefetch"):
        result = replay(policy, requests, capacity, 1, period, prefetch_cost=price)
        assert all(result.curve.regret - ftpl.curve.regret <= allowance)
        assert result.bound == pytest.approx(ftpl.bound + allowance[-1])


def test_the_guard_counts_the_price_and_not_only_the_hits():
    """The spendthrift hits as often as any policy could, so only the price can show its fault."""
    conditions = {"trace": "zipf:n_files=100,length=5000", "capacity": 10, "prefetch_cost": 0.5}
    alone, guarded = replay(Spendthrift(), **conditions), replay(Guarded(Spendthrift()), **conditions)
    assert alone.hit_ratio > 0.99
    assert alone.regret > 4 * guarded.bound
    assert guarded.details["changes_of_expert"] == 1


def test_a_learner_that_starts_full_does_not_lead_at_a_price():
    assert replay(Guarded(LFU()), [0], 1, prefetch_cost=1000).prefetches == 0


def test_it_runs_in_a_sweep_and_saves_a_prior(tmp_path):
    study = {"traces": ["runs:length=6000"], "policies": ["learned-prefetch:followers=2"], "capacities": [50]}
    table = sweep(
        study | {"seeds": 1, "prefetch_costs": [0.5, 1]}, out=tmp_path / "out", jobs=1, report=False
    )
    assert (table["prefetches"] > 0).to_list() == [True, False]
    policy = LearnedPrefetch()
    replay(policy, RUNS, 60)
    policy.save_prior(tmp_path / "own.npz")
    assert np.array_equal(load_prior(tmp_path / "own.npz").weights, policy.learner.state.network.weights)


def test_bytes_and_bad_options_are_refused_by_name(cli):
    assert (
        "learned-prefetch takes every file"
        in cli("compare", "zipf:size=9", "-c", "1%B", "-p", "learned-prefetch").err
    )
    for followers in (0, 65, 1.5):
        with pytest.raises(ValueError, match="followers"):
            LearnedPrefetch(followers=followers)


def test_it_imports_no_torch(tmp_path):
    code = "import sys, cache_gym; cache_gym.replay('learned-prefetch'); print('torch' in sys.modules)"
    assert run(code, tmp_path).stdout == "False\n"
