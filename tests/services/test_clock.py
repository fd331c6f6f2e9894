import math
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest

from services.clock import format_duration, format_time, parse_time
from services.once import once


@pytest.mark.parametrize(
    ("time_s", "within_s", "text"),
    [
        (4.25, None, "4.2 s"),
        (80, None, "1 min 20 s"),
        (72_015.7, None, "20:00:15"),
        (59.97, 300, "1:00"),
        (62.5, 300, "1:02.5"),
        (80, 86_400, "0:01:20"),
        (100_000, 172_800, "27:46:40"),
    ],
)
def test_times(time_s, within_s, text):
    assert format_time(time_s, within_s) == text


def test_durations():
    assert [format_duration(x) for x in (12.5, 300, 3599.8, 86_667)] == ["12.5 s", "5 min", "1 h", "24 h 4 min"]


def test_times_are_read_as_they_are_written():
    assert [parse_time(x) for x in ("80", 80.5, "1:20", "27:46:40")] == [80, 80.5, 80, 100_000]
    assert all(math.isnan(parse_time(x)) for x in ("", None, "1:75", "-0:10", "1:2:3:4", "noon"))


def test_one_instance_does_not_wait_for_another():
    both_inside = Barrier(2, timeout=30)

    class Slow:
        @once
        def result(self):
            return both_inside.wait()

    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(lambda slow: slow.result, [Slow(), Slow()])) == [0, 1]
