import pytest

from cdm.durations import seconds_in
from worker.backtest.bounds import read_bound
from worker.backtest.plan import read_truth
from worker.backtest.truth import ColumnChanges, Detection, KnownChange, score


def alarms(*pairs):
    return [Detection(0, offset, label) for offset, label in pairs]


def at(*rows):
    return [KnownChange("", {0: row}) for row in rows]


def test_only_each_classs_first_alarm_after_a_change_is_right():
    found = score(alarms((50, "a"), (130, "a"), (140, "b"), (180, "a"), (300, "b")), at(100, 200, 300))
    assert (found.delays, found.false_alarms) == ([30, None, 0], 2)
    assert (found.found, found.missed, found.mean_delay) == (2, 1, 15)


def test_a_detector_that_names_no_class_is_right_once_whatever_the_partition():
    found = score([Detection(1, 25, ""), Detection(0, 110, "")], [KnownChange("", {0: 100, 1: 20})])
    assert (found.delays, found.false_alarms) == ([5], 1)


def test_a_column_can_mark_a_change_in_one_class_and_its_return():
    column = ColumnChanges("concept")
    column.add(list("abab"), list("0000"), range(4))
    column.add(list("ababab"), ["0", "1", None, "1", "1", "0"], range(4, 10))
    assert [change.classes for change in column.changes] == [{"b": 5, "a": 8}, {"b": 9}]
    found = score(alarms((6, "a"), (7, "b")), column.changes)
    assert (found.delays, found.false_alarms) == ([2, None], 1)


def test_an_age_counts_back_from_now_and_a_time_with_no_zone_is_utc():
    assert read_bound("1.5h", now=10_000).time == (10_000 - 5400) * 1000
    assert read_bound("7d", now=10**9).time == (10**9 - 7 * 86_400) * 1000
    assert read_bound("1970-01-02").time == read_bound("1970-01-02T01:00+01:00").time == 86_400_000


@pytest.mark.parametrize(("age", "days"), [("1y", 365), ("2 weeks", 14), ("1d12h", 1.5), ("3mo", 90)])
def test_from_takes_every_duration_that_alert_every_takes(age, days):
    assert seconds_in(age) == days * 86_400
    assert read_bound(age, now=10**9).time == (10**9 - days * 86_400) * 1000


def test_a_truth_column_may_have_the_name_of_a_unit_of_time():
    assert read_truth("week") == "week"
