"""The readers of the suite's data sets."""

import csv
import json

import numpy as np
import pytest

from cache_gym import load_trace
from cache_gym.traces.numbering import by_first_appearance


def keys_of(path, **options):
    trace = load_trace(path, **options)
    return trace.keys[trace.requests].tolist()


@pytest.mark.parametrize("name", ["arc", "keys64", "llm-blocks", "address"])
def test_the_sample_of_each_format_gives_its_order(name, shared):
    with (shared / "formats/expected.csv").open() as file:
        (row,) = (row for row in csv.DictReader(file) if row["format"] == name)
    for options in [{"format": name}] + [{}] * (name != "keys64"):
        trace = load_trace(shared / "formats" / row["file"], **options)
        assert " ".join(map(str, by_first_appearance(trace.requests)[0])) == row["order"]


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
        ("arc", b"5 2 0 0\n6 1\n", "Line 2"),
        ("address", b"l 0x40 1\nx 0x41 1\n", "Line 2"),
        ("llm-blocks", b'{"hash_ids": [1]}\n{"hash_ids": [null]}\n', "Line 2"),
        ("keys64", np.arange(3).astype(">i8").tobytes()[:-1], "truncated"),
    ],
)
def test_damage_is_refused_by_its_place(name, content, cause, tmp_path):
    (tmp_path / "t").write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        load_trace(tmp_path / "t", format=name)
