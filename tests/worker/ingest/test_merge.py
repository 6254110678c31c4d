import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from worker.ingest import merge as merging
from worker.ingest import timeline
from worker.ingest.merge import HOLD_S, Merge
from worker.ingest.timeline import Bookmark
from worker.records.record import Record

ALL = 2**40
START_MS, MINUTE_MS = 1_797_000_000_000, 60_000


class Written(Record):
    """`number` is its place in the order in which the records of all partitions were written."""

    def __init__(self, offset, time, number=None):
        super().__init__(b"x", offset=offset, timestamp=time)
        self.time, self.number = time, number

    def __len__(self):
        return 1


def merge_of(*partitions, ended=True):
    """Each of `partitions` is its records' timestamps."""
    merge = Merge()
    for partition, stamps in enumerate(partitions):
        merge.open(partition, 0, Bookmark())
        merge.add(partition, [Written(offset, time) for offset, time in enumerate(stamps)], now=0)
        if ended:
            merge.reach_end(partition, len(stamps))
    return merge


def times(merge, now=1, is_caught_up=True):
    merged = merge.take(ALL, now, is_caught_up=is_caught_up)
    return [record.time for record in merged.records] if merged else []


def logs_of(owners, stamps):
    logs = {int(partition): [] for partition in sorted(set(owners))}
    for number, (owner, time) in enumerate(zip(owners, stamps, strict=True)):
        logs[owner].append(Written(len(logs[owner]), int(time), number))
    return logs


def undisturbed(logs):
    merge = Merge()
    for partition, log in logs.items():
        merge.open(partition, 0, Bookmark())
        merge.add(partition, log, now=0)
        merge.reach_end(partition, len(log))
    return merge.take(ALL, 1, is_caught_up=True)


