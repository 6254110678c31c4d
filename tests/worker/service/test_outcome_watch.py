import pytest

from worker.service.outcome_watch import OutcomeWatch


def first_complaint(at_second):
    """`at_second(t)` gives the ends of partitions 0 and 1, and partition 0's outcomes, samples and offset."""
    watch = OutcomeWatch()
    for now in range(100):
        own_end, other_end, outcomes, samples, read_to = at_second(now)
        extents = {0: (0, own_end), 1: (0, other_end)}
        if watch.are_missing(now, extents, outcomes=outcomes, samples=samples, read_to=read_to):
            return now
    return None


@pytest.mark.parametrize(
    ("at_second", "expected"),
    [
        pytest.param(lambda t: (0, 500, 0, 0, 0), 10, id="a backlog in another partition"),
        pytest.param(lambda t: (500, 0, 0, 500, 500), 10, id="a backlog in its own partition"),
        pytest.param(lambda t: (min(t, 30), 50 * t, min(t, 30), 0, min(t, 30)), 45, id="the outcomes cease"),
        pytest.param(lambda t: (t, 50 * t, t, 0, t), None, id="they flow"),
        pytest.param(lambda t: (t // 12, 50 * t, t // 12 + 1, 0, t // 12), None, id="they come in bursts"),
        pytest.param(lambda t: (9, 5000, 4000, 0, 9), None, id="a quiet topic after a restart"),
        pytest.param(lambda t: (1000, 1000, 0, 0, 1000), None, id="only pushed references"),
        pytest.param(lambda t: (10**6, 10**6, 0, 1000 * t, 1000 * t), None, id="they may lie further on"),
    ],
)
def test_outcomes_are_missed_only_while_samples_come_without_them(at_second, expected):
    assert first_complaint(at_second) == expected
