from hypothesis import given
from hypothesis import strategies as st

from worker.ingest import merge as merging
from worker.ingest.merge import Merge
from worker.records.record import Record

ALL = 2**40


class Held(Record):
    def __init__(self, partition, offset, time):
        super().__init__(b"x", offset=offset, timestamp=time)
        self.partition, self.time = partition, time

    def __len__(self):
        return 1


def merge_of(*partitions, ended=True):
    """Each of `partitions` is its records' times."""
    merge = Merge()
    for partition, times in enumerate(partitions):
        merge.open(partition, 0)
        merge.add(partition, [Held(partition, offset, time) for offset, time in enumerate(times)])
        if ended:
            merge.reach_end(partition, len(times))
    return merge


def times(merge, drained=True):
    return [record.time for record in merge.take(ALL, drained=drained)]


@given(st.lists(st.integers(0, 3), max_size=60), st.data())
def test_records_leave_once_and_in_order_of_time_however_they_are_fetched(owners, data):
    logs = [[time for time, owner in enumerate(owners) if owner == partition] for partition in range(4)]
    merge, unfinished, taken = merge_of([], [], [], [], ended=False), [0, 1, 2, 3], []
    while unfinished:
        partition = data.draw(st.sampled_from(unfinished))
        log, at = logs[partition], merge.read_to[partition]
        again, more = data.draw(st.integers(0, at)), data.draw(st.integers(1, 20))
        merge.add(partition, [Held(partition, *entry) for entry in enumerate(log)][again : at + more])
        if at + more >= len(log):
            merge.reach_end(partition, len(log))
            unfinished.remove(partition)
        taken += merge.take(data.draw(st.integers(1, 5000)), drained=data.draw(st.booleans()))
        assert merge.positions == {p: sum(record.partition == p for record in taken) for p in range(4)}
    assert [record.time for record in taken] + times(merge) == list(range(len(owners)))


def test_a_wild_timestamp_holds_nothing_back():
    order = times(merge_of([0, 2**62, 2**62, 4, 6], [1, 3, 5, 7]))
    assert order == [0, 1, 3, 2**62, 2**62, 4, 5, 6, 7]


def test_partitions_take_turns_among_equal_timestamps():
    taken = merge_of([5] * 3, [5] * 3).take(ALL, drained=True)
    assert [record.partition for record in taken] == [0, 1] * 3


def test_an_end_is_not_believed_while_the_client_has_more_to_hand_over():
    merge = merge_of([1, 2], [])
    assert times(merge, drained=False) == []
    assert times(merge) == [1, 2]


def test_the_position_passes_a_trailing_marker_only_once_all_before_it_has_left():
    merge = merge_of([1], ended=False)
    merge.reach_end(0, 2)
    assert (merge.positions, times(merge), merge.positions) == ({0: 0}, [1], {0: 2})


def test_a_partition_far_ahead_is_paused_until_the_others_catch_up(monkeypatch):
    monkeypatch.setattr(merging, "MOST_HELD_BYTES", 4000)
    merge = merge_of(range(20), [], ended=False)
    assert (times(merge), merge.awaited, merge.balance()) == ([], [1], ([0], []))
    merge.reach_end(1, 0)
    assert (len(times(merge, drained=False)), merge.balance()) == (20, ([], [0]))
