"""The readers of the suite's data sets."""

import csv
import io
import json
import tarfile

import numpy as np
import pytest

from cache_gym import TraceError, load_trace
from cache_gym.traces.numbering import by_first_appearance


def keys_of(path, **options):
    trace = load_trace(path, **options)
    return trace.keys[trace.requests].tolist()


def reading_of(trace):
    sizes = [] if trace.sizes is None else trace.sizes[trace.requests]
    return " ".join(map(str, by_first_appearance(trace.requests)[0])), " ".join(map(str, sizes))


@pytest.mark.filterwarnings("error", "ignore:.*(last line is unfinished|rows delete|'host' varies)")
def test_each_sample_is_read_rightly_or_refused_with_its_format_named(shared):
    with (shared / "formats/expected.csv").open() as file:
        rows = list(csv.DictReader(file))
    refused = {}
    for row in rows:
        path, options = shared / "formats" / row["file"], json.loads(row["options"] or "{}")
        assert reading_of(load_trace(path, format=row["format"] or None, **options)) == (
            row["order"],
            row["sizes"],
        )
        try:
            assert reading_of(load_trace(path, **options)) == (row["order"], row["sizes"])
        except ValueError as error:
            refused[row["format"]] = f"format={row['format']}" in str(error)
    assert refused == {"tencent-block": True, "keys64": True}


TWITTER = '0,a,1,5,9,get,0{0}\n1,"b,7,x,2,6,9,set,60{0}\n2,"b,7,x,2,6,9,gets,0{0}\n3,a,1,5,9,delete,0{0}\n'
MSR = "128166400000000000,h,0,Read,4095,2,9{0}\n128166400000000001,h,1,Write,0,1,9{0}\n"
META = "5,a,1,GET_LEASE,2,4,0\n6,b,1,SET,1,4,0\n"
MONITOR = (
    '1.0 [0 [::1]:5] "mget" "a" "b \\" c"\n2.0 [1 lua] "GET" "a"\n3.0 [0 [::1]:5] "MSET" "d" "1" "e" "2"\n'
)
IIS = (
    "#Fields: date time cs-uri-stem cs-uri-query\n2024-03-05 10:00:02 /a x=1\n"
    "#Fields: cs-uri-query cs-uri-stem time date\n- /b 10:00:01 2024-03-05\n"
)
ENTRY = '{} 192.0.2.1 - - [01/Jul/1995:00:00:00 +0000] "GET /a"b HTTP/1.0" 200 5\n'


@pytest.mark.filterwarnings("error", "ignore:.*rows delete")
@pytest.mark.parametrize(
    ("content", "reads", "writes"),
    [
        (TWITTER.format(""), ["a", '"b,7,x'], ['"b,7,x']),
        (TWITTER.format(",more"), ["a", '"b,7,x'], ['"b,7,x']),
        (
            "timestamp,key,key size,value size,client id,operation,TTL\n" + TWITTER.format(""),
            ["a", '"b,7,x'],
            ['"b,7,x'],
        ),
        (MSR.format(",more"), ["h|0|0", "h|0|1"], ["h|1|0"]),
        (
            "Timestamp,Hostname,DiskNumber,Type,Offset,Size,ResponseTime\n" + MSR.format(""),
            ["h|0|0", "h|0|1"],
            ["h|1|0"],
        ),
        ("op_time,key,key_size,op,op_count,size,ttl\n" + META, ["a", "a"], ["b"]),
        (
            '"op_time";"key";"key_size";"op";"op_count";"size";"ttl"\n' + META.replace(",", ";"),
            ["a", "a"],
            ["b"],
        ),
        ("device_id,opcode,offset,length,timestamp\n3,R,8192,1,5\n3,W,0,1,6\n", ["3|2"], ["3|0"]),
        ("Timestamp,Offset,Size,IOType,VolumeID\n5,7,2,0,1\n6,16,1,1,1\n", ["1|0", "1|1"], ["1|2"]),
        ("relative_unix\thashed_host_path_query\tresponse_size\ttime_firstbyte\n0\t-5\t9\t0.1\n", ["-5"], []),
        ("Exported today\nop_time,key,key_size,op,op_count,size,ttl\n" + META, ["a", "a"], ["b"]),
        (MSR.format("").replace(",", ";").replace("h", '"h"'), ["h|0|0", "h|0|1"], ["h|1|0"]),
        (MONITOR, ["a", 'b \\" c', '1"a'], ["d", "e"]),
        (IIS, ["/b", "/a?x=1"], []),
        (ENTRY.format("one:80") + ENTRY.format("two:443"), ['one/a"b', 'two/a"b'], []),
    ],
)
def test_other_releases_are_recognised_and_writes_count_on_request(keys_in, content, reads, writes):
    assert keys_in(content) == reads
    assert sorted(keys_in(content, writes=True)) == sorted(reads + writes)


