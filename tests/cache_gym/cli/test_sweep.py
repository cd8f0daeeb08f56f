import re
import subprocess
import sys
from pathlib import Path

import pytest

STUDY = 'traces = ["zipf"]\npolicies = ["lru"]\ncapacities = [3]\nseeds = [0, 1]\n'


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        (STUDY + "seed = 3", [], "study.toml: Unknown study key 'seed'. Did you mean 'seeds'?"),
        (STUDY + "seeds = [", [], "not TOML"),
        (STUDY.replace("zipf", "absent.csv"), [], "absent.csv"),
        (STUDY, ["--jobs", 0], "jobs must be"),
        (STUDY, ["--jobs", 2, "--scheduler", "tcp://127.0.0.1:1"], "Give only one"),
        (STUDY, ["--out", "study.toml"], "study.toml"),
        (None, [], "No such study file"),
    ],
)
def test_a_mistake_gives_one_message_and_status_2(cli, content, arguments, message):
    if content is not None:
        Path("study.toml").write_text(content)
    outcome = cli("sweep", "study.toml", *arguments)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert message in outcome.err


def test_an_unknown_paper_is_refused_with_the_nearest(cli):
    outcome = cli("reproduce", "makela")
    assert (outcome.status, "Did you mean 'makela2022'" in outcome.err) == (2, True)


def test_a_papers_study_can_be_printed_and_checked(cli):
    Path("mine.toml").write_text(
        cli("reproduce", "ler2024", "--show").out.replace("@movielens", "zipf"), "utf-8"
    )
    assert "has 177 runs" in cli("sweep", "mine.toml", "--check").out
    assert not Path("out").exists()


def test_the_studies_in_the_manual_are_sound(cli):
    manual = (Path(__file__).parents[3] / "docs/reference/studies.md").read_text(encoding="utf-8")
    studies = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    Path("requests.csv").write_text("url\n" + "".join(f"/{i % 700}\n" for i in range(2000)))
    assert studies
    for study in studies:
        Path("study.toml").write_text(study, encoding="utf-8")
        assert cli("sweep", "study.toml", "--check").status == 0, study


def test_compare_writes_a_report_against_the_chosen_baseline(cli):
    assert cli("compare", "-p", "lru", "fifo", "--baseline", "lfu").status == 2
    cli("compare", "zipf:length=200", "-p", "lru", "fifo", "--baseline", "fifo", "--out", "out")
    assert "less that of fifo" in Path("out/report.html").read_text(encoding="utf-8")


def test_a_script_without_a_main_guard_is_told_to_add_one(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "script.py").write_text("import cache_gym\ncache_gym.sweep('study.toml', jobs=1)\n")
    ended = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert 'call sweep under: if __name__ == "__main__":' in ended.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("line", "place", "remedy"),
    [
        ("policies = [lru, fifo]", "line 2", "text in quotes"),
        ("policies = [“lru”]", "line 2", "straight quotes"),
        ('policies = ["lru"', "line 2", "close it with ]"),
        ('policies = ["lru" "fifo"]', "line 2", "comma between"),
        ('policies = "lru", "fifo"', "line 2", "in a list"),
        ("policies: lru", "line 2", "key = value"),
        ("capacities = [1%, 5%]", "line 2", "share in quotes"),
        ("prefetch = False", "line 2", "lower case"),
        (r'traces = ["C:\data\a.csv"]', "line 2", "single quotes"),
        ('title = "again"', "line 2", "each key once"),
        ('policies = ["lru,fifo"]', "policies", '["lru", "fifo"]'),
        ('policies = ["model:path=gone.zip"]', "policies", "cache-gym train"),
        ('traces = ["gone.csv"]', "traces", "Check the path"),
        ('topologies = ["gone.json"]', "topologies", "Check the path"),
        ('policies = "lru fifo"', "policies", '["lru", "fifo"]'),
        ('capacities = "1%,5%"', "capacities", '["1%", "5%"]'),
        ("capacities = [1000]", "capacities", "Lower it"),
        ("horizons = [99999]", "horizons", "Lower it"),
        ('seeds = "three"', "seeds", "a list such as"),
        ("train = true", "train", "whole number"),
    ],
)
def test_an_error_in_a_study_names_the_file_the_line_or_key_and_the_remedy(cli, line, place, remedy):
    sound = ['traces = ["drift"]', 'policies = ["lru"]', "capacities = [5]", "seeds = 1"]
    lines = ['title = "A study"', line, *(other for other in sound if other[:5] != line[:5])]
    Path("study.toml").write_text("\n".join(lines), encoding="utf-8")
    outcome = cli("sweep", "study.toml", "--check")
    assert outcome.status == 2
    assert re.search(rf"study\.toml: .*{place}.*{re.escape(remedy)}", outcome.err, re.DOTALL), outcome.err


def test_every_dask_command_in_the_manual_keeps_its_status_port_on_loopback():
    manual = (Path(__file__).parents[3] / "docs/reference/studies.md").read_text(encoding="utf-8")
    commands = re.findall(r"^(?:srun )?dask (?:scheduler|worker) .*", manual, re.MULTILINE)
    assert len(commands) == 4
    assert all("--dashboard-address 127.0.0.1:0" in command for command in commands)
