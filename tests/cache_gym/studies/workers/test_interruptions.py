import errno
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from cache_gym import load_results, load_trace, replay

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")

SEEDS = 4


@pytest.fixture
def start(small, folder):
    """Starts sweeps into `out`. While the file `closed` is there, they get as far as two seeds."""
    small(folder / "study.toml", policies=["own_policies:Gated", "ftpl"], seeds=SEEDS, figures=["tradeoff"])
    (folder / "closed").touch()
    started = []

    def begin(*options):
        command = [sys.executable, "-m", "cache_gym", "sweep", "study.toml", "-o", "out", "-j", "1", *options]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        started.append(subprocess.Popen(command, start_new_session=True, **pipes))
        return started[-1]

    yield begin
    for process in started:
        process.kill()
        process.communicate()


def waiting_workers(count=1):
    deadline = time.monotonic() + 300
    while len(found := list(Path().glob("waiting-*"))) < count:
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return [int(path.name.partition("-")[2]) for path in found]


def finished():
    return {path: path.read_bytes() for path in Path("out/runs").glob("[!.]*.npz")}


def assert_undisturbed():
    """The table is the one that the runs give when done directly."""
    import own_policies

    traces = [load_trace("zipf:n_files=30,length=300", seed=seed) for seed in range(SEEDS)]
    expected = [
        replay(p, trace, 3, seed) for p in (own_policies.Fixed, "ftpl") for seed, trace in enumerate(traces)
    ]
    stored = load_results("out")
    assert stored.table.select("hits", "regret", "fetches").rows() == [
        (r.hits, r.regret, r.fetches) for r in expected
    ]
    assert [result.hits for result in stored.results] == [result.hits for result in expected]


@pytest.fixture(autouse=True)
def importable(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)


@pytest.mark.parametrize("ending", ["ctrl-c", "kill -9"])
def test_an_ended_sweep_keeps_its_runs_leaves_no_worker_and_goes_on(start, cli, ending):
    process = start("--no-report")
    waiting_workers()
    kept = finished()
    assert len(kept) == 4
    if ending == "ctrl-c":
        os.killpg(process.pid, signal.SIGINT)
    else:
        process.kill()
    # The worker shares the pipe, so this returns only once it too has gone.
    said = process.communicate(timeout=60)[0]
    if ending == "ctrl-c":
        assert (process.returncode, "Finished runs are kept" in said, "Traceback" in said) == (
            130,
            True,
            False,
        )
    Path("closed").unlink()
    assert (
        "4 done now, 4 stored before" in cli("sweep", "study.toml", "-o", "out", "-j", 1, "--no-report").out
    )
    assert kept.items() <= finished().items()
    assert_undisturbed()


def test_the_run_of_a_killed_worker_is_done_again(start):
    process = start("--no-report")
    os.kill(waiting_workers()[0], signal.SIGKILL)
    waiting_workers(2)
    Path("closed").unlink()
    assert "8 done now, 0 stored before, 0 failed" in process.communicate(timeout=300)[0]
    assert_undisturbed()


def test_two_sweeps_share_a_folder(start):
    processes = [start(), start()]
    waiting_workers(2)
    Path("closed").unlink()
    for process in processes:
        said = process.communicate(timeout=300)[0]
        assert process.returncode == 0, said
    assert_undisturbed()
    assert Path("out/report.html").read_text(encoding="utf-8").endswith("</html>")
    assert not list(Path("out").rglob(".partial*"))


def test_a_full_disk_stops_the_sweep_and_loses_nothing(start, cli, monkeypatch):
    Path("closed").unlink()
    write, room = Path.write_bytes, [3]

    def write_until_full(path, content):
        room[0] -= 1
        if room[0] < 0:
            write(path, content[: len(content) // 2])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(path, content)

    def sweep_with(files):
        room[0] = files
        return cli("sweep", "study.toml", "-o", "out", "-j", 1, "--no-report")

    monkeypatch.setattr(Path, "write_bytes", write_until_full)
    outcome = sweep_with(3)
    assert (outcome.status, "No space left" in outcome.err, "runs are kept" in outcome.err) == (2, True, True)
    assert len(list(Path("out/runs").iterdir())) == 3
    assert "5 done now, 3 stored before" in sweep_with(100).out
    assert sweep_with(1).status == 2
    assert_undisturbed()
