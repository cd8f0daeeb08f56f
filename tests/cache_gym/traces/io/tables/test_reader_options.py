"""The options that drop, combine and multiply rows."""

import csv
import gzip
import io
import json
import re
import warnings

import gymnasium as gym
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cache_gym import Trace, load_trace, replay, sweep
from cache_gym.errors import TraceError

pytestmark = pytest.mark.filterwarnings("error")

OPERATIONS = "key,op,count\na,get,2\nb,set,1\nc,gets,1\na,get,0\nb,get,1\n"
ROWS = st.lists(
    st.tuples(
        st.sampled_from(["a", "a|", "|", "7"]),
        st.sampled_from("RW"),
        *[st.integers(0, 9)] * 2,
        st.integers(0, 3),
    ),
    min_size=1,
)


@settings(max_examples=40)
@given(rows=ROWS, unit=st.integers(1, 3), block_size=st.integers(1, 5), as_parquet=st.booleans())
def test_ranges_and_repeats_equal_their_definition(tmp_path, rows, unit, block_size, as_parquet):
    rows = [*rows, ("a", "R", 0, 1, 1)]
    expected = [
        (volume, block)
        for volume, operation, offset, length, count in rows
        for _ in range(count * (operation == "R"))
        for block in sorted({byte // block_size for byte in range(offset * unit, (offset + length) * unit)})
    ]
    frame = pl.DataFrame(rows, ["volume", "op", "offset", "length", "count"], orient="row")
    (frame.write_parquet if as_parquet else frame.write_csv)(tmp_path / "t")
    options = {"key": "volume", "offset": "offset", "length": 3, "repeat": "count", "where": {"1": "R"}}
    trace = load_trace(tmp_path / "t", unit=unit, block_size=block_size, **options)
    assert trace.requests.tolist() == Trace.from_keys(list(map(repr, expected))).requests.tolist()
    assert set(trace.sizes.tolist()) == {block_size}
    assert len(set(trace.keys.tolist())) == trace.n_files


def test_parts_of_a_key_never_merge(keys_in):
    assert keys_in("a|b,c\na,b|c\na|b,c\na,\n", key=[0, 1], header=False, separator=",") == [
        r"a\|b|c",
        r"a|b\|c",
        r"a\|b|c",
        "a|",
    ]


@pytest.mark.parametrize("where", [{"op": ["get", "gets"]}, "op=get,gets", {1: "get*"}, ["1=get", "1=gets"]])
def test_where_and_repeat_choose_and_multiply_rows(write, where):
    trace = load_trace(write(OPERATIONS), where=where, repeat="count")
    assert trace.keys[trace.requests].tolist() == ["a", "a", "c", "b"]
    assert trace.reading.dropped == {"where 'op' is 'set'": 1, "with a length or count of 0": 1}
    assert len(load_trace(write(OPERATIONS), where=where, repeat="count", limit=3)) == 3


def test_the_options_reach_commands_studies_and_environments(write, cli, tmp_path):
    path = write(OPERATIONS, "t.csv")
    options = {"where": {"op": ["get", "gets"]}, "repeat": "count"}
    shown = cli("inspect", path, "--where", "op=get,gets", "--repeat", "count").out
    assert re.search(r"Requests +4\n", shown)
    assert "1 where 'op' is 'set'" in shown
    study = {
        "traces": [{"source": str(path), **options}],
        "policies": ["lru"],
        "capacities": [1],
        "seeds": [0],
    }
    assert sweep(study, tmp_path / "out", jobs=1, report=False)["requests"].to_list() == [4]
    assert gym.make("Cache-v0", trace=path, **options).unwrapped.horizon == 4
    assert gym.make("CacheDiscount-v0", trace=path, **options).unwrapped.episodes.length == 4
    assert gym.make("BipartiteCache-v0", traces=[path], topology=[[0]], **options).unwrapped.horizon == 4


@pytest.mark.parametrize(
    ("content", "remark", "confirmed"),
    [
        ("key,op\na,get\na,set\n", "operation 'op'", {"where": "op=*"}),
        ("url,method\n/a,GET\n/a,POST\n", "operation 'method'", {"where": {}}),
        ("key,op_count\na,1\na,3\n", "counts once", {"repeat": "none"}),
        ("file,offset,length\na,0,5\na,8,5\n", "range of blocks", {"offset": "none"}),
    ],
)
def test_an_unused_column_is_pointed_out(keys_in, content, remark, confirmed):
    with pytest.warns(UserWarning, match=remark):
        assert len(keys_in(content)) == 2
    assert len(keys_in(content, **confirmed)) == 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"where": {"op": "GET"}}, "dropped: 3 where 'op' is 'get'"),
        ({"where": {"ops": "get"}}, "Did you mean 'op'"),
        ({"where": "get"}, "Write where as"),
        ({"repeat": "op"}, "line 2, column 'op', 'get' is not a whole number"),
        ({"length": "count"}, "Give offset"),
        ({"sample": 2}, "sample"),
        ({"key": []}, "at least one column"),
    ],
)
def test_a_bad_option_names_its_cause(write, options, cause):
    with pytest.raises(ValueError, match=cause):
        load_trace(write(OPERATIONS), **options)


@pytest.mark.parametrize("options", [{"repeat": 2}, {"offset": 1, "length": 2, "unit": 512}])
def test_a_huge_row_is_refused_before_it_is_written_out(refusal, options):
    message = refusal(f"a,0,1\nb,0,{10**18}\n", key=0, **options)
    assert "max_requests" in message
    assert "line 2" in message


