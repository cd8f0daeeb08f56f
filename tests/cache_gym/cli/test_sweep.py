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
    manual = (Path(__file__).parents[3] / "docs/studies.md").read_text(encoding="utf-8")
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