def with_crashes(logs, rng):
    """The records' numbers as committed by processes that fetch, commit and crash at random."""
    order, committed, total = [], dict.fromkeys(logs, (0, b"[]")), sum(map(len, logs.values()))
    while len(order) < total:
        merge, taken = Merge(), []
        for partition, (offset, saved) in committed.items():
            merge.open(partition, offset, msgspec.json.decode(saved, type=Bookmark))
        for now in range(rng.integers(10, 80)):
            partition = rng.choice(list(logs))
            log, at = logs[partition], merge.read_to[partition]
            merge.add(partition, log[max(at - rng.integers(3), 0) : at + rng.integers(total // 4 + 2)], now)
            if merge.read_to[partition] == len(log):
                merge.reach_end(partition, len(log))
            merged = merge.take(
                1 + rng.integers(40 * total), now + rng.random(), is_caught_up=rng.random() < 0.7
            )
            taken += [record.number for record in merged.records] if merged else []
            if rng.random() < 0.3:
                order, taken = order + taken, []
                committed = {
                    p: (at, msgspec.json.encode(merge.bookmark(p))) for p, at in merge.positions.items()
                }
    return order


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 2**32),
    count=st.sampled_from([5, 300, 12_000]),
    resolution_ms=st.sampled_from([1, 1000]),
    jitter_ms=st.sampled_from([0, 30]),
    bursts=st.lists(
        st.tuples(st.integers(1, 3000), st.sampled_from([-(10**13), -5000, 700, 10**6, 2**62])), max_size=4
    ),
    look_ahead_bytes=st.sampled_from([20_000, ALL]),
)
def test_the_order_is_the_same_through_any_fetches_crashes_ties_and_wrong_timestamps(
    seed, count, resolution_ms, jitter_ms, bursts, look_ahead_bytes
):
    rng = np.random.default_rng(seed)
    owners = rng.choice(3, count, p=[0.6, 0.3, 0.1])
    stamps = (
        (START_MS + 2 * np.arange(count) + rng.integers(jitter_ms + 1, size=count))
        // resolution_ms
        * resolution_ms
    )
    for length, error in bursts:
        own = np.flatnonzero(owners == rng.integers(3))[rng.integers(count // 3 + 1) :][:length]
        stamps[own] = stamps[own].clip(max=2**61) + error
    logs = logs_of(owners, stamps)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(merging, "MOST_LOOK_AHEAD_BYTES", look_ahead_bytes)
        expected = [record.number for record in undisturbed(logs).records]
        assert with_crashes(logs, rng) == expected
    for log in logs.values():
        own = [record.number for record in log]
        assert np.array(expected)[np.isin(expected, own)].tolist() == own
    if resolution_ms == 1 and not jitter_ms and not bursts:
        assert expected == list(range(count))


@pytest.mark.parametrize("length", [1, 12, 1000])
@pytest.mark.parametrize("error", [50 * MINUTE_MS, -50 * MINUTE_MS, -START_MS - 1, 2**62])
def test_a_burst_of_wrong_timestamps_moves_no_record_far(length, error):
    owners, stamps = np.random.default_rng(0).integers(3, size=20_000), START_MS + np.arange(20_000)
    stamps[np.flatnonzero(owners == 1)[2500 : 2500 + length]] += error
    merged = undisturbed(logs_of(owners, stamps))
    moves = np.array([record.number for record in merged.records]) - np.arange(20_000)
    # The burst is spread evenly, and its true times are a random walk about that line.
    assert np.abs(moves).max() <= 6 * length**0.5
    assert (merged.wrong_timestamps, merged.steps_back_ms) == (length, [])


def test_a_burst_too_long_to_outvote_is_reported_as_a_step_back():
    owners, stamps = np.arange(20_000) % 2, START_MS + np.arange(20_000)
    stamps[np.flatnonzero(owners)[2000 : 2000 + 2 * timeline.LOOK_AHEAD]] += 50 * MINUTE_MS
    [step] = undisturbed(logs_of(owners, stamps)).steps_back_ms
    assert step == 50 * MINUTE_MS - 2


def test_a_record_that_comes_after_later_ones_were_taken_is_reported():
    merge = merge_of([9000], [])
    assert times(merge) == [9000]
    merge.add(1, [Written(0, 4000)], now=0)
    merge.reach_end(1, 1)
    assert merge.take(ALL, 1, is_caught_up=True).steps_back_ms == [5000]


def test_partitions_take_turns_among_equal_timestamps():
    merged = undisturbed(logs_of([0, 0, 0, 1, 1, 1], [5] * 6))
    assert [record.number for record in merged.records] == [0, 3, 1, 4, 2, 5]


def test_live_records_wait_only_briefly_for_a_quiet_partition_or_a_wild_timestamp():
    merge = merge_of([1, 3, 2**62], [2, 4])
    assert times(merge, now=0) == [1, 2, 3, 4]
    assert times(merge, now=HOLD_S / 2) == []
    assert times(merge, now=HOLD_S) == [2**62]


def test_an_end_is_not_believed_while_the_client_has_more_to_hand_over():
    merge = merge_of([1, 2], [])
    assert times(merge, is_caught_up=False) == []
    assert times(merge) == [1, 2]


def test_the_position_passes_a_trailing_marker_only_once_all_before_it_has_left():
    merge = merge_of([1], ended=False)
    merge.reach_end(0, 2)
    assert (merge.positions, times(merge), merge.positions) == ({0: 0}, [1], {0: 2})


def test_a_partition_far_ahead_is_paused_until_the_others_catch_up(monkeypatch):
    monkeypatch.setattr(merging, "MOST_WAITING_BYTES", 4000)
    monkeypatch.setattr(merging, "MOST_LOOK_AHEAD_BYTES", 4000)
    merge = merge_of(range(25), [], ended=False)
    assert (times(merge), merge.awaited, merge.balance()) == ([], [1], ([0], []))
    merge.reach_end(1, 0)
    assert (len(times(merge, is_caught_up=False)), merge.balance()) == (20, ([], [0]))