def test_an_odd_row_of_a_data_set_is_never_dropped_without_a_word(keys_in, refusal):
    with pytest.warns(UserWarning, match="operation 'READ'"):
        keys_in(MSR.format("") + "128166400000000002,h,0,READ,0,1,9\n")
    assert "line 3" in refusal(MSR.format("") + "#N/A,h,0,Read,0,1,9\n")


def test_a_known_layout_is_never_read_as_a_plain_table_without_a_word(keys_in, refusal):
    with pytest.warns(UserWarning, match="format=msr"):
        assert len(keys_in(MSR.format(""), key=4)) == 2
    assert "format=msr" in refusal("a,b,c,d,e,f,g\n" + MSR.format(""))
    assert "format=arc" in refusal("5 2 0 0\n9 1 0 1\n")
    assert "format=webcachesim" in refusal("0 5 20 1\n1 9 30 1\n")


@pytest.mark.parametrize(
    ("written", "forced", "doubt"),
    [
        (">i8", "cache2k", "format=keys64"),
        (">i4", "keys64", "format=cache2k"),
        ("S8", "cache2k", "like text"),
    ],
)
def test_a_forced_binary_format_that_does_not_look_like_itself_is_doubted(keys_in, written, forced, doubt):
    keys = load_trace("zipf:n_files=50,length=1000").requests + np.int64(1)
    content = b"".join(b"%7d\n" % key for key in keys) if written == "S8" else keys.astype(written).tobytes()
    with pytest.warns(UserWarning, match=doubt):
        keys_in(content, format=forced)


def test_a_tar_archive_of_one_file_is_that_file(keys_in, refusal):
    def archive(*names):
        with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as tar:
            for name in names:
                member = tarfile.TarInfo(name)
                member.size = 4
                tar.addfile(member, io.BytesIO(b"1\n2\n"))
        return buffer.getvalue()

    assert keys_in(archive("README", "trace")) == ["1", "2"]
    assert "holds one and two" in refusal(archive("one", "two"))
    assert "damaged" in refusal(archive("trace")[:514])


def test_an_arc_row_is_a_range_and_limits_come_before_memory(tmp_path):
    (path := tmp_path / "T.LIS").write_text("5 2 0 0\r\n9 0 0 1\r\n6 1 0 2\r\n100 999999999999999999 0 3\r\n")
    assert keys_of(path, limit=5) == ["5", "6", "6", "100", "101"]
    with pytest.raises(ValueError, match="max_requests"):
        load_trace(path)


def test_block_size_groups_addresses_and_is_refused_elsewhere(tmp_path):
    (path := tmp_path / "t").write_text("l 0x40 1\ns 0x7f 0\nl 0xFFFFFFFFFFFFFFC0 2\n")
    assert keys_of(path, block_size=64) == ["1", "1", str(2**58 - 1)]
    with pytest.raises(ValueError, match="block_size is for the address format"):
        load_trace(path, format="lines", block_size=64)


def test_prompts_are_put_in_time_order(tmp_path):
    prompts = [
        {"timestamp": 9, "hash_ids": [1, 2]},
        {"timestamp": 3, "hash_ids": []},
        {"timestamp": 5, "hash_ids": [7, 1]},
    ]
    (path := tmp_path / "t.jsonl").write_text("\n".join(map(json.dumps, prompts)))
    assert keys_of(path) == ["7", "1", "1", "2"]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("arc", b"5 2 0 0\n6 1\n", "line 2"),
        ("address", b"l 0x40 1\nx 0x41 1\n", "line 2"),
        ("llm-blocks", b'{"hash_ids": [1]}\n{"hash_ids": [null]}\n', "line 2"),
        ("keys64", np.arange(3).astype(">i8").tobytes()[:-1], "truncated"),
    ],
)
def test_damage_is_refused_by_its_place(name, content, cause, tmp_path):
    (tmp_path / "t").write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        load_trace(tmp_path / "t", format=name)


def test_a_quoted_number_with_commas_never_becomes_part_of_a_twitter_key(tmp_path):
    plain, quoted = "0,b,1,20,7,get,0\n", '1,b,1,"1,024",7,get,0\n'
    (path := tmp_path / "cluster.csv").write_text(plain + quoted)
    assert load_trace(path).keys.tolist() == ["b"]
    path.write_text(plain * 5000 + quoted)
    with pytest.raises(TraceError, match="5001"):
        load_trace(path)
