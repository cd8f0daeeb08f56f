"""More cores change no result, and leave nothing behind."""

import json
import multiprocessing
import os
import subprocess
import sys
import time
import warnings

import numpy as np
import pytest

from cache_gym import CacheGymError, Trace, compare, load_trace, replay
from cache_gym.cores import SecondThread
from cache_gym.forking import Task, run_tasks, standing_by
from cache_gym.traces.numbering import fixed_permutation

forks = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


def without_time(rows):
    return [{name: value for name, value in row.items() if name != "seconds"} for row in rows]


def test_a_comparison_is_the_same_on_any_number_of_processes():
    told = []
    asked = ["lru", "ftpl", "iawm"], ["drift:length=3000", load_trace("zipf:length=2000")]
    one = compare(*asked, capacities=[5, 10], seeds=3, prefetch=False)
    three = compare(*asked, capacities=[5, 10], seeds=3, prefetch=False, jobs=3, finished=told.append)
    assert without_time(runs.row() for runs in three) == without_time(runs.row() for runs in one)
    assert told == three
    assert multiprocessing.active_children() == []


def test_the_command_writes_the_same_report_on_two(cli, tmp_path):
    outcomes = [
        cli("compare", "zipf:length=2000", "-p", "lru", "ftpl", "--json", "--out", jobs, "--jobs", jobs)
        for jobs in "12"
    ]
    assert without_time(json.loads(outcomes[0].out)) == without_time(json.loads(outcomes[1].out))
    one, two = ([path.read_bytes() for path in sorted((tmp_path / jobs).glob("*.png"))] for jobs in "12")
    assert one == two != []
    assert "Wrote 2/report.html" in outcomes[1].err
    assert cli("compare", "--jobs", 0).status == 2


@forks
@pytest.mark.parametrize(
    ("spec", "forks_by_default"),
    [("ftpl:half_life=1C", True), ("mine:Mine", False), ("iawm:experts=lru+mine:Mine", False)],
)
def test_a_users_own_code_is_not_forked_unasked(spec, forks_by_default, tmp_path, monkeypatch):
    """It may use polars, which hangs in the fork of a process that has read a table."""
    (tmp_path / "mine.py").write_text("from baselines import LRU\nclass Mine(LRU): pass")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("cache_gym.cores.usable_cores", lambda: 2)
    children = []
    count = lambda *_: children.append(len(multiprocessing.active_children()))  # noqa: E731
    compare([spec, "lru"], "zipf:length=500", seeds=1, jobs=None, progress=count)
    assert any(children) == forks_by_default


@forks
def test_tasks_run_elsewhere_and_wait_for_the_one_that_they_follow():
    def slow(_):
        time.sleep(0.3)
        return os.getpid()

    ended = list(
        run_tasks([Task(slow), Task(lambda _: os.getpid(), after=0), Task(lambda _: os.getpid())], 3)
    )
    positions = [position for position, _ in ended]
    assert positions.index(0) < positions.index(1)
    assert os.getpid() not in dict(ended).values()


@forks
def test_a_tasks_warning_error_and_death_reach_the_caller():
    quiet = Task(lambda _: None)
    with pytest.warns(UserWarning, match="mind"):
        list(run_tasks([quiet, Task(lambda _: warnings.warn("mind", stacklevel=1))], 2))
    with pytest.raises(ZeroDivisionError):
        list(run_tasks([Task(lambda _: time.sleep(600)), Task(lambda _: 1 / 0)], 2))
    with pytest.raises(CacheGymError, match="--jobs 1"):
        list(run_tasks([quiet, Task(lambda _: os._exit(1))], 2))
    assert multiprocessing.active_children() == []


@forks
def test_what_does_not_pickle_is_done_at_home():
    assert dict(run_tasks([Task(lambda _: lambda: 7), Task(lambda _: 0)], 2))[0]() == 7
    for argument, is_at_home in [(0, False), (lambda: 0, True)]:
        with standing_by(dict, lambda _: os.getpid(), 2) as call:
            assert (call(argument) == os.getpid()) == is_at_home


def test_ctrl_c_keeps_a_finished_row_that_stands_after_an_unfinished_one():
    class Endless:
        def reset(self, problem, seed):
            time.sleep(600 if multiprocessing.parent_process() else 0)
            raise KeyboardInterrupt

        act = observe = reset

    def stop_after_lru(done, total):
        nonlocal reports
        reports += done >= 1
        if reports > 1:
            raise KeyboardInterrupt

    told, reports = [], 0
    with pytest.raises(KeyboardInterrupt):
        compare(
            [Endless, "lru"], [0, 1, 0], 1, seeds=1, jobs=2, finished=told.append, progress=stop_after_lru
        )
    assert [runs.policy for runs in told] == ["lru"] * (sys.platform == "linux")


def test_a_second_thread_keeps_the_order_and_raises():
    thread, done = SecondThread(), []
    for number, work in enumerate([10**6, 1, 10**6, 10**6, 1]):
        thread.call(work, done.append, number)
    assert done == [0, 1, 2, 3, 4]
    with pytest.raises(ZeroDivisionError):  # noqa: PT012 (with one core it raises at once)
        thread.call(10**6, divmod, 1, 0)
        thread.catch_up()


def test_a_long_file_is_read_and_scored_alike_on_one_core_and_two(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    keys = np.concatenate([rng.integers(0, 2**bits, 450_000) for bits in (10, 23, 63)])
    rng.shuffle(keys)
    keys = np.append(keys, rng.integers(0, 2**63, 200_000))
    Trace.from_keys(keys).save(path := tmp_path / "t.oracleGeneral")
    curves = []
    for cores in (1, 2):
        monkeypatch.setattr("cache_gym.cores.usable_cores", lambda cores=cores: cores)
        trace = load_trace(path)
        assert trace.n_files == len(np.unique(keys)) > 2**20
        assert (trace.compact_keys[trace.requests] == keys).all()
        curve = replay("lru", trace, 500).curve
        curves.append([curve.hits.tolist(), curve.fetches.tolist(), curve.best_static_hits.tolist()])
    assert curves[0] == curves[1]


@pytest.mark.parametrize("size", [0, 1, 2, 3, 8, 9, 1000, 65_537])
def test_files_are_numbered_by_numpys_lasting_permutation(size):
    assert fixed_permutation(size).tolist() == np.random.RandomState(20_240_305).permutation(size).tolist()


def test_after_compile_the_usual_work_compiles_nothing(cli, tmp_path):
    assert cli("compile").status == 0
    (tmp_path / "log.csv").write_text("url,bytes\n" + "".join(f"/{n * n % 97},{n % 5}\n" for n in range(999)))
    code = """
import gymnasium as gym, cache_gym
cache_gym.compare(traces=["log.csv", "drift:length=2000"], seeds=1)
cache_gym.cached(abs)(1)
for name in "Cache-v0", "BipartiteCache-v0", "CacheEviction-v0", "CacheDiscount-v0":
    env = gym.make(name)
    env.reset()
    env.step(env.action_space.sample())
"""
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "compiling" not in ended.stderr
