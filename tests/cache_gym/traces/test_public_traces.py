"""The readers against files, and counts, that were made without this project."""

import csv

import numpy as np
import pytest

from cache_gym import load_trace, replay
from cache_gym.errors import TraceError
from cache_gym.traces.io.download.movielens import movielens_edition
from cache_gym.traces.statistics import reuse_histogram


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def outcome(path, options):
    try:
        requests = load_trace(path, **options).requests.tolist()
    except TraceError as error:
        return str(error).removeprefix(str(path)).lower()
    first = list(dict.fromkeys(requests))
    return " ".join(str(first.index(file)) for file in requests)


def test_files_as_people_save_them_read_as_expected(shared):
    for row in rows_of(shared / "inputs" / "expected.csv"):
        options = dict([row["options"].split("=")]) if row["options"] else {}
        found = outcome(shared / "inputs" / row["file"], options)
        if row["order"]:
            assert found == row["order"], row["file"]
        else:
            assert all(word in found for word in row["error_words"].split()), (row["file"], found)


def test_every_yardstick_trace_has_its_counts_without_being_told_its_format(shared):
    for row in rows_of(shared / "traces" / "yardsticks.csv"):
        trace = load_trace(shared / "traces" / row["trace"], limit=int(row["limit"] or 0) or None)
        lru_hits = reuse_histogram(trace)[: int(row["capacity"])].sum()
        expected = [int(row[name]) for name in ("requests", "files", "lru_hits")]
        assert [len(trace), trace.n_files, lru_hits] == expected, row["trace"]


def test_one_trace_gives_one_array_in_three_formats(shared):
    names = ("txt", "csv.gz", "oracleGeneral.zst")
    text, table, binary = (load_trace(shared / "traces" / f"cloudPhysicsIO.{name}") for name in names)
    assert np.array_equal(text.requests, table.requests)
    assert np.array_equal(text.requests, binary.requests)


@pytest.mark.parametrize(
    ("name", "requests", "files"), [("cs.trace.gz", 6781, 1409), ("adaptsize.trace.xz", 66_987, 36_815)]
)
def test_checkpoint_marks_and_sizes_are_not_requests(shared, name, requests, files):
    trace = load_trace(shared / "traces" / name)
    assert (len(trace), trace.n_files) == (requests, files)


def test_the_movielens_edition_is_told_even_from_a_cut_trace(shared):
    assert (
        movielens_edition(load_trace(shared / "traces/movielens-small/ratings.csv", top=9))
        == "movielens-small"
    )
    assert movielens_edition(shared / "inputs" / "ratings.dat") is None
    assert movielens_edition("zipf") is None


@pytest.mark.parametrize("name", ["t.oracleGeneral", "t.oracleGeneral.zst"])
@pytest.mark.parametrize(("policy", "theirs"), [("lru", "LRU"), ("belady", "Belady")])
def test_libcachesim_reads_our_export_and_gets_our_hits(tmp_path, name, policy, theirs):
    libcachesim = pytest.importorskip("libcachesim")
    trace = load_trace("zipf:n_files=500,length=20000")
    trace.save(tmp_path / name)
    reader = libcachesim.TraceReader(str(tmp_path / name), libcachesim.TraceType.ORACLE_GENERAL_TRACE)
    miss_ratio, _ = getattr(libcachesim, theirs)(cache_size=50).process_trace(reader)
    assert round((1 - miss_ratio) * len(trace)) == replay(policy, trace, capacity=50).hits