def test_limits_count_requests_and_not_rows(refusal, keys_in):
    assert "max_files" in refusal("0,6\n", offset=0, length=1, block_size=1, max_files=5)
    assert keys_in(OPERATIONS, where="op=set", repeat="count", max_requests=1) == ["b"]


@pytest.mark.parametrize(
    "content",
    [
        "time,key\n1,a\n2,b,c,d\n3,b\n4,\nsoon,c\n6,a\n",
        '{"ts": 1, "key": "a"}\n{"ts"\n{"ts": 3, "key": "b"}\n{"ts": 4}\n{"key": "c"}\n{"ts": 6, "key": "a"}\n',
    ],
)
def test_skip_bad_skips_so_many_rows_and_no_more(write, refusal, content):
    with pytest.warns(UserWarning, match="skip_bad allows: 3"):
        trace = load_trace(write(content), skip_bad=3)
    assert trace.keys[trace.requests].tolist() == ["a", "b", "a"]
    assert "raise skip_bad" in refusal(content, skip_bad=2)


def test_strip_query_merges_keys(keys_in):
    assert keys_in("/a?x=1\n/a?x=2\n/b\n", strip_query=True) == ["/a", "/a", "/b"]


@pytest.mark.parametrize("spelling", ["{}", "/page/{}"])
def test_a_sample_keeps_the_same_whole_keys_from_any_source(write, tmp_path, spelling):
    keys = [spelling.format(number % 3000) for number in range(9000)]
    trace = load_trace(write("\n".join(keys)), sample=0.1)
    assert 250 < trace.n_files < 350
    assert len(trace) == 3 * trace.n_files == 9000 - trace.reading.dropped["outside the sample"]
    Trace.from_keys(keys).save(tmp_path / "t.parquet")
    for source in (Trace.from_keys(keys), tmp_path / "t.parquet", trace):
        assert load_trace(source, sample=0.1).keys.tolist() == trace.keys.tolist()
    mixed = load_trace(write("\n".join([*keys, "x"])), sample=0.1, format="lines")
    assert set(mixed.keys.tolist()) - {"x"} == set(trace.keys.tolist())


@pytest.mark.parametrize(
    "rows",
    [
        [["time", "key", "a\nnote"], [1, "a", ""], [2, "b", "x"], [3, "a", "y"]],
        [["time", "key"], [1, "a\nb"], [2, "c"], [3, "a\nb"]],
        [["time", "key", "note"], [1, "a", "x\ny"], [2, "b", "x\n\n#y"], [3, "a", 'x\n"y']],
    ],
)
def test_a_quoted_line_break_is_part_of_its_value(keys_in, rows):
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    keys = [row[1] for row in rows[1:]]
    assert keys_in(text.getvalue()) == keys
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows[1:])
    assert keys_in(text.getvalue(), key=1) == keys


def test_rotated_logs_are_one_trace_only_when_asked(write, tmp_path):
    def log(*seconds):
        return "".join(f'h - - [01/Jul/1995:00:00:0{s} +0000] "GET /{s} HTTP/1.0" 200 {s}\n' for s in seconds)

    write(gzip.compress(log(1, 3).encode()), "access.log.10.gz")
    write(log(2, 4), "access.log.2")
    write("", "access.log.1")
    write(log(9), "access.log.bak")
    current = write(log(5), "access.log")
    trace = load_trace(current, rotated=True)
    assert trace.keys[trace.requests].tolist() == ["/1", "/2", "/3", "/4", "/5"]
    assert trace.sizes[trace.requests].tolist() == [1, 2, 3, 4, 5]
    assert len(load_trace(current)) == 1
    with pytest.raises(TraceError, match="only the current log"):
        load_trace(tmp_path / "access.log.2", rotated=True)
    write("key\na\n", "access.log.1")
    with pytest.raises(TraceError, match=r"access\.log\.1: Its format or columns"):
        load_trace(current, rotated=True)


def test_a_file_has_its_first_size_above_zero_in_time_order(write, cli):
    path = write("time,key,bytes\n3,a,9\n1,a,0\n2,a,5\n4,b,-\n5,c,7.0\n")
    trace = load_trace(path)
    assert trace.sizes[trace.requests].tolist() == [5, 5, 5, 1, 7]
    sizes = json.loads(cli("inspect", path, "--json").out)["sizes"]
    assert (sizes["median"], sizes["catalogue_bytes"], sizes["changed_size"]) == (5, 13, 1)
    assert load_trace(path, size="none").sizes is None


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("key,size\na,1\nb,-3\n", "line 3, column 'size', '-3' is not a size"),
        ("key,size\na,1\nb,1.5\n", "line 3"),
        ("key,size\na,large\nb,1\n", "line 2"),
        ("key,size (KB)\na,1\nb,2\n", "not in bytes"),
        ("key,bytes,length\na,1,2\nb,1,2\n", "could be 'bytes', 'length'"),
        ("key\na\nb\n", "Name their column"),
    ],
)
def test_bad_sizes_are_refused_only_when_they_are_needed(write, content, cause):
    with warnings.catch_warnings(record=True, action="always") as caught:
        trace = load_trace(write(content), top=1)
    assert len(caught) == cause.startswith("line")
    assert replay("lru", trace, 1).byte_hit_ratio is None
    with pytest.raises(TraceError, match=cause):
        replay("lru", trace, "5B")
