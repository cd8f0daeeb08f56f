"""Every way to give a topology and its traffic, and the mistakes in them."""

import json

import numpy as np
import pytest

from cache_gym import CacheGymError, Trace, load_trace, make_topology, replay_network
from cache_gym.network.layouts import random_topology, within_hops
from cache_gym.network.traffic import TrafficSource

LINKS = [[0], [0, 1], [], [1]]
GRAPH = {
    "edges": [["ann", "a"], ["bob", "b"], ["a", "hub"], ["b", "hub"]],
    "users": ["ann", "bob"],
    "caches": ["a", "b", "hub"],
}


def columns(traces, split, n_users, seed=0):
    return TrafficSource(traces, split).draw(n_users, seed).requests.T.tolist()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (json.dumps(LINKS), "utf-8"),
        ('{"edges": [[3, 1], [0, 0], [1, 1], [1, 0]], "users": 4}', "utf-8-sig"),
        ("user,cache\n0,0\n1,0\n1,1\n2,\n3,1\n", "utf-8"),
        ("Cache;User\r\n0;0\r\n0;1\r\n1;1\r\n;2\r\n1;3\r\n", "utf-16"),
        ("# edges\n0\t0\n1\t0\n1\t1\n2\t\n3\t1\n\n", "utf-8"),
    ],
)
def test_files_give_the_same_topology_as_lists(tmp_path, text, encoding):
    (path := tmp_path / "net.txt").write_bytes(text.encode(encoding))
    assert make_topology(path) == make_topology(str(path)) == make_topology(json.dumps(LINKS)) == LINKS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("user,cache\n0,0\n0,0\n", "user 0 to cache 0 is repeated"),
        ("1,1\n2,1\n", "no user 0"),
        ("0,1\n1,2\n", "cache 2, which does not exist"),
        ("from,to\n0,0\n", "columns user and cache"),
        ("0,0,5\n", "a user and a cache"),
        ("0,left\n", "cache 'left', which does not exist"),
        ("", "no edges"),
        ("[[0], [1]", "not valid JSON"),
        ("[[0, 1], [1, 0]]", "could list edges"),
        ('{"edges": [[0, 2]], "caches": 2}', "cache 2, which does not exist"),
        ('{"edges": [[2, 0]], "users": 2}', "only 2 users"),
        ('{"edge": []}', "Did you mean 'edges'"),
    ],
)
def test_a_faulty_file_is_explained(tmp_path, text, message):
    (path := tmp_path / "net").write_text(text)
    with pytest.raises(CacheGymError, match=message):
        make_topology(path)


@pytest.mark.parametrize(
    ("topology", "capacity", "message"),
    [
        ([[0], [2]], [1, 1], "User 1 has an edge to cache 2, which does not exist"),
        ([[0], [7]], 1, "cache 7, which does not exist"),
        ([[0], [-1]], 1, "cache -1, which does not exist"),
        ([[0], [0.5]], 1, "cache 0.5, which does not exist"),
        ([[0], [1, 1]], 1, "user 1 to cache 1 is repeated"),
        ([0, 1], 1, "needs a list of caches"),
        ([[0], [0], [0]], 1, "3 users, but the number of traces is 2"),
        ("complete:caches=3", [1, 1], "3 caches, but the number of capacities is 2"),
        ([[0], [1]], [1, 9], "capacity 9 is above"),
        ("batacharjee", 1, "Did you mean 'bhattacharjee'"),
        ("random:users_per_cache=3", 1, "above the 2 users"),
        ("random:cache=3", 1, "Did you mean 'caches'"),
        ("bhattacharjee:users=2", 1, "Unknown bhattacharjee option"),
    ],
)
def test_a_faulty_network_is_explained(topology, capacity, message):
    with pytest.raises(CacheGymError, match=message):
        replay_network("lru", [[0, 1], [1, 0]], topology, capacity)


def test_the_papers_topologies_have_the_papers_sizes():
    users = [users.tolist() for users in make_topology("bhattacharjee").users_of]
    assert users == [[0, 1, 2], [2, 3, 4], [5, 6, 7], [7, 8, 9]]
    for name in ("makela-matched", "makela-mismatched"):
        assert (len(make_topology(name)), make_topology(name).degrees.tolist()) == (6, [2] * 4)


