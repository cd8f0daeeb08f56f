import numpy as np
import pytest

from baselines import IAWM, OFTPL, OFTRL
from baselines.forecasters import make_forecaster, score_forecaster
from cache_gym import compare, load_trace, replay
from cache_gym.policy.registry import registered

SPECS = [name + (":epochs=2" if name == "tcn" else "") for name in registered("forecaster")]


def prepared(spec, prefix, n_files, future=(), one_hot=None):
    forecaster = make_forecaster(spec, one_hot)
    if forecaster.offline:
        forecaster.foresee(future)
    forecaster.fit(np.array(prefix, np.int32))
    forecaster.reset(n_files, 0)
    return forecaster


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("one_hot", [False, True])
def test_single_forecasts_equal_those_of_a_block_and_are_probabilities(spec, one_hot):
    prefix, future = np.split(load_trace("zipf:n_files=8,length=340").requests, [200])
    stepped, block = (prepared(spec, prefix, 8, future, one_hot) for _ in range(2))
    forecasts = block.follow(future, np.arange(1, len(future) + 1))
    for request, forecast in zip(future, forecasts, strict=True):
        stepped.observe(request)
        assert stepped.predict() == pytest.approx(forecast, abs=1e-10)
    assert forecasts.min() >= 0
    assert forecasts.sum(axis=1) == pytest.approx(0 if spec == "zero" else 1)
    assert not one_hot or np.isin(forecasts, (0, 1)).all()


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("naive", [0, 0, 1, 0]),
        ("mfr", [1, 0, 0, 0]),
        ("mfr:one_hot=false", [3 / 8, 1 / 8, 3 / 8, 1 / 8]),
        ("markov", [1 / 2, 0, 0, 1 / 2]),
        ("recommender", [3 / 11, 6 / 11, 0, 2 / 11]),  # 1 and 2 both follow 0
    ],
)
def test_hand_worked_forecasts(spec, expected):
    assert prepared(spec, [0, 2, 3, 0, 2, 0, 1, 2][:8], 4).predict() == pytest.approx(expected)


def test_the_oracle_is_right_as_often_as_asked():
    score = score_forecaster("oracle:accuracy=0.3", "uniform:n_files=3,length=20000")
    assert score["accuracy"] == pytest.approx(0.3, abs=0.01)
    assert score["prediction_error"] == pytest.approx(2 * (1 - score["accuracy"]))


def test_the_tcn_learns_a_cycle():
    assert score_forecaster("tcn:epochs=8", "round-robin:n_files=7,length=2000")["accuracy"] == 1


def test_a_users_forecaster_needs_three_methods_and_is_checked():
    class Repeat:
        weight = 1

        def reset(self, n_files, seed):
            self.forecast = np.zeros(n_files)

        def predict(self):
            return self.forecast

        def observe(self, request):
            self.forecast = self.weight * (np.arange(len(self.forecast)) == request)

    own, naive = replay(OFTRL(Repeat())), replay("oftrl:forecaster=naive")
    assert (own.hits, own.details["accuracy"]) == (naive.hits, naive.details["accuracy"])
    Repeat.weight = np.nan
    with pytest.raises(ValueError, match=r"Repeat\.predict"):
        replay(OFTRL(Repeat()))


def test_when_one_forecaster_trains_every_policy_is_scored_on_the_rest():
    trace = load_trace("zipf:n_files=20,length=1000")
    lru, optimistic = (
        runs.results[0] for runs in compare(["lru", "oftrl:forecaster=recommender"], trace, 3, 1)
    )
    assert (lru.trained_on, lru.requests) == (optimistic.trained_on, optimistic.requests) == (500, 500)
    assert lru.hits == replay("lru", trace[500:], 3).hits
    with pytest.raises(ValueError, match="training prefix"):
        replay("oftrl:forecaster=recommender", trace, train=0)


def test_lers_baselines_on_movielens(shared):
    trace = load_trace(shared / "traces/movielens-small/ratings.csv", top=100)
    accuracy = {
        name: score_forecaster(name, trace, len(trace) - 1619)["accuracy"] for name in ("naive", "mfr")
    }
    assert len(trace) == 16_185
    assert accuracy == {"naive": 2 / 1619, "mfr": pytest.approx(0.0241, abs=0.002)}


def test_a_prefix_given_by_replay_lasts_one_run_and_the_users_own_stays():
    trace, policy = load_trace("round-robin:length=400"), OFTRL("markov")
    trained = replay(policy, trace, 10, train=300).hits
    assert replay(policy, trace[300:], 10).hits < trained
    policy.fit(trace.requests[:300])
    assert replay(policy, trace[300:], 10).hits == trained


def test_experts_given_one_forecaster_do_not_share_what_it_has_seen():
    shared, apart = ([OFTPL(one), OFTRL(one)] for one in (make_forecaster("markov"), "markov"))
    assert replay(IAWM(shared), "drift:length=600").hits == replay(IAWM(apart), "drift:length=600").hits
