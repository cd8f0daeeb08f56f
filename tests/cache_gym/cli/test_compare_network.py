"""`cache-gym compare --topology`."""

import json

import pytest

from cache_gym import replay_network

TRACE = "zipf:n_files=20,length=300"
TRIANGLE = "[[0,1],[1,2],[0,2]]"


def test_rows_are_those_of_replay_network(cli):
    network = "--topology", TRIANGLE, "--reward", "inelastic", "-c", "2,3,10%"
    (row,) = json.loads(cli("compare", TRACE, *network, "-p", "oga", "--seeds", 1, "--json").out)
    result = replay_network("oga", TRACE, TRIANGLE, [2, 3, 2], "inelastic", split="blocks")
    assert (row["hit_ratio"], row["regret"], row["fetches"]) == (
        result.hit_ratio,
        result.regret,
        result.fetches,
    )
    assert (row["capacity"], row["users"], row["reward"], row["best_static_exact"]) == (
        [2, 3, 2],
        3,
        "inelastic",
        True,
    )
    assert row["trace"] == f"{TRACE}, split into blocks"


def test_a_time_limited_benchmark_is_labelled_in_the_table(cli):
    network = "--topology", TRIANGLE, "--reward", "inelastic", "--seeds", 1, "-p", "lru"
    limited, solved = (cli("compare", TRACE, *network, "--time-limit", seconds).out for seconds in (0, 10))
    assert "time-limited" in limited
    assert "≥" in limited
    assert "time-limited" not in solved
    assert "≥" not in solved


def test_a_matched_topology_says_what_was_set_aside(cli):
    outcome = cli("compare", TRACE, TRACE, TRACE, "--topology", "matched:caches=2", "--seeds", 2, "-p", "lru")
    assert "720 requests" in outcome.out
    assert "The 180 requests before these were set aside" in outcome.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--reward", "inelastic"], "Give a topology too"),
        (["--topology", "complete", "--reward", "inelastik"], "Did you mean 'inelastic'"),
        (["--topology", "net.csv"], "net.csv"),
        ([TRACE, TRACE, "--topology", "bhattacharjee"], "10 users, but the number of traces is 2"),
    ],
)
def test_a_mistake_gives_one_message(cli, arguments, message):
    outcome = cli("compare", *arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
