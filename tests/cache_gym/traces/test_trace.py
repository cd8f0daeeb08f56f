import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

from cache_gym import Trace
from cache_gym.errors import TraceError


def test_file_numbers_are_taken_as_they_are():
    trace = Trace([3, 0, 3.0])
    assert (trace.requests.tolist(), trace.n_files, len(trace)) == ([3, 0, 3], 4, 3)
    assert trace.requests.dtype == np.int32
    assert trace.keys.tolist() == ["0", "1", "2", "3"]


def test_a_callers_array_cannot_change_a_trace():
    requests = np.array([0, 1, 0], dtype=np.int32)
    trace = Trace(requests, users=requests)
    requests[0] = 1
    assert trace.requests[0] == trace.users[0] == 0


@pytest.mark.parametrize("copy", [lambda t: t, lambda t: t[::2], lambda t: pickle.loads(pickle.dumps(t))])
def test_every_array_is_read_only_and_contiguous(copy):
    trace = copy(Trace([0, 1, 0], keys=["a", "b"], users=[0, 0, 1], popularity=[0.5, 0.5]))
    for array in (trace.requests, trace.users, trace.keys, trace.popularity):
        assert array.flags.c_contiguous
        assert not array.flags.writeable


@pytest.mark.parametrize(
    ("requests", "options", "words"),
    [
        ([], {}, "empty"),
        ([0, -1], {}, "negative"),
        ([0.5], {}, "not a whole number"),
        ([np.nan], {}, "not a whole number"),
        (["a"], {}, "from_keys"),
        ([True, False], {}, "whole numbers"),
        ([0, None], {}, "whole numbers"),
        ([[0, 1]], {}, "flat"),
        ([[0], [0, 1]], {}, "flat"),
        ([2**32], {"n_files": 3}, "out of range"),
        ([2], {"n_files": 2}, "out of range"),
        ([10**9], {}, "pass n_files"),
        ([0], {"keys": ["a", " a"]}, "same key"),
        ([0], {"n_files": 2, "keys": ["a"]}, "1 keys for 2 files"),
        ([0], {"users": [0, 1]}, "2 users for 1 requests"),
        ([0, 1], {"popularity": [0.5, 0.6]}, "sum to 1"),
    ],
)
def test_bad_input_is_refused_by_its_cause(requests, options, words):
    with pytest.raises(TraceError, match=words):
        Trace(requests, **options)


def test_a_window_shares_memory_and_catalogue():
    trace = Trace([0, 4, 1, 1], users=[0, 1, 2, 3])
    window = trace[2:]
    assert (window.requests.tolist(), window.users.tolist(), window.n_files) == ([1, 1], [2, 3], 5)
    assert np.shares_memory(window.requests, trace.requests)
    with pytest.raises(TraceError, match="no requests"):
        trace[4:]


def test_the_keys_of_plain_numbers_are_never_stored():
    trace = Trace([0], n_files=10**5)
    assert trace.keys[-1] == "99999"
    assert len(pickle.dumps(trace)) < 1000


def test_the_fingerprint_follows_content_and_not_the_name():
    assert Trace([0, 1], name="a").fingerprint() == Trace([1, 0, 1], name="b")[1:].fingerprint()
    different = [Trace([0, 1]), Trace([1, 0]), Trace([0, 1], 3), Trace([0, 1], users=[0, 0])]
    assert len({trace.fingerprint() for trace in different}) == 4


@pytest.mark.parametrize(
    "column",
    [
        list,
        iter,
        np.array,
        pd.Series,
        pl.Series,
        lambda keys: np.array(keys, dtype=">i2"),
        lambda keys: np.array(keys, dtype=float),
        lambda keys: [f" {key} " for key in keys],
        lambda keys: [str(key).encode() for key in keys],
        lambda keys: pd.Series(keys, dtype="Int64", index=[3, 2, 1, 0]),
        lambda keys: pd.Series(map(str, keys), dtype="category"),
        lambda keys: pd.Series(keys).astype(str),
        lambda keys: pl.Series(map(str, keys), dtype=pl.Categorical),
    ],
)
def test_from_keys_gives_one_trace_for_every_kind_of_column(column):
    trace = Trace.from_keys(column([41, -7, 41, 9]))
    assert trace.keys[trace.requests].tolist() == ["41", "-7", "41", "9"]
    assert trace.requests.tolist() == Trace.from_keys(list("abac")).requests.tolist()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (["a", None], "no key in position 1"),
        (["a", " "], "no key in position 1"),
        (pd.Series([1, None]), "no key in position 1"),
        (pd.Series(["a", None]), "no key in position 1"),
        (pd.Series([1, None], dtype="Int64"), "no key in position 1"),
        (pl.Series([1, None]), "no key in position 1"),
        (np.array([2.0**60]), "floating-point"),
        (np.array([2.0**25], dtype=np.float32), "floating-point"),
        ([0.5], "floating-point"),
        (["\ud800"], "Unicode"),
        ("abc", "one list or column"),
        ({"a", "b"}, "one list or column"),
        (pd.DataFrame({"key": [1]}), "one list or column"),
        ([], "empty"),
    ],
)
def test_from_keys_refuses_what_it_cannot_compare(keys, words):
    with pytest.raises(TraceError, match=words):
        Trace.from_keys(keys)


def test_a_files_number_tells_neither_its_first_request_nor_its_popularity():
    trace = Trace.from_keys(np.repeat(np.arange(1000), np.arange(1000, 0, -1)))
    assert abs(np.corrcoef(np.arange(1000), trace.keys.astype(int))[0, 1]) < 0.1


def test_the_numbering_never_changes_because_published_results_depend_on_it():
    assert Trace.from_keys(list("abcdefgh")).requests.tolist() == [1, 2, 0, 3, 5, 7, 6, 4]


def test_many_integer_keys_are_numbered_as_their_text_is():
    keys = np.random.default_rng(0).integers(0, 150_000, 200_000).astype(np.uint64) << np.uint64(40)
    as_text = Trace.from_keys("k" + pl.Series(keys).cast(pl.String))
    assert np.array_equal(Trace.from_keys(keys).requests, as_text.requests)
