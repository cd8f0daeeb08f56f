import dataclasses
import pickle
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from cache_gym import CacheGymError, Trace, load_trace, load_traces, sweep
from cache_gym.studies.plan import make_plan
from cache_gym.studies.study import read_study
from cache_gym.studies.workers.policy_inputs import inputs_of


def runs_of(study):
    return make_plan(read_study(study)).runs


def keys_of(study):
    return [run.job.key for run in runs_of(study)]


def traces_of(study):
    plan = make_plan(read_study(study))
    return pickle.loads(plan.traffic(plan.runs[0].job.traffic))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"capacitys": [3]}, "Did you mean 'capacities'"),
        ({"seeds": None}, "seeds is missing"),
        ({"seeds": [1, 1]}, "none twice"),
        ({"policies": ["lru", "ftlp"]}, "Did you mean 'ftpl'"),
        ({"policies": ["lru", "lru"]}, "'lru' twice"),
        ({"policies": [{"name": "ftpl", "discont": [0.9]}]}, "Did you mean 'discount'"),
        ({"policies": [{"name": "ftpl", "discount": [0.9, 2]}]}, "below 1.5"),
        ({"policies": [{"name": "ftpl", "discount": [0.9, 1], "label": "x"}]}, "its own label"),
        ({"policies": [object()]}, "as text"),
        ({"policies": ["__main__:Mine"]}, "module of its own"),
        ({"traces": [{"source": "zipf", "limt": 5}]}, "Did you mean 'limit'"),
        ({"traces": [{"top": 5}]}, "no source"),
        ({"traces": ["zipf", "zipf:alfa=1"]}, "Did you mean 'alpha'"),
        ({"traces": [{"source": "zipf", "part": [3, 2]}]}, "first of two parts"),
        ({"reader": {"tpo": 3}}, "Unknown reader key"),
        ({"capacities": [3, 31]}, "above the 30 files"),
        ({"capacities": [[2, 3]]}, "Add topologies"),
        ({"switch_costs": [0, -1]}, "switch_costs: "),
        ({"requests_per_step": [1, 0]}, "requests_per_step"),
        ({"horizons": [301]}, "above the 300 requests"),
        ({"train": 300}, "leaves none"),
        ({"baseline": "fifo"}, "Unknown baseline"),
        ({"rewards": ["inelastic"]}, "Add topologies"),
        ({"topologies": [[0], [0, 1]]}, "every user's caches"),
        ({"topologies": ["bhattacharjee"]}, "has 10 users"),
        ({"figures": [{"y": "regret", "x": "size"}]}, "Unknown figure axis"),
        ({"experiments": [{"name": "a"}, {"name": "b", "polices": []}]}, "Did you mean 'policies'"),
        ({"experiments": [{"name": "a"}, {"name": "b", "capacities": [99]}]}, "b: zipf"),
        ({"seeds": 600_000}, "1,200,000 runs"),
    ],
)
def test_a_mistake_anywhere_is_named_before_anything_is_run_or_written(small, tmp_path, changes, message):
    with pytest.raises(CacheGymError, match=re.escape(message)):
        sweep(small(**changes), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_lists_of_options_multiply_and_labels_show_them(small):
    table = {"name": "ftpl:noise=2", "discount": [0.5, 1], "resample": [True, False]}
    named = {"name": "oftrl", "forecaster": "oracle:accuracy=0.5,one_hot=false", "label": "half"}
    runs = runs_of(small(policies=[table | {"label": "{discount}/{resample}"}, named], seeds=1))
    assert [run.policy for run in runs] == ["0.5/true", "0.5/false", "1/true", "1/false", "half"]
    assert runs[1].job.policy.spec == "ftpl:noise=2,discount=0.5,resample=false"
    assert runs[4].job.policy.spec == "oftrl:forecaster=[oracle:accuracy=0.5,one_hot=false]"


def test_capacities_that_come_to_the_same_count_are_not_taken_for_more_seeds(small):
    assert keys_of(small(capacities=[3, "10%"])) == keys_of(small())


def test_paths_start_at_the_study_file_and_each_trace_has_its_own_reader_options(tmp_path):
    (tmp_path / "log.csv").write_text("a,b\n" + "".join(f"{i % 5},{i % 3}\n" for i in range(30)))
    (tmp_path / "study.toml").write_text(
        'traces = ["log.csv", { source = "log.csv", key = "b", label = "b" }]\n'
        'policies = ["lru"]\ncapacities = ["100%"]\nseeds = [0]\n[reader]\nkey = "a"\n'
    )
    assert [run.setting.capacity for run in runs_of(tmp_path / "study.toml")] == [5, 3]


def test_keys_below_comes_before_limit(small):
    trace = Trace.from_keys([9, 1, 20, 2, 1, 3])
    (kept,) = traces_of(small(traces=[{"source": trace, "keys_below": 9, "limit": 3}], capacities=[1]))
    assert np.array_equal(kept.requests, Trace.from_keys([1, 2, 1]).requests)


def test_users_get_their_own_requests_unless_they_are_parts_of_one_trace(small):
    spec, network = "zipf:n_files=30,length=300", {"topologies": [[[0], [0]]], "seeds": [4]}
    apart = traces_of(small(traces=[[spec, spec]], **network))
    assert np.array_equal(apart, load_traces([spec, spec], seed=4))
    halves = traces_of(small(traces=[[{"source": spec, "part": [i, 2]} for i in (1, 2)]], **network))
    assert np.array_equal(np.concatenate(halves), load_trace(spec, seed=8))


def test_a_key_follows_the_content_of_a_trace_and_not_its_name(small, folder):
    (folder / "a.txt").write_text("1\n2\n3\n1\n")
    before = keys_of(small(traces=["a.txt"]))
    shutil.copy("a.txt", "b.txt")
    assert keys_of(small(traces=["b.txt"])) == before
    (folder / "a.txt").write_text("1\n2\n3\n2\n")
    assert not set(keys_of(small(traces=["a.txt"]))) & set(before)


def test_every_setting_and_the_version_change_the_key(small):
    changes = [{}, {"capacities": [4]}, {"switch_costs": [1]}, {"requests_per_step": [2]}, {"seeds": [5]}]
    changes += [{"horizons": [200]}, {"train": 10}, {"action": "binary"}, {"policies": ["fifo"]}]
    changes += [{"policies": ["lru", "oftrl:forecaster=recommender"]}]
    for topology, reward, split in [(0, 0, "turns"), (1, 0, "turns"), (0, 1, "turns"), (0, 0, "blocks")]:
        links = [[0], [topology, 1 - topology][: topology + 1]]
        changes += [{"topologies": [links], "rewards": [("elastic", "inelastic")[reward]], "split": split}]
    jobs = [runs_of(small(**change))[0].job for change in changes]
    jobs.append(dataclasses.replace(jobs[0], version="99"))
    assert len({job.key for job in jobs}) == len(jobs)


@pytest.mark.parametrize(
    ("edited", "counts"),
    [("lru.py", True), ("prior.npz", True), ("perturbed.py", True), ("comparisons.py", False)],
)
def test_an_edited_checkout_changes_the_keys_unless_only_its_presentation_changed(
    small, monkeypatch, edited, counts
):
    before, read = keys_of(small()), Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda path: read(path) + b"#" * (path.name == edited))
    assert (keys_of(small()) != before) == counts


@pytest.mark.parametrize(
    ("spec", "edited"),
    [
        ("model:path=model.zip", "model.zip"),
        ("model:path=model", "model.zip"),
        ("learned-ftpl:prior=model.zip", "model.zip"),
        ("iawm:experts=lru+[model:path=model.zip]", "model.zip"),
        ("iawm:experts=model:path=model.zip+lru", "model.zip"),
        ("own_policies:Fixed", "own_policies.py"),
        ("own_policies:Fixed", "own_settings.py"),
        ("iawm:experts=lru+own_policies:Fixed", "own_policies.py"),
        ("oftrl:forecaster=own_policies:Fixed", "own_policies.py"),
    ],
)
def test_a_key_covers_the_files_and_source_that_a_policy_names(folder, monkeypatch, spec, edited):
    monkeypatch.syspath_prepend(folder)
    (folder / "model.zip").write_text("weights")
    before = inputs_of(spec, folder).digest
    assert inputs_of(spec, folder).digest == before
    with (folder / edited).open("a") as file:
        file.write("# edited")
    assert inputs_of(spec, folder).digest != before
