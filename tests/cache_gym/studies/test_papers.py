import dataclasses
import zipfile

import polars as pl
import pytest

from cache_gym import CacheGymError, reproduce
from cache_gym.studies.plan import make_plan
from cache_gym.studies.reproduce import PAPERS, study_file
from cache_gym.studies.study import read_study
from cache_gym.studies.sweep import carry_out
from cache_gym.traces.io.download import movielens as fetch


@pytest.fixture(autouse=True)
def nothing_fetched(tmp_path, monkeypatch):
    monkeypatch.setenv("CACHE_GYM_DATA", str(tmp_path))


def one_seed(name):
    study = read_study(study_file(name))
    return dataclasses.replace(
        study, experiments=[dataclasses.replace(e, seeds=[0]) for e in study.experiments]
    )


@pytest.mark.parametrize("name", PAPERS)
def test_with_movielens_every_panel_is_planned_and_names_the_edition(name, shared):
    plan = make_plan(one_seed(name), shared / "traces/movielens-small/ratings.csv")
    for experiment in plan.study.experiments:
        traces = {run.setting.trace for run in plan.runs if run.experiment == experiment.name}
        assert len(traces) == len(experiment.traces)
        assert sum("movielens-small" in trace for trace in traces) == sum(
            t.needs_movielens for t in experiment.traces
        )
    if name == "ler2024":
        assert plan.runs[-1].job.arguments["train"] == 16_185 - 1_619


def test_without_movielens_its_panels_are_skipped_aloud_and_the_rest_run(tmp_path):
    with pytest.warns(UserWarning, match="Skipped Table 2.*--movielens FILE"):
        plan = make_plan(one_seed("ler2024"))
    table = carry_out(plan, tmp_path, 1, None, True, None).table
    assert set(table["trace"]) == {"Uniform", "Zipf", "Normal"}
    assert "Skipped Table 2" in (tmp_path / "report.html").read_text(encoding="utf-8")
    regrets = table.filter(pl.col("trace") == "Zipf")["regret"]
    assert regrets.is_sorted(descending=True)
    assert regrets[-1] <= 0


def test_a_paper_that_is_all_movielens_is_refused_without_it():
    with (
        pytest.warns(UserWarning, match="fetch movielens-small"),
        pytest.raises(CacheGymError, match="nothing to run"),
    ):
        reproduce("bhattacharjee2020")


def test_another_trace_is_never_passed_off_as_movielens(tmp_path):
    (tmp_path / "other.txt").write_text("1\n2\n3\n")
    with pytest.raises(CacheGymError, match="not a MovieLens ratings file"):
        reproduce("ler2024", movielens=tmp_path / "other.txt")


def test_the_fetched_copy_is_used_and_an_unknown_edition_is_called_so(small, tmp_path):
    ratings = "userId,movieId,rating,timestamp\n" + "".join(f"1,{i % 7},4.0,{10**9 + i}\n" for i in range(20))
    with zipfile.ZipFile(tmp_path / fetch.EDITIONS["movielens-small"].archive, "w") as archive:
        archive.writestr("ml-latest-small/ratings.csv", ratings)
    plan = make_plan(read_study(small(traces=[{"source": "@movielens", "label": "films"}])))
    assert plan.runs[0].setting.trace == "films (MovieLens of unknown edition (20 ratings))"
