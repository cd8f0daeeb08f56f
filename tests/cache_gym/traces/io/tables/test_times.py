import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cache_gym.traces.io.tables.times import stable_order


def table(times):
    return "time;key\n" + "".join(f"{time};k{row}\n" for row, time in enumerate(times))


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S.%f",
        "%Y-%m-%d %H:%M:%S,%f",
        "%Y-%m-%dT%H:%M:%S+05:30",
        "%Y-%m-%d %H:%M:%S +0000 UTC",
        "%Y/%m/%d %H:%M",
        "%Y%m%d%H%M%S",
        "%Y%m%dT%H%M%SZ",
        "%d/%m/%Y %H:%M",
        "%d.%m.%Y %H:%M:%S",
        "%d/%m/%y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%d-%b-%y %H:%M",
        "[%d/%b/%Y:%H:%M:%S -0700]",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%a %b %d %H:%M:%S %Y",
        "%a %b %d %H:%M:%S UTC %Y",
        "%A, %B %d, %Y at %I:%M %p",
    ],
)
def test_dates_sort_by_time_in_every_usual_spelling(keys_in, spelling):
    start = datetime.datetime(2023, 12, 30, 0, 30)
    hours = [60, 12, 0, 800, 13, 1, 48, 1500, 23]
    times = [(start + datetime.timedelta(hours=hour)).strftime(spelling) for hour in hours]
    assert keys_in(table(times)) == [f"k{row}" for row in np.argsort(hours)]


@pytest.mark.parametrize(
    "rising",
    [
        ["-5", "9", "10"],
        ["9.5", "10", "1.1e2"],
        ["9,5", "10", "10,25"],
        ["999", "1,000.5", "1,000,000"],
        ["999", "1 000", "1 000 000"],
        ["1700000000.000000001", "1700000000.000000002", "1700000000.1"],
        [str(2**64 - 3), str(2**64 - 2), str(2**64 - 1)],
        ["9:05", "09:06:01", "10:00"],
        ["31.1.2024", "1.2.2024", "10.2.2024"],
        ["Jan 31 10:00:00", "Feb  1 09:00:00", "Feb 29 08:00:00"],
        ["2024-01-01", "2024-01-01 00:00:00.5", "2024-01-01T00:00:01"],
        ["2024-10-27T02:59:00+02:00", "2024-10-27T02:00:00+01:00", "2024-10-27T01:01:00Z"],
        ["2024-11-03 01:59 EDT", "2024-11-03 01:00 EST", "2024-11-03 06:01 UTC"],
    ],
)
def test_times_sort_by_value_and_not_as_text(keys_in, rising):
    assert keys_in(table(rising[::-1])) == ["k2", "k1", "k0"]


def test_day_and_month_may_be_unclear_only_where_the_order_is_the_same(keys_in, refusal):
    assert keys_in(table(["03/03/2024", "01/01/2024", "02/02/2024"])) == ["k1", "k2", "k0"]
    unclear = table(["01/02/2024", "02/01/2024"])
    assert "day_first" in refusal(unclear)
    assert keys_in(unclear, day_first=True) == ["k1", "k0"]
    assert keys_in(unclear, day_first=False) == ["k0", "k1"]


def test_one_late_row_settles_day_and_month_for_the_whole_file(keys_in):
    rows = "time,key\n" + "01/02/2024,feb\n02/01/2024,jan\n" * 5000 + "13/01/2024,late\n"
    assert keys_in(rows)[4999:5002] == ["jan", "late", "feb"]


def test_a_mark_that_could_be_decimal_or_thousands_is_not_guessed(keys_in, refusal):
    unclear = table(["999", "1,234"])
    assert "decimal" in refusal(unclear)
    assert keys_in(unclear, decimal=",") == ["k1", "k0"]
    assert keys_in(unclear, decimal=".") == ["k0", "k1"]


@pytest.mark.parametrize(
    ("times", "words"),
    [
        (["1", "", "3"], "line 3"),
        (["1", "2", "nan"], "line 4"),
        (["1.5", "inf"], "line 3"),
        (["1", "2024-01-01"], "line 3"),
        (["2024-01-01", "2024-02-30"], "line 3"),
        (["2024-01-01T10:00:00", "2024-01-01T25:00:00"], "line 3"),
        (["13/01/2024", "01/13/2024"], "line 3"),
        (["2024-01-01 10:00", "10:01"], "line 3"),
        (["2024-01-01T10:00:00Z", "2024-01-01T10:00:00"], "time zone"),
        (["24-01-01", "23-12-30"], "year first"),
        (["23:59:00", "00:01:00"], "time=none"),
        (["Dec 31 23:59:00", "Jan 1 00:01:00"], "time=none"),
    ],
)
def test_times_that_cannot_be_ordered_are_refused(refusal, times, words):
    assert words in refusal(table(times))


def test_dates_written_as_one_number_with_the_year_last_are_refused(refusal):
    assert "2024-01-31" in refusal("date,key\n31012024,a\n01022024,b\n")


@given(
    st.data(),
    st.sampled_from([(-3, 3, np.int8), (-(2**63), 2**63 - 1, np.int64), (2**64 - 4, 2**64 - 1, np.uint64)]),
)
def test_the_fast_sort_is_a_stable_sort(data, kind):
    times = data.draw(st.lists(st.integers(*kind[:2]), min_size=1))
    order = stable_order(np.array(times, dtype=kind[2]))
    rows = list(range(len(times)))
    assert (rows if order is None else order.tolist()) == sorted(rows, key=times.__getitem__)
