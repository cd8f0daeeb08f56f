import json

import pytest

from cache_gym import load_trace, replay
from cache_gym.policy.registry import registered
from cache_gym.traces.generators import GENERATORS


def test_json_is_all_that_standard_output_holds(cli, tmp_path):
    (tmp_path / "log.txt").write_text("a\nb\na\nc\na\n")
    outcome = cli("compare", "-p", "lru", "ftpl:noise=0.50", "log.txt", "-c", 2, "--seeds", 1, "--json")
    rows = json.loads(outcome.out)
    assert [(row["trace"], row["policy"], row["capacity"]) for row in rows] == [
        ("log.txt", "lru", 2),
        ("log.txt", "ftpl:noise=0.50", 2),
    ]
    assert (rows[0]["hit_ratio"], rows[0]["regret"], rows[0]["fetches"]) == (0.4, 2, 3)


def test_the_setting_reaches_the_replay(cli):
    outcome = cli("compare", "zipf", "-p", "oga", "-r", "3,5", "--switch-cost", 2, "--action", "binary",
                  "--limit", 400, "--train", "25%", "-c", "2%", "--seeds", 1, "--json")  # fmt: skip
    expected = replay("oga", load_trace("zipf", limit=400), "2%", 0, [3, 5], 2, action="binary", train=100)
    assert json.loads(outcome.out)[0]["regret"] == expected.regret


def test_the_default_comparison_prints_a_table_and_writes_plots(cli, tmp_path):
    outcome = cli("compare", "--seeds", 2, "--out", "out")
    assert outcome.status == 0
    assert "100 files, capacity 10" in outcome.out
    plots = {path.name for path in (tmp_path / "out").rglob("*.png")}
    assert {"hit-ratio.png", "regret.png", "experts-iawm.png", "experts-learned-ftpl.png"} <= plots


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["missing.csv"], "missing.csv"),
        (["-p", "lru", "lur"], "Did you mean 'lru'"),
        (["-p", "ftpl:nosie=1"], "Did you mean 'noise'"),
        (["-p", "model:path=gone.zip"], "gone.zip"),
        (["--policy=lru", "model:agent.zip"], "path=agent.zip"),
        (["-c", "5", "-c", "10"], "sweep"),
        (["-p", "lru", "-c", "0"], "capacity"),
        (["-p", "lru", "-c", "101"], "above the 100 files"),
        (["-p", "lru", "-r", "often"], "--requests-per-step"),
        (["-p", "lru", "--seeds", "0"], "seeds"),
        (["-p", "lru", "empty.txt"], "no requests"),
    ],
)
def test_a_mistake_gives_one_message_and_status_2(cli, tmp_path, arguments, words):
    (tmp_path / "empty.txt").touch()
    outcome = cli("compare", *arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert words in outcome.err
    assert "Traceback" not in outcome.err


def test_list_names_everything_with_its_options(cli):
    outcome = cli("list")
    names = {line.split()[0] for line in outcome.out.splitlines() if line.strip()}
    assert names >= {*registered("policy"), *registered("forecaster"), *GENERATORS, "oracleGeneral"}
    assert "half_life=none" in outcome.out
