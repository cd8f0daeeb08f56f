import sys

import numpy as np
import pytest

from baselines import FTPL, LRU
from cache_gym import compare, load_trace, make_policy, replay
from cache_gym.problem.schedule import CURVE_POINTS
from cache_gym.specs import parse_spec


class Fixed:
    def __init__(self, configuration=(1, 0, 0)):
        self.configuration = configuration

    def reset(self, problem, seed):
        self.seen = []

    def act(self):
        return self.configuration

    def observe(self, requests):
        self.seen.append(requests)


def test_three_methods_make_a_policy_and_it_sees_only_served_requests():
    policy = Fixed()
    result = replay(policy, [0, 1, 0, 2, 1], 1, requests_per_step=2)
    assert (result.hits, result.hit_ratio, result.fetches, result.regret) == (2, 0.4, 0, 0)
    assert [step.tolist() for step in policy.seen] == [[0, 1], [0, 2], [1]]
    assert all(step.base is None for step in policy.seen)


def test_an_overfull_configuration_is_cut_with_a_warning():
    with pytest.warns(UserWarning, match="does not fit"):
        assert replay(Fixed([1, 1, 1]), [0, 1, 2], 1).hits == 1


@pytest.mark.parametrize(("configuration", "words"), [([np.nan, 0, 0], "NaN"), ([1, 0], "shape")])
def test_a_bad_configuration_names_the_policy(configuration, words):
    with pytest.raises(ValueError, match=f"Fixed.act.*{words}"):
        replay(Fixed(configuration), [0, 1, 2], 1)


def test_a_subclass_that_overrides_act_is_obeyed():
    class Empty(LRU):
        def act(self):
            return 0 * super().act()

    assert replay(Empty(), [0, 0, 0], 1).hits == 0


def test_a_policy_is_found_in_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "my_policies.py").write_text("from baselines import FTPL\nclass Mine(FTPL): pass\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", list(sys.path))
    assert make_policy("my_policies:Mine:noise=0.5").noise == 0.5


@pytest.mark.parametrize(
    ("spec", "parsed"),
    [
        ("ftpl: discount=0.9, resample=True", ("ftpl", {"discount": 0.9, "resample": True})),
        ("pkg.mod:Class", ("pkg.mod:Class", {})),
        (r"model:path=C:\a.zip", ("model", {"path": r"C:\a.zip"})),
        (
            "oftrl:forecaster=[oracle:a=1,b=2],one-hot=none",
            ("oftrl", {"forecaster": "oracle:a=1,b=2", "one_hot": None}),
        ),
    ],
)
def test_specs_are_parsed(spec, parsed):
    assert parse_spec(spec) == parsed


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("ftlp", "Did you mean 'ftpl'"),
        ("ftpl:discont=0.9", "Did you mean 'discount'"),
        ("ftpl:resample", "resample=VALUE"),
        ("ftpl:discount=1.5", "below 1.5"),
        ("ftpl:discount=0", "above 0"),
        ("ftpl:discount=0.9,half_life=3", "not both"),
        ("ftpl:resample=no", "true or false"),
        ("ftpl:noise=1,noise=2", "twice"),
        ("iawm:rates=liner", "Did you mean 'linear'"),
        ("oftrl:forecaster=markof", "Did you mean 'markov'"),
        ("libcachesim", "algorithm"),
        ("no_such_module:Policy", "no_such_module"),
        ("collections:Counter", "lacks the methods"),
    ],
)
def test_a_bad_spec_is_explained(spec, words):
    with pytest.raises(ValueError, match=words):
        make_policy(spec)


def test_a_long_run_keeps_a_bounded_curve_of_true_running_totals():
    trace, calls = load_trace("zipf:length=100000"), []
    result = replay("lru", trace, 50, progress=lambda *call: calls.append(call))
    assert len(result.curve) <= CURVE_POINTS
    assert calls[-1] == (100_000, 100_000)
    for point in (0, 150, 400):
        prefix = replay("lru", trace[: result.curve.requests[point]], 50)
        assert (result.curve.hits[point], result.curve.regret[point]) == (prefix.hits, prefix.regret)


def test_iid_regret_is_against_the_most_probable_files():
    trace = load_trace("dyadic:length=40")
    result = replay("lru", trace, 4, switch_cost=2)
    ideal = np.isin(trace.requests, np.argsort(trace.popularity)[-4:]).sum()
    assert result.iid_regret == ideal - result.hits + 2 * result.fetches
    assert replay("lru", "drift").iid_regret is None


def test_a_comparison_gives_student_intervals_over_seeds():
    first, second = compare([FTPL(), FTPL(0.9)], "zipf:length=500", 10, seeds=3)
    ratios = [replay("ftpl", "zipf:length=500", 10, seed).hit_ratio for seed in range(3)]
    assert first.row()["hit_ratio"] == pytest.approx(np.mean(ratios))
    assert first.row()["hit_ratio_ci"] == pytest.approx(4.3027 * np.std(ratios, ddof=1) / 3**0.5, rel=1e-4)
    assert first.policy != second.policy


def test_a_subclass_that_decides_for_itself_inherits_no_guarantee():
    class Renamed(FTPL):
        pass

    class Empty(FTPL):
        def act(self):
            return 0 * super().act()

    assert replay(Renamed(), [0, 1], 1).bound > 0
    assert replay(Empty(), [0, 1], 1).bound is None


def test_a_policys_report_cannot_overwrite_the_settings():
    policy = Fixed()
    policy.report = lambda: {"capacity": 77.0, "luck": 0.5}
    row = compare(policy, [0, 1, 2], 1)[0].row()
    assert (row["capacity"], row["detail_capacity"], row["luck"]) == (1, 77, 0.5)


def test_a_comparison_is_a_list_that_shows_as_a_table_with_names_as_text():
    comparison = compare({"<b>\x1b": "lru", "fifo": "fifo"}, [0, 1, 0, 2, 0, 1], capacities=[1, 2], seeds=1)
    assert isinstance(comparison, list)
    heading, *lines = (line.split() for line in repr(comparison).splitlines())
    assert heading[:4] == ["capacity", "policy", "hit", "ratio"]
    assert lines[2][:3] == ["2", "<b>\\x1b", "0.3333"]
    assert "<td>&lt;b&gt;\\x1b</td><td>0.3333</td>" in comparison._repr_html_()
