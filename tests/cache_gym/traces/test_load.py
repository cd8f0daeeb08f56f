import gzip
import io
import multiprocessing
import subprocess
import sys

import numpy as np
import pytest

from cache_gym import Trace, load_trace
from cache_gym.errors import CacheGymError, TraceError
from cache_gym.traces.load import load_traces


def keys_of(trace):
    return trace.keys[trace.requests].tolist()


def test_time_order_comes_first_then_top_then_limit(keys_in):
    content = "time,key\n5,b\n4,b\n3,a\n2,a\n1,c\n6,b\n"
    assert keys_in(content, top=2, limit=3) == ["a", "a", "b"]
    assert keys_in(content, limit=2) == ["c", "a"]
    assert keys_in(content, limit=2, time="none") == ["b", "b"]


def test_a_tie_for_the_top_goes_to_the_first_file_to_appear(keys_in):
    assert keys_in("z\na\nm\na\n", top=2) == ["z", "a", "a"]


@pytest.mark.parametrize("content", ["9\n8\n9\n7\n6\n", "time,key\n1,9\n2,8\n3,9\n4,7\n5,6\n"])
def test_a_limited_file_is_numbered_as_if_it_ended_there(write, content):
    limited, short = load_trace(write(content), limit=4), Trace.from_keys([9, 8, 9, 7])
    assert limited.fingerprint() == short.fingerprint()


def test_limit_leaves_plain_numbers_and_their_catalogue_alone():
    trace = load_trace([5, 2, 9], limit=2)
    assert (trace.requests.tolist(), trace.n_files) == ([5, 2], 10)
    assert keys_of(load_trace([5, 2, 5], top=1)) == ["5", "5"]


@pytest.mark.parametrize("pack", [bytes, lambda data: gzip.compress(data, 1)])
def test_limit_reads_only_the_start_of_a_file_without_times(write, pack):
    trace = load_trace(write(pack(b"12345\n678\n" * 10**6)), limit=1000)
    assert len(trace) == 1000
    assert trace.reading.bytes_read < 200_000


def test_standard_input_is_read_like_a_file(monkeypatch):
    piped = io.TextIOWrapper(io.BytesIO(gzip.compress(b"time,key\n2,a\n1,b\n")))
    monkeypatch.setattr(sys, "stdin", piped)
    assert keys_of(load_trace("-")) == ["b", "a"]


def test_a_seed_in_the_spec_wins_over_the_argument():
    same = {load_trace(*call, seed=seed).fingerprint() for *call, seed in [("zipf", 3), ("zipf:seed=3", 9)]}
    assert len(same) == 1
    assert load_trace("zipf").fingerprint() not in same


def test_a_near_miss_of_a_file_or_a_generator_gets_a_suggestion(write):
    with pytest.raises(FileNotFoundError, match=r"Did you mean .*ratings\.csv"):
        load_trace(write("a\n", "ratings.csv").with_name("rating.csv"))
    with pytest.raises(TraceError, match="Did you mean 'zipf'"):
        load_trace("zipff:alpha=1")
    with pytest.raises(FileNotFoundError, match="generator 'zipf'"):
        load_trace("zipff")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"limit": 0}, "limit must be"),
        ({"top": 1.5}, "top must be"),
        ({"format": "cvs"}, "Did you mean 'csv'"),
        ({"seperator": ";"}, "Did you mean 'separator'"),
        ({"separator": "ab"}, "one ASCII character"),
        ({"encoding": "zip"}, "Unknown encoding"),
        ({"header": "no"}, "true or false"),
        ({"key": -1}, "position from 0"),
        ({"key": "kye"}, "Did you mean 'key'"),
        ({"key": 2}, "no column 2"),
        ({"key": 0, "time": 0}, "both key and time"),
    ],
)
def test_a_bad_option_is_named(write, options, words):
    with pytest.raises(CacheGymError, match=words):
        load_trace(write("time,key\n1,a\n"), **options)


@pytest.mark.parametrize(
    ("limit", "enough"), [("max_requests", 4), ("max_files", 3), ("max_line_length", 5), ("max_bytes", 12)]
)
def test_each_limit_refuses_one_more_than_it_allows(keys_in, refusal, limit, enough):
    content = b"a\nb\na\nccccc\n"
    assert len(keys_in(content, **{limit: enough})) == 4
    assert limit in refusal(content, **{limit: enough - 1})


def test_a_size_that_is_declared_is_refused_before_it_is_read(write, refusal):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<i8", "fortran_order": False, "shape": (10**12,)})
    assert "max_requests" in refusal(header.getvalue() + bytes(2**17))
    with pytest.raises(TraceError, match="max_requests"):
        load_trace("zipf:length=2000000000")


def test_max_bytes_counts_what_is_decompressed(refusal):
    assert "max_bytes" in refusal(gzip.compress(b"\n" * 10**6), max_bytes=10**5)


def test_a_flood_of_blank_lines_is_refused(refusal, monkeypatch):
    monkeypatch.setattr("cache_gym.traces.io.text.decoding._MOST_SKIPPED", 1000)
    assert "blank" in refusal("a\n" + "\n" * 2000)


def test_an_endless_line_is_refused_early(monkeypatch):
    class Endless(io.RawIOBase):
        def read(self, size):
            return b"x" * size

    monkeypatch.setattr(sys, "stdin", type("Piped", (), {"buffer": Endless(), "isatty": lambda _: False})())
    with pytest.raises(TraceError, match=r"line 1.*max_line_length"):
        load_trace("-")


def test_files_loaded_together_share_their_numbers(write):
    first, second = load_traces([write("7\n8\n7\n", "one"), write("8\nx\n", "two")])
    assert (keys_of(first), keys_of(second)) == (["7", "8", "7"], ["8", "x"])
    assert first.n_files == second.n_files == 3
    assert first.requests[1] == second.requests[0]


def test_top_counts_all_traces_together_and_limit_each(write):
    paths = [write("a\na\nb\nc\nc\n", "one"), write("b\nb\nb\nc\nd\n", "two")]
    first, second = load_traces(paths, top=2, limit=2)
    assert (keys_of(first), keys_of(second), second.n_files) == (["b", "c"], ["b", "b"], 2)
    assert first.requests[0] == second.requests[0]


def test_plain_numbers_stay_when_loaded_together(write):
    short, generated, again = load_traces([[0, 2], "zipf:n_files=5", "zipf:n_files=5"])
    assert (short.requests.tolist(), short.n_files) == ([0, 2], 5)
    assert generated.fingerprint() != again.fingerprint()
    plain, read = load_traces([[0, 2], write("2\n9\n")])
    assert (plain.requests.tolist(), read.requests.tolist(), plain.n_files) == ([0, 2], [2, 3], 4)


@pytest.mark.skipif(sys.platform != "linux", reason="fork is the default only on Linux")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_file_loads_in_a_process_forked_after_polars_has_run(write):
    path = write("time,key\n" + "2,a\n1,b\n" * 1000)
    expected = load_trace(path).fingerprint()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(load_trace, [path]).get(timeout=120).fingerprint() == expected
        with pytest.raises(TraceError, match="no key in line 2"):
            pool.apply_async(load_trace, [write("time,key\n1,\n")]).get(timeout=120)


def test_traces_without_a_file_need_no_slow_import():
    code = (
        "import sys, cache_gym.cli.app; from cache_gym.traces.load import load_trace, load_traces;"
        "load_trace('zipf', top=5); load_traces([[0, 1], 'zipf']);"
        "print([name for name in ('polars', 'matplotlib', 'torch') if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