@pytest.mark.parametrize(("users", "caches", "degree"), [(10, 4, 3), (7, 9, 5), (12, 2, 3), (3, 3, 3)])
def test_a_random_topology_has_k_users_a_cache_and_spreads_them_evenly(users, caches, degree):
    topology = random_topology(users, caches, degree, seed=4)
    assert topology.degrees.tolist() == [degree] * caches
    assert np.ptp([len(own) for own in topology]) <= 1
    assert make_topology(topology.name) == topology


def test_a_random_topology_follows_its_seed():
    assert len({random_topology(10, 4, 3, seed) for seed in (0, 1, 2, 2)}) == 3


def test_users_reach_the_caches_within_h_hops(tmp_path):
    assert [list(within_hops(**GRAPH, hops=hops)) for hops in (1, 2, 3)] == [
        [[0], [1]],
        [[0, 2], [1, 2]],
        [[0, 1, 2], [0, 1, 2]],
    ]
    (path := tmp_path / "graph.json").write_text(json.dumps(GRAPH))
    assert make_topology(f"hops:path=[{path}],hops=1") == within_hops(**GRAPH, hops=1)
    with pytest.raises(CacheGymError, match="'cat' is in no edge"):
        within_hops(GRAPH["edges"], ["cat"], ["a"], 1)


def test_one_trace_is_divided_as_its_split_says():
    trace = Trace(range(7), users=[1, 0, 1, 2, 0, 0, 1])
    assert columns(trace, "blocks", 2) == [[0, 1, 2], [3, 4, 5]]
    assert columns(trace, "turns", 2) == [[0, 2, 4], [1, 3, 5]]
    assert columns(trace[:2], "same", 2) == [[0, 1], [0, 1]]
    assert columns(trace, "busiest", 2) == [[1, 4, 5], [0, 2, 6]]
    with pytest.warns(UserWarning, match="cut to the shortest, 1 requests. That leaves out 4 of 7"):
        assert columns(trace, "users", 3) == [[1], [0], [3]]


@pytest.mark.parametrize(
    ("traces", "split", "message"),
    [
        (Trace([0, 1, 2], users=[0, 1, 2]), "users", "2 users, but trace has 3"),
        ([0, 1], "users", "no user column"),
        ([0], "blocks", "cannot be split"),
        ([[0], [1]], "blocks", "divides one trace"),
        ([0, 1], None, "one trace and a split"),
    ],
)
def test_a_split_that_does_not_fit_is_explained(traces, split, message):
    with pytest.raises(CacheGymError, match=message):
        columns(traces, split, 2)


@pytest.mark.parametrize(("ids", "order"), [((10, 2, 9), "bca"), (("z", "x", "y"), "abc")])
def test_a_logs_users_are_numbered_by_whole_ids_or_else_by_first_request(tmp_path, ids, order):
    rows = [f"{time},{user},{key}" for time, user, key in zip((1, 2, 3), ids, "abc", strict=True)]
    (path := tmp_path / "log.csv").write_text("\n".join(["time,user,key", *reversed(rows)]))
    for trace in (load_trace(path), Trace.from_keys(list("abc"), users=ids)):
        assert "".join(trace.keys[np.ravel(columns(trace, "users", 3))]) == order


def test_users_files_share_one_catalogue(tmp_path):
    for name, keys in (("one", "a\nb\nc\n"), ("two", "c\nd\na\n")):
        (tmp_path / name).write_text(keys)
    (a, b, c), two = columns([tmp_path / "one", tmp_path / "two"], None, 2)
    assert (two[0], two[2]) == (c, a)
    assert two[1] not in (a, b, c)


def test_a_repeated_generator_gives_each_user_and_seed_its_own_requests():
    drawn = [tuple(row) for seed in (0, 1) for row in columns(["zipf:length=50"] * 2, None, 2, seed)]
    assert len(set(drawn)) == 4
